"""The network against exact rational arithmetic, with uncertainties over many orders of magnitude."""

import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

from knolls_models.errors import InputError
from knolls_models.levels import FixedLevel, Line, LineList, optimise
from knolls_models.levels.network import fronts, memory


class Exact:
    """The normal equations, inverted in fractions. Level "0" is at zero."""

    def __init__(self, lines):
        self.labels = sorted({label for line in lines for label in (line.lower, line.upper)} - {"0"})
        size = len(self.labels)
        rows = [[Fraction(column == size + row) for column in range(2 * size)] for row in range(size)]
        self.right = dict.fromkeys(self.labels, 0)
        for line in lines:
            weight = Fraction(line.uncertainty) ** -2
            for one, sign in self.ends(line.lower, line.upper):
                self.right[one] += sign * weight * Fraction(line.value)
                for other, other_sign in self.ends(line.lower, line.upper):
                    rows[self.labels.index(one)][self.labels.index(other)] += sign * other_sign * weight
        for k in range(size):
            rows[k] = pivot = [entry / rows[k][k] for entry in rows[k]]
            for row in rows:
                if row is not pivot and (factor := row[k]):
                    row[:] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
        self.inverse = {
            one: dict(zip(self.labels, row[size:], strict=True))
            for one, row in zip(self.labels, rows, strict=True)
        }

    @staticmethod
    def ends(lower, upper):
        return [(label, sign) for label, sign in ((lower, -1), (upper, 1)) if label != "0"]

    def interval(self, lower, upper):
        ends = self.ends(lower, upper)
        return sum(
            sign * self.inverse[one][other] * self.right[other] for one, sign in ends for other in self.labels
        )

    def variance(self, lower, upper):
        ends = self.ends(lower, upper)
        return sum(a * b * self.inverse[one][other] for one, a in ends for other, b in ends)


def network(seed, count=9, extra=9, decades=(-10, 1)):
    random = np.random.default_rng(seed)
    # Some levels are close together, as those of a fine structure are.
    energies = np.append(0, np.cumsum(10 ** random.uniform(-3, 5, count - 1)))
    order = random.permutation(count)
    pairs = [(order[k], order[random.integers(k)]) for k in range(1, count)]
    pairs += [random.choice(count, 2, replace=False) for _ in range(extra)]
    lines = []
    for lower, upper in map(sorted, pairs):
        sigma = 2.0 ** round(random.uniform(*decades) * math.log2(10))
        value = float(energies[upper] - energies[lower] + sigma * random.standard_normal())
        lines.append(Line(str(lower), str(upper), value, sigma))
    return lines


@pytest.fixture(params=["dense", "sparse"])
def factor(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(fronts, "DENSE_LEVELS", 0)
        monkeypatch.setattr(fronts, "_SPARE_ZEROS", 0)


@pytest.mark.parametrize("seed", range(16))
def test_energies_and_all_uncertainties(seed, factor):
    lines = network(seed, decades=(-10, 1) if seed % 2 else (-12, 4))
    predicted = [Line(str(a), str(b), flags="P") for a, b in [(1, 2), (3, 8), (0, 5), (6, 7)]]
    found = optimise(LineList(lines + predicted, ground="0", bases=["4"]))
    exact = Exact(lines)
    for k, label in enumerate(found.labels):
        error = math.sqrt(exact.variance("0", label))
        energy = Fraction(found.energies[k]) + Fraction(found.remainders[k])
        assert abs(energy - exact.interval("0", label)) <= 1e-6 * error
        assert found.d2[k] == approx(error, rel=1e-12, abs=0)
        assert found.bases["4"][k] == approx(math.sqrt(exact.variance("4", label)), rel=1e-12, abs=0)
    rss = 0
    for k, line in enumerate(lines + predicted):
        ritz, error = (
            exact.interval(line.lower, line.upper),
            math.sqrt(exact.variance(line.lower, line.upper)),
        )
        assert found.lines.ritz[k] == approx(float(ritz), rel=3e-16, abs=1e-3 * error)
        assert found.lines.ritz_error[k] == approx(error, rel=1e-12, abs=0)
        if line.fitted:
            rss += ((Fraction(line.value) - ritz) / Fraction(line.uncertainty)) ** 2
    assert found.rss == approx(float(rss), rel=1e-8)
    assert found.dof == len(lines) - 8


@pytest.mark.parametrize("seed", range(8))
def test_deviations_are_those_of_a_fit_without_the_line(seed):
    lines = network(seed, count=7, extra=4)
    found = optimise(LineList(lines, ground="0")).lines
    for k, line in enumerate(lines):
        others = lines[:k] + lines[k + 1 :]
        if len(optimise(LineList([*others, Line(line.lower, line.upper, flags="P")])).groups) > 1:
            assert np.isnan(found.deviation[k]) and np.isnan(found.score[k])
            continue
        exact = Exact(others)
        deviation = float(Fraction(line.value) - exact.interval(line.lower, line.upper))
        spread = math.sqrt(exact.variance(line.lower, line.upper) + Fraction(line.uncertainty) ** 2)
        assert found.deviation[k] == approx(deviation, abs=1e-4 * spread)
        assert found.score[k] == approx(deviation / spread, abs=1e-4)


def test_a_fixed_level_is_exact_for_the_energies_and_uncertain_for_the_errors(factor):
    lines = network(3)
    energy = float(Exact(lines).interval("0", "5")) + 0.25
    found = optimise(LineList(lines, ground="0", fixed=[FixedLevel("5", energy, 0.5)]))
    held, loose = (Exact([*lines, Line("0", "5", energy, sigma)]) for sigma in (2.0**-200, 0.5))
    assert found.energies.tolist() == approx([float(held.interval("0", x)) for x in found.labels], rel=1e-14)
    assert found.d2.tolist() == approx([math.sqrt(loose.variance("0", x)) for x in found.labels], rel=1e-12)
    assert found.dof == len(lines) - 7


def test_group_shifts_are_the_response_to_the_least_uncertainty():
    lines = network(5, decades=(-4, 0))
    least = min(line.uncertainty for line in lines[::2])
    grouped = [
        Line(x.lower, x.upper, x.value, x.uncertainty, group=7 * (k % 2 == 0)) for k, x in enumerate(lines)
    ]
    found = optimise(LineList(grouped, ground="0"))
    moved = Exact([Line(x.lower, x.upper, least * (x.group > 0), x.uncertainty) for x in grouped])
    shifts = [float(moved.interval("0", label)) for label in found.labels]
    errors = [math.sqrt(moved.variance("0", label)) for label in found.labels]
    assert found.shifts[7].tolist() == approx(shifts, rel=1e-9)
    assert found.d2.tolist() == approx(np.hypot(shifts, errors).tolist(), rel=1e-9)


def molecule(count, per_j, reach):
    random = np.random.default_rng(1)
    one = np.append(np.arange(count - 1), random.integers(0, count - 1, 5 * count))
    other = np.minimum(
        one + np.append(np.ones(count - 1, int), random.integers(1, reach * per_j, 5 * count)), count - 1
    )
    sigma = 10 ** random.uniform(-3, -1, len(one))
    values = other - one + sigma * random.standard_normal(len(one))
    return one, other, values, sigma


def as_list(one, other, values, sigma):
    return LineList(
        list(map(Line, map(str, one), map(str, other), values.tolist(), sigma.tolist())), ground="0"
    )


def test_a_large_network_agrees_with_the_dense_inverse():
    count = 1300
    one, other, values, sigma = given = molecule(count, 50, 2)
    found = optimise(as_list(*given))
    normal, right, weights = np.zeros((count, count)), np.zeros(count), sigma**-2
    for a, b, sign in (one, other, -1), (other, one, 1):
        np.add.at(normal, (a, a), weights)
        np.add.at(normal, (a, b), -weights)
        np.add.at(right, a, sign * weights * values)
    covariance = np.pad(np.linalg.inv(normal[1:, 1:]), (1, 0))
    order, variances = list(map(int, found.labels)), covariance.diagonal()
    np.testing.assert_allclose(found.energies, (covariance @ right)[order], atol=1e-6)
    np.testing.assert_allclose(found.d2**2, variances[order], rtol=1e-8)
    ritz = variances[one] + variances[other] - 2 * covariance[one, other]
    np.testing.assert_allclose(found.lines.ritz_error**2, ritz, rtol=1e-7)


def test_a_network_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "_SURELY_FITS", 0)
    monkeypatch.setattr(memory, "available", lambda: 12e6)
    optimise(as_list(*molecule(1500, 10, 1)))
    with pytest.raises(InputError, match=r"lines: the network of 1,500 levels needs .* GB"):
        optimise(as_list(*molecule(1500, 10, 100)))


def test_random_trials_find_the_last_binary_digit():
    found = optimise(LineList([Line("g", "a", 1e5, 1e-3), Line("a", "b", 1.0, 1e-3)]), trials=10)
    assert found.numerical_error[0] == 0
    assert found.numerical_error[1:].tolist() == approx([2e-11, 2e-11], rel=0.5)
