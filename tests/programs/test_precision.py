"""Programs that print 6 digits and read fields 8 wide, against the same fits at full precision."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from knolls_models.program.spelling import Quantizer
from knolls_solver.problem import Evaluation, Problem
from knolls_solver.solver import Solver

T = np.linspace(0.2, 10, 30)
KELVIN = np.linspace(280, 420, 15)

# The model, its true parameters, the start, and the noise.
PROBLEMS = {
    "two decays": (
        lambda p: p[0] * np.exp(-T * p[1]) + p[2] * np.exp(-T * p[3]),
        [10, 1.3, 4, 0.2],
        [7, 2, 2, 0.1],
        0.01,
    ),
    "vapour pressure": (
        lambda p: p[0] - p[1] / (KELVIN + p[2]),
        [10.196, 1730.6, -39.7],
        [9, 1500, -20],
        0.001,
    ),
    "far peak": (
        lambda p: p[0] * np.exp(-0.5 * ((T + 1600 - p[1]) / p[2]) ** 2) + p[3],
        [5, 1605.13, 1.1, 100],
        [3, 1604.5, 1.5, 99],
        0.03,
    ),
    "large and from zero": (
        lambda p: p[0] * 1e-11 * np.exp(-T / p[1]) + p[2],
        [3.2e11, 2, 0.5],
        [1e11, 3, 0],
        0.02,
    ),
}


def fit_rounded(model, start, observed, noise, form, field, width):
    written = Quantizer([field] * len(start))
    sigma = np.full(len(observed), noise)
    solver = Solver(Problem(np.array(start, float), observed, sigma, quantize=written if field else None))
    while requests := solver.ask(width):
        printed = ([float(format(y, form)) for y in model(written(point))] for point, _ in requests)
        solver.tell([Evaluation(np.array(values)) for values in printed])
    return solver.solution()


@pytest.mark.parametrize(
    ("form", "field", "width"), [(".5e", 0, 1), (".17g", 8, 1), (".5e", 8, 1), (".5e", 8, 8)]
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_rounding_needs_no_tuning(name, form, field, width):
    model, true, start, noise = PROBLEMS[name]
    true = np.array(true)
    observed = np.random.default_rng(0).normal(model(true), noise)
    exact = least_squares(lambda z: (model(z * true) - observed) / noise, true / true, jac="cs", ftol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac))) * abs(true)

    found = fit_rounded(model, start, observed, noise, form, field, width)
    assert found.converged, found.message
    assert np.abs((found.values - exact.x * true) / errors).max() < 0.15
    assert found.errors == pytest.approx(errors, rel=0.05)


@pytest.mark.parametrize("width", [1, 8])
def test_rounded_inputs_that_hide_the_rounding_of_the_output(width):
    found = fit_rounded(
        lambda p: [p[0], -10 * (p[1] - p[0] ** 2)], [-1.5, 1.5], np.array([1.0, 0]), 1.0, ".5e", 8, width
    )
    assert found.converged, found.message
    assert found.values == pytest.approx([1, 1], abs=0.01)
    assert found.errors == pytest.approx([1, 4.01**0.5], rel=0.02)


def test_a_field_too_narrow_for_the_minimum_is_named():
    found = fit_rounded(lambda p: 1e6 * p[0] * T, [-1e-7], -0.2345 * T, 0.003, ".17g", 8, 1)
    assert not found.converged and "Widen" in found.message
