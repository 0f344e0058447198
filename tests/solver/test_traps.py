"""Starts, scales and failures at which fitters are known to claim a success that is none."""

import math

import numpy as np
import pytest
from pytest import approx

from knolls_solver.problem import ModelError, Prior, Settings

X = np.linspace(0, 5, 30)
SCATTER = np.random.default_rng(1).normal(size=len(X))


def regression(design, observed):
    norms = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    values = inverse @ observed
    variance = np.sum((observed - design @ values) ** 2) / (len(observed) - len(values))
    return values, np.sqrt(variance * np.sum(inverse**2, axis=1))


@pytest.mark.parametrize("start", [0, 1e-300, 1e-30, 1e-9, -1e-9, 3, 1e9, 1e30])
@pytest.mark.parametrize("target", [3, 3e-12, 3e12])
def test_a_line_from_any_start(fit, start, target):
    for result in fit(lambda p: p - target, [start], [0]), fit(lambda p: p, [start], [target]):
        assert result.converged
        assert result.values == approx([target], rel=1e-9, abs=0)


def test_a_start_on_its_bound(fit):
    result = fit(lambda p: p - 3, [0], [0], lower=[0])
    assert result.converged and result.values == approx([3], rel=1e-10)


@pytest.mark.parametrize("start", [0, 1e-4, 1, 1e4])
def test_a_rounded_model(fit, start):
    result = fit(lambda p: np.round(p, 6) - 3, [start], [0])
    assert result.converged and result.values == approx([3], abs=2e-6)


@pytest.mark.parametrize("sqrt", [np.sqrt, math.sqrt])
def test_a_start_at_the_edge_of_the_domain(fit, sqrt):
    result = fit(lambda p: sqrt(1 - p[0]) - 0.5, [1], [0])
    assert result.converged and result.values == approx([0.75], rel=1e-9)


@pytest.mark.parametrize("start", [10, 1e6, 1e-6])
def test_a_failed_trial_is_a_rejected_step(fit, start):
    result = fit(np.log, [start], [0])
    assert result.converged and result.values == approx([1], rel=1e-9)


def test_an_infinite_start_names_the_datum(fit):
    with pytest.raises(ModelError, match=r"inf at the start for datum 2 \(b\)"):
        fit(lambda p: p / [1, 0], [1], [1, 1], labels=["a", "b"])


@pytest.mark.parametrize("unit", [1e-17, 1, 1e17, 1e-100])
@pytest.mark.parametrize("start", [0, 1])
def test_errors_do_not_depend_on_units(fit, unit, start):
    observed = 2 + 1.3 * X + 0.1 * SCATTER
    values, errors = regression(np.c_[X**0, unit * X], observed)
    result = fit(lambda p: p[0] + unit * p[1] * X, [1, start / unit if unit > 1e-50 else 1 / unit], observed)
    assert result.converged
    assert result.values == approx(values, rel=1e-6, abs=0)
    assert result.errors == approx(errors, rel=1e-6, abs=0)


@pytest.mark.parametrize("start", [1, 1e-12, 0])
def test_the_error_of_a_parameter_near_zero(fit, start):
    design = np.c_[X**0, X**2]
    observed = 2 + SCATTER - design @ regression(design, SCATTER)[0] + 1e-13 * X**2
    result = fit(lambda p: design @ p, [1, start], observed)
    assert result.converged and result.errors == approx(regression(design, observed)[1], rel=1e-6)


def test_undetermined_parameters_are_named(fit):
    observed = 2 + 3 * X + 0.1 * SCATTER
    values, errors = regression(np.c_[X, X**0], observed)
    result = fit(lambda p: (p[0] + p[1]) * X + p[2], [1, 0.5, 1, 7], observed, names="abcd")
    assert result.converged and result.undetermined == ("a", "b", "d") and result.dof == len(X) - 2
    assert [result.values[:2].sum(), *result.values[2:]] == approx([*values, 7])
    assert np.isnan(result.errors[[0, 1, 3]]).all() and result.errors[2] == approx(errors[1])


def test_a_product_is_undetermined(fit):
    observed = 6 * np.exp(-X) + 0.01 * SCATTER
    single = fit(lambda p: p[0] * np.exp(-p[1] * X), [1, 2], observed)
    result = fit(lambda p: p[0] * np.exp(p[1] - p[2] * X), [1, 0.3, 2], observed)
    assert result.converged and result.undetermined == ("p0", "p1")
    assert (result.chi2, result.errors[2]) == approx((single.chi2, single.errors[1]), rel=1e-5)


def test_fewer_data_than_parameters(fit):
    result = fit(lambda p: [p[0] * p[1] + p[2], p[3]], [1, 1, 1, 1], [7, 2], 0.5)
    assert result.converged and result.chi2 < 1e-18 and result.dof == 0
    assert result.undetermined == ("p0", "p1", "p2") and result.errors[3] == approx(0.5)


def test_a_prior_from_a_start_at_zero(fit):
    result = fit(lambda p: p, [0], [1], 1.0, priors=[Prior(0, 3, 1)])
    assert result.converged and (result.values[0], result.errors[0]) == approx((2, 0.5**0.5))


def test_a_prior_determines_what_the_data_ignore(fit):
    result = fit(lambda p: p[0] * X, [0, 0], 2 * X, 1.0, priors=[Prior(1, 3, 0.25)])
    assert result.converged and not result.undetermined
    assert [*result.values, result.errors[1]] == approx([2, 3, 0.25])


@pytest.mark.parametrize("start", [[0, 0, 0], [1, 1, 1], [0, 1, 0], [3, 0.7, 0.5], [300, 0.1, -50]])
def test_an_exact_fit(fit, start):
    result = fit(lambda p: p[0] * np.exp(-p[1] * X) + p[2], start, 3 * np.exp(-0.7 * X) + 0.5)
    assert result.converged and result.values == approx([3, 0.7, 0.5], rel=1e-9)
    assert (result.errors < 1e-9).all()


@pytest.mark.parametrize("degree", [1, 4, 9])
def test_a_polynomial_from_zero(fit, degree):
    design = np.vander(200 * X, degree + 1)
    values, errors = regression(design, np.sin(X) + 0.01 * SCATTER)
    result = fit(lambda p: design @ p, np.zeros(degree + 1), np.sin(X) + 0.01 * SCATTER)
    assert result.converged and (np.abs(result.values - values) < 1e-3 * errors).all()
    assert result.errors == approx(errors, rel=1e-3, abs=0)


@pytest.mark.parametrize("centre", [1e3, 1e6, 1.7e9])
@pytest.mark.parametrize("background", [0, 1e4])
def test_a_narrow_peak_far_from_zero(fit, centre, background):
    def peak(p, origin):
        return p[0] * np.exp(-((((X + origin) - p[1]) / p[2]) ** 2)) + p[3]

    observed = peak([5, 2.5, 0.8, background], 0) + 0.05 * SCATTER
    near = fit(lambda p: peak(p, 0), [4, 2.2, 1, background], observed)
    far = fit(lambda p: peak(p, centre), [4, centre + 2.2, 1, background], observed)
    assert far.converged and far.errors == approx(near.errors, rel=1e-3)
    assert (np.abs(far.values - [0, centre, 0, 0] - near.values) < 0.01 * near.errors).all()


@pytest.mark.parametrize("sigma", [None, 1.0])
def test_data_of_thirteen_digits(fit, sigma):
    observed = 4e13 + 50 * X + SCATTER
    values, errors = regression(np.c_[X**0, X], observed - 4e13)
    result = fit(lambda p: p[0] + p[1] * X, [4e13 + 20, 49], observed, sigma)
    assert result.converged and (np.abs(result.values - [4e13, 0] - values) < 0.2 * errors).all()


@pytest.mark.parametrize("unit", [1e-40, 1e40])
@pytest.mark.parametrize("sigma", [None, 1.0])
def test_data_in_any_unit(fit, unit, sigma):
    observed = 3 * np.exp(-0.7 * X) + 0.01 * SCATTER
    plain = fit(lambda p: p[0] * np.exp(-p[1] * X), [1, 1], observed)
    result = fit(lambda p: p[0] * np.exp(-p[1] * X), [unit, 1], unit * observed, sigma)
    assert result.converged and result.values / [unit, 1] == approx(plain.values, rel=1e-6)


def test_a_start_where_the_slope_vanishes(fit):
    result = fit(lambda p: p[0] ** 2 * X, [0], 4 * X)
    assert result.converged and abs(result.values[0]) == approx(2)


def test_a_start_at_a_saddle(fit):
    result = fit(lambda p: p[0] * p[1] * X, [0, 0], 4 * X)
    assert not result.converged or result.chi2 < 1e-15


def test_a_start_with_twin_terms(fit):
    observed = 3 * np.exp(-0.3 * X) + 2 * np.exp(-2 * X)
    result = fit(lambda p: p[0] * np.exp(-p[1] * X) + p[2] * np.exp(-p[3] * X), [1, 1, 1, 1], observed)
    assert result.converged and result.chi2 < 1e-15


def test_a_start_on_a_plateau(fit):
    result = fit(lambda p: p[0] * np.exp(-p[1] * (X + 1)), [1, 500], 3 * np.exp(-0.7 * (X + 1)))
    assert result.converged and result.values == approx([3, 0.7])


def test_a_model_that_ignores_its_parameters(fit):
    result = fit(lambda p: X, [1, 2], 2 * X)
    assert not result.converged and "no parameter changes the model" in result.message


def test_a_model_that_fails_beside_the_start(fit):
    def model(p):
        if p[1] != 2:
            raise ValueError("no licence")
        return p[0] * X

    result = fit(model, [1, 2], 2 * X, names="ab")
    assert not result.converged and "of b" in result.message and "no licence" in result.message
    assert np.isnan(result.errors).all()


def test_a_model_that_fails_now_and_then(fit):
    def model(p):
        if np.random.default_rng(p.view(np.uint32)).random() < 0.2 and p[0] != 1:
            raise ValueError("lost")
        return p[0] * np.exp(-p[1] * X) + p[2]

    observed = 3 * np.exp(-0.7 * X) + 0.01 * SCATTER
    clean = fit(lambda p: p[0] * np.exp(-p[1] * X) + p[2], [1, 1, 1], observed)
    result = fit(model, [1, 1, 1], observed)
    assert result.converged and result.errors == approx(clean.errors, rel=1e-4)
    assert (np.abs(result.values - clean.values) < 1e-3 * clean.errors).all()


def test_a_wall_of_failures_is_no_minimum(fit):
    result = fit(lambda p: p + 0 * math.sqrt(2 - p[0]), [1], [3])
    assert not result.converged and "domain" in result.message and result.values == approx([2], abs=1e-3)


def test_a_jump_is_no_minimum(fit):
    result = fit(lambda p: (p[0] + 5 * (p[0] > 2)) * X, [1], 3 * X + 0.01 * SCATTER)
    assert not result.converged


def test_a_wrong_jacobian_is_no_success(fit):
    result = fit(lambda p: p[0] * X, [1], 3 * X, jacobian=lambda p: -X[:, None])
    assert not result.converged and "Check the model's Jacobian" in result.message


@pytest.mark.parametrize("budget", [1, 2, 3, 6, 7, 10, 25])
def test_a_budget(fit, budget):
    result = fit(lambda p: [10 * (p[1] - p[0] ** 2), p[0]], [-1.2, 1], [0, 1], settings=Settings(budget))
    assert result.evaluations <= budget and not result.converged and "budget" in result.message
    assert result.chi2 <= 24.2 + 1e-12


def test_a_long_first_step_is_not_taken_for_the_last(solve):
    x, log = np.linspace(0, 5, 30), []

    def decays(p):
        return p[0] * np.exp(-p[1] * x) + p[2] * np.exp(-p[3] * x)

    solve(decays, [2.9, 0.75, 2.1, 2.1], decays([3, 0.7, 2, 2]) + 0.01 * np.sin(7 * x), log=log)
    second_jacobian = next(points for points in log[2:] if len(points) > 1)
    assert len(second_jacobian) == 4
