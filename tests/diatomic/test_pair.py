"""Each property against an analytic result."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants, special

from knolls_models.diatomic import Pair, units
from knolls_models.diatomic.potentials import lennard_jones, morse, morse_long_range
from knolls_models.diatomic.units import BOLTZMANN, KINETIC, MOLAR_VOLUME
from knolls_models.errors import EvaluationError

ARGON = {"De": 99.77, "re": 3.758, "beta0": -0.353, "beta1": 0.345, "C6": 64.3, "C8": 1623, "C10": 49060}


def argon(r, **changes):
    return morse_long_range(ARGON | changes, r, powers=(5, 3), reference=None, atomic=True)


def test_units_agree_with_scipy():
    wavenumber = 100 * constants.h * constants.c
    kinetic = constants.hbar**2 / (2e-20 * constants.atomic_mass * wavenumber)
    assert_allclose(
        [KINETIC, BOLTZMANN, MOLAR_VOLUME, units.HARTREE, units.BOHR],
        [
            *(kinetic, constants.k / wavenumber, constants.N_A * 1e-24),
            *(constants.Rydberg / 50, constants.value("Bohr radius") * 1e10),
        ],
        rtol=1e-8,
    )


@pytest.mark.parametrize(
    ("depth", "re", "beta", "mass"),
    [
        (7.6, 2.97, 2.1, 2.0013),
        (99.5, 3.76, 1.7, 19.98),
        (38292, 0.7416, 1.944, 0.504),
        (90540, 1.128, 2.3, 6.86),
    ],
    ids=["He2", "Ar2", "H2", "CO"],
)
def test_every_morse_level_and_no_more(depth, re, beta, mass):
    c = KINETIC / mass
    size = np.sqrt(depth / c) / beta
    v = np.arange(int(size) + 3)
    exact = np.where(v + 0.5 < size, -c * beta**2 * (size - v - 0.5) ** 2, np.nan)
    pair = Pair(partial(morse, {"De": depth, "re": re, "beta": beta}), mass)
    assert_allclose(pair.level(v), exact, rtol=0, atol=1e-11 * depth)
    assert_allclose(pair.level(0), exact[0], rtol=0, atol=1e-11 * depth)


def test_levels_of_a_potential_with_no_asymptote():
    v = np.array([0, 1, 10])
    levels = Pair(lambda r: 5000 * (r - 3) ** 2, 10).level(v)
    assert_allclose(levels, 2 * np.sqrt(500 * KINETIC) * (v + 0.5), rtol=1e-11)


def test_rotation_in_the_kratzer_potential():
    depth, re, mass, v = 5000, 2.0, 10.0, np.arange(20)
    pair = Pair(lambda r: depth * ((re / r) ** 2 - 2 * re / r), mass)
    g = depth * re**2 * mass / KINETIC
    assert_allclose(pair.level(v, 30), -depth * g / (v + 0.5 + np.sqrt(30.5**2 + g)) ** 2, rtol=1e-11)
    root = np.sqrt(0.25 + g)
    n = v + 0.5 + root
    assert_allclose(pair.rotational(v), depth * g / (n**3 * root), rtol=1e-9)
    assert_allclose(pair.distortion(v), depth * g * (3 * root + n) / (4 * n**4 * root**3), rtol=1e-8)


def test_classical_virial_of_lennard_jones():
    temperatures, j = np.array([10, 50, 100, 300, 1000, 1e4]), np.arange(150)[:, None]
    reduced = temperatures * BOLTZMANN / 99.5
    series = (
        -(2 ** (j + 0.5))
        / (4 * special.factorial(j))
        * special.gamma(j / 2 - 0.25)
        / reduced ** (j / 2 + 0.25)
    )
    exact = series.sum(axis=0) * 2 * np.pi / 3 * MOLAR_VOLUME * 3.76**3 / np.sqrt(2)
    pair = Pair(partial(lennard_jones, {"De": 99.5, "re": 3.76}), 19.98)
    assert_allclose(pair.virial(temperatures, quantum=False), exact, rtol=1e-11)


@pytest.mark.parametrize("n", [4, 12])
def test_virial_and_its_quantum_correction_for_an_inverse_power(n):
    strength, b = 50 * 3.0**n, 1 / (BOLTZMANN * 100)
    classical = (b * strength) ** (3 / n) * special.gamma(1 - 3 / n) / 3
    correction = KINETIC / 2 * b * n / 12 * (b * strength) ** (1 / n) * special.gamma(2 - 1 / n)
    exact = 2 * np.pi * MOLAR_VOLUME * (classical + correction)
    assert_allclose(Pair(lambda r: strength / r**n, 2).virial(100), exact, rtol=1e-7)


def test_the_quantum_correction_is_what_the_phase_shifts_give():
    """Beth and Uhlenbeck's formula is exact, and shares nothing with the expansion in hbar."""
    mass, b = 2.0, 1 / (BOLTZMANN * 200)
    pair = Pair(lambda r: 1e6 * np.exp(-4 * r), mass)
    x, weights = special.roots_genlaguerre(12, 0.5)
    waves, total = np.arange(110), 0.0
    for energy, weight in zip(x / b, weights / np.sqrt(x), strict=True):
        rises = (np.diff(pair.phase_shift(energy, waves)) + 0.5) % np.pi - 0.5
        total += weight * ((2 * waves[:-1] + 1) * np.cumsum(rises[::-1])[::-1]).sum()
    exact = MOLAR_VOLUME * (4 * np.pi * b * KINETIC / mass) ** 1.5 * total / (2 * np.pi)
    classical = pair.virial(200, quantum=False)
    assert pair.virial(200) - classical == pytest.approx(exact - classical, rel=0.05)


def test_hard_spheres():
    pair = Pair(np.zeros_like, 20, core=3.0)
    assert_allclose(pair.virial(300), 2 * np.pi / 3 * 27 * MOLAR_VOLUME, rtol=1e-12)
    k, waves = np.sqrt(10 * 20 / KINETIC), np.arange(60)
    shifts = np.arctan(special.spherical_jn(waves, 3 * k) / special.spherical_yn(waves, 3 * k))
    assert_allclose(pair.phase_shift(10, waves), shifts, atol=1e-10)
    terms = 4 * np.pi / k**2 * (2 * waves + 1) * np.sin(shifts) ** 2
    for statistics, exact in [("boltzmann", terms), ("bose", 2 * terms[::2]), ("fermi", 2 * terms[1::2])]:
        assert_allclose(pair.cross_section(10, statistics=statistics), exact.sum(), rtol=1e-10)
    assert_allclose(pair.cross_section(1e-9), 4 * np.pi * 9, rtol=1e-6)


def test_s_wave_phase_of_the_morse_potential():
    energies, c = np.array([1e-4, 0.1, 10, 300]), KINETIC / 19.98
    size, kappa = np.sqrt(99.5 / c) / 1.7, np.sqrt(energies / c) / 1.7
    angle = (special.loggamma(2j * kappa) - special.loggamma(0.5 - size + 1j * kappa)).imag
    exact = angle - kappa * (1.7 * 3.76 + np.log(2 * size)) + np.pi / 2
    shifts = Pair(partial(morse, {"De": 99.5, "re": 3.76, "beta": 1.7}), 19.98).phase_shift(energies)
    assert_allclose(np.sin(shifts - exact), 0, atol=1e-7)


def test_distant_waves_have_their_born_phases():
    c, waves = KINETIC / 20, np.array([40, 100, 400])
    product = np.prod([waves + 0.5 + m for m in range(-2, 3)], axis=0)
    born = -3 * np.pi / 32 * 1e3 / c * (10 / c) ** 2 / product
    assert_allclose(Pair(lambda r: 1e3 / r**6, 20).phase_shift(10, waves), born, rtol=5e-3)


def test_morse_long_range_has_its_minimum_and_its_tail():
    inside, minimum, outside, far = argon(np.array([3.757, 3.758, 3.759, 300.0]))
    assert minimum == pytest.approx(-99.77) and inside > minimum < outside
    tail = sum(ARGON[f"C{n}"] * units.HARTREE * (units.BOHR / 300) ** n for n in (6, 8, 10))
    assert far / tail == pytest.approx(-1, rel=1e-7)


def test_a_potential_that_turns_over_gets_a_wall():
    def buckingham(r):
        return 99.5 * (0.75 * np.exp(14 * (1 - r / 3.8)) - 1.75 * (3.8 / r) ** 6)

    free, walled = Pair(buckingham, 20), Pair(buckingham, 20, core=1.5)
    assert_allclose([free.level(0), free.virial(200)], [walled.level(0), walled.virial(200)], rtol=1e-10)


@pytest.mark.parametrize("step", [1e-8, 2e-4])
def test_results_are_smooth_also_where_the_grid_moves(step):
    pairs = [Pair(partial(argon, re=3.758 + k * step), 19.98) for k in range(25)]
    values = np.array([[*p.level([0, 5]), p.rotational(1), p.virial(100)] for p in pairs])
    assert (np.abs(np.diff(values, 6, axis=0)) < 1e-10 * np.abs(values[0])).all()


@pytest.mark.parametrize(
    ("potential", "cause"),
    [
        (lambda r: 100 * (1 - np.exp(3 - r)) ** 2, "subtract its asymptote"),
        (lambda r: 1e5 * (1 - np.exp(3 - r)) ** 2, "subtract its asymptote"),
        (lambda r: 1e5 + 1 / r, "does not fall to 0"),
        (lambda r: 1e6 / r**12 - 100 / r**2, "faster than 1/r"),
        (lambda r: np.sqrt(5 - r), "is nan at r = 5"),
    ],
)
def test_a_potential_with_no_virial_coefficient_is_refused(potential, cause):
    with pytest.raises(EvaluationError, match=cause):
        Pair(potential, 20).virial(100)


def test_absurd_sizes_are_refused():
    with pytest.raises(EvaluationError, match="partial waves"):
        Pair(argon, 20).cross_section(1e9)
    with pytest.raises(EvaluationError, match="grid points"):
        Pair(argon, 1e12).phase_shift(1.0)
    with pytest.raises(ValueError, match="whole number"):
        Pair(argon, 20).level(0.5)


def square_well(depth, core, edge, wall=np.inf):
    return lambda r: np.where(r < core, wall, np.where(r < edge, -depth, 0.0))


@pytest.mark.parametrize("wall", [np.inf, 1e8])
@pytest.mark.parametrize("edge", [*np.linspace(4.0, 6.0, 7), 3.1 * np.exp(0.5) + 1e-9])
def test_virial_of_a_square_well(edge, wall):
    T = np.array([90.0, 700.0])
    pair = Pair(square_well(50, 3.1, edge, wall), 20)
    exact = 2 * np.pi / 3 * MOLAR_VOLUME * (3.1**3 - (edge**3 - 3.1**3) * np.expm1(50 / BOLTZMANN / T))
    assert_allclose(pair.virial(T, quantum=False), exact, rtol=1e-9)
    with pytest.raises(EvaluationError, match="quantum = false"):
        pair.virial(T)


@pytest.mark.parametrize("edge", np.linspace(5.0, 6.0, 5))
def test_level_and_phase_of_a_square_well(edge):
    pair, c, width = Pair(square_well(50, 3.1, edge), 20), KINETIC / 20, edge - 3.1
    energy = pair.level(np.arange(3))
    inside, outside = np.sqrt((50 + energy) / c), np.sqrt(-energy / c)
    assert_allclose(inside * width + np.arctan(inside / outside), np.pi * np.arange(1, 4), rtol=1e-9)
    inside, outside = np.sqrt(57 / c), np.sqrt(7 / c)
    exact = np.arctan(outside / inside * np.tan(inside * width)) - outside * edge
    assert abs(np.sin(pair.phase_shift(7) - exact)) < 1e-8


def test_an_attraction_needs_a_wall_of_either_kind():
    def attraction(r):
        return -150 * (3.1 / r) ** 6

    x = 150 / BOLTZMANN / 200
    series = 1 - sum(x**n / math.factorial(n) / (2 * n - 1) for n in range(1, 30))
    for pair in (
        Pair(attraction, 20, core=3.1),
        Pair(lambda r: np.where(r < 3.1, np.inf, attraction(r)), 20),
    ):
        assert_allclose(pair.virial(200, quantum=False), 2 * np.pi / 3 * MOLAR_VOLUME * 3.1**3 * series, 1e-9)
    with pytest.raises(EvaluationError, match="no repulsive wall"):
        Pair(attraction, 20)
