"""Fixed parameters, bounds and constraints."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

from knolls_solver.problem import Constraint, Prior, ProblemError

X = np.linspace(0, 5, 30)
OBSERVED = 3 * np.exp(-0.7 * X) + 0.5 + 0.01 * np.random.default_rng(2).normal(size=len(X))


def decay(p):
    return p[0] * np.exp(-p[1] * X) + p[2]


def test_fixed_parameters(fit):
    reduced = fit(lambda p: decay([*p, 0.4]), [1, 1], OBSERVED)
    for given in {"fixed": np.array([0, 0, 1], bool)}, {"lower": [0, 0, 0.4], "upper": [9, 9, 0.4]}:
        result = fit(decay, [1, 1, 0.4], OBSERVED, **given)
        assert result.fixed == ("p2",) and result.dof == 28
        assert [*result.values, *result.errors] == approx([*reduced.values, 0.4, *reduced.errors, 0])


def test_nothing_free(fit):
    result = fit(decay, [1, 1, 0.4], OBSERVED, fixed=np.ones(3, bool))
    assert result.converged and result.evaluations == 1


def test_an_active_bound_is_met_exactly_and_named(fit):
    reduced = fit(lambda p: decay([p[0], 0.6, p[1]]), [1, 1], OBSERVED)
    result = fit(decay, [1, 0.1, 1], OBSERVED, upper=[9, 0.6, 9])
    assert result.converged and result.active_bounds == ("p1",) and result.values[1] == 0.6
    assert result.values[[0, 2]] == approx(reduced.values)


def test_bounds_narrower_than_a_difference_step(fit):
    result = fit(decay, [1, 0.6, 1], OBSERVED, lower=[0, 0.6, 0], upper=[9, 0.6 + 1e-9, 9])
    assert result.converged and result.values[1] == 0.6 + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_linear_problems_in_boxes(fit, seed):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-6, 6, 6)
    design, observed = random.normal(size=(9, 6)) + 1, 3 * random.normal(size=9)
    lower, upper = -random.random(6) * (random.random(6) < 0.7), random.random(6)
    best = lsq_linear(design, observed, (lower, upper), method="bvls").x
    start = np.choose(random.integers(3, size=6), [lower, upper, 0 * lower]) * units
    result = fit(lambda p: design @ (p / units), start, observed, lower=lower * units, upper=upper * units)
    assert result.converged and result.values / units == approx(best, abs=1e-6)


@pytest.mark.parametrize("start", [[1, 1, 1], [3, 0.5, 1], [0, 0, 0]])
def test_a_constraint_equals_substitution(fit, start):
    reduced = fit(lambda p: decay([p[0], (4 - p[0]) / 2, p[1]]), [3, 1], OBSERVED)
    twice = [Constraint(np.array([1.0, 2, 0]) * k, 4 * k) for k in (1, 3)]
    result = fit(decay, start, OBSERVED, constraints=twice)
    assert result.converged and result.dof == 28 and result.values @ [1, 2, 0] == approx(4, abs=1e-12)
    assert result.values[[0, 2]] == approx(reduced.values)
    assert result.errors == approx(reduced.errors[[0, 0, 1]] * [1, 0.5, 1], rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_shares_that_sum_to_one(fit, seed):
    random = np.random.default_rng(seed)
    design, observed = random.normal(size=(9, 5)), random.normal(size=9)
    best = lsq_linear(np.vstack([design, np.full(5, 1e6)]), [*observed, 1e6], (0, 1), "bvls", 1e-15).x
    start = [np.zeros(5), np.eye(5)[0], random.random(5)][seed % 3]
    total = [Constraint(np.ones(5), 1)]
    result = fit(lambda p: design @ p, start, observed, lower=[0] * 5, upper=[1] * 5, constraints=total)
    assert result.converged and result.values == approx(best, abs=1e-6)


def test_constraints_that_leave_no_freedom(fit):
    result = fit(decay, [1, 1, 1], OBSERVED, constraints=[Constraint(row, 2) for row in np.eye(3)])
    assert result.converged and result.values == approx([2, 2, 2]) and not result.errors.any()


def test_excluded_data_may_fail(fit):
    included = X != 0
    result = fit(lambda p: decay(p) * X / X, [1, 1, 1], OBSERVED, included=included)
    assert result.converged and result.values == approx(
        fit(lambda p: decay(p)[1:], [1, 1, 1], OBSERVED[1:]).values
    )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"lower": [2, 0, 0]}, "p0 starts at 1, outside its bounds"),
        ({"lower": [2, 0, 0], "upper": [0, 9, 9]}, "Give the lower first"),
        ({"lower": [0, 0]}, "2 values where 3 are needed"),
        ({"sigma": X}, "sigma is 0 for datum 1"),
        ({"steps": [0, 1, 1]}, "difference step of p0"),
        ({"priors": [Prior(1, 1, 0)]}, "prior of p1"),
        ({"constraints": [Constraint(np.ones(3), k) for k in (1, 2)]}, "cannot hold with the other"),
        ({"constraints": [Constraint(np.ones(3), -1)], "lower": [0] * 3}, "cannot hold within the bounds"),
    ],
)
def test_a_senseless_problem_is_refused(solve, given, words):
    with pytest.raises(ProblemError, match=words):
        solve(decay, [1, 1, 1], OBSERVED, **given)
