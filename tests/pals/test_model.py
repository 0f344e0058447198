"""The lineshape against quadrature and differences, and variable projection against a plain fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from knolls_models.pals.lineshape import Curves, Shape
from knolls_models.pals.resolution import outline
from knolls_models.pals.settings import Resolution, Value
from knolls_solver.problem import Constraint, Problem, ProblemError
from knolls_solver.separable import Basis, Projection
from knolls_solver.solver import Solver, run

EDGES = np.arange(0.0, 400)
SHAPE = Shape(*map(np.array, ([0.3, 5, 40], [np.nan, 4, 100], [50, 48.5], [3, 5.5], [0.8, 0.2])))


def channel_shares(lifetime):
    return sum(
        -weight * np.diff(stats.exponnorm.sf(EDGES, lifetime / width, centre, width))
        for centre, width, weight in zip(*SHAPE[2:], strict=True)
    )


def test_channels_hold_the_integral_of_the_convolution():
    values = Curves(EDGES, SHAPE._replace(variances=np.full(3, np.nan))).values
    for row, lifetime in zip(values, SHAPE.lifetimes, strict=True):
        assert row == pytest.approx(channel_shares(lifetime), abs=1e-13)


@pytest.mark.parametrize("sigma", [2.0, 20.0, 60.0])
def test_a_broadened_component_is_a_log_normal_mixture(sigma):
    spread = np.sqrt(np.log1p((sigma / 40) ** 2))
    mixed = integrate.quad_vec(
        lambda x: stats.norm.pdf(x) * channel_shares(40 * np.exp(spread * x - spread**2 / 2)),
        -6.5,
        7,
        epsabs=1e-10,
    )[0]
    found = Curves(EDGES, SHAPE._replace(variances=np.array([np.nan, np.nan, sigma**2]))).values[2]
    assert found == pytest.approx(mixed, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("broadened", [True, False])
def test_derivatives_agree_with_differences(broadened):
    shape = SHAPE if broadened else SHAPE._replace(variances=np.full(3, np.nan))
    areas, curves = np.array([1.0, 2, 3]), Curves(EDGES, shape)

    def difference(field, step):
        ends = (shape._replace(**{field: getattr(shape, field) + sign * 1e-5 * step}) for sign in (1, -1))
        above, below = (areas @ Curves(EDGES, end).values for end in ends)
        return pytest.approx((above - below) / 2e-5, abs=1e-8)

    for k, unit in enumerate(np.eye(3)):
        assert curves.by_log_lifetime(areas)[k] == difference("lifetimes", unit * shape.lifetimes)
        if broadened and k:
            assert curves.by_variance(areas)[k] == difference("variances", unit)
    for k, unit in enumerate(np.eye(2)):
        assert curves.by_centre(areas)[k] == difference("centres", unit)
        assert curves.by_log_width(areas)[k] == difference("widths", unit * shape.widths)
    assert curves.by_time_zero(areas) == difference("centres", 1.0)


@given(st.floats(-6, 8), st.floats(-3, 3), st.floats(-1e5, 1e5))
def test_nothing_overflows(log_lifetime, log_width, centre):
    shape = Shape(*map(np.array, ([10**log_lifetime], [np.nan], [centre], [10**log_width], [1.0])))
    with np.errstate(over="raise", invalid="raise"):
        curves = Curves(EDGES, shape)
        assert np.isfinite([curves.by_log_lifetime(np.ones(1)), curves.by_log_width(np.ones(1))]).all()
    assert curves.values.min() > -1e-14
    assert curves.values.sum() < 1 + 1e-12


def test_the_outline_of_the_reports_resolution_curve():
    fwhm, shifts = map(Value, (0.2396, 0.3099, 0.2845)), map(Value, (0.0, 0.0574, -0.19))
    shape = outline(Resolution(tuple(fwhm), (77, 19, 4), tuple(shifts)))
    assert 171.3137 + shape.peak / 0.0134 == pytest.approx(171.609, abs=1e-3)
    assert shape.widths == pytest.approx([0.2552, 0.3977, 0.4868, 0.6216, 0.7659, 0.8825, 0.9926], abs=2e-4)
    assert shape.midpoints == pytest.approx(
        [0.0006, 0.001, 0.0004, -0.0043, -0.0135, -0.0195, -0.0228], abs=2e-4
    )


TIMES = np.linspace(0, 10, 80)
NOISY = 3 * np.exp(-2 * TIMES) + 2 * np.exp(-0.3 * TIMES) + 1 + np.random.default_rng(1).normal(0, 0.01, 80)


def decays(rates):
    functions = np.vstack([np.exp(-np.outer(rates, TIMES)), np.ones(80)])
    return Basis(functions, lambda linear: -TIMES * functions[:2] * linear[:2, None])


def projected(start, constraints=(), **more):
    projection = Projection(
        Problem(np.array(start), NOISY, np.full(80, 0.01), **more), decays, 3, constraints
    )
    return projection, run(Solver(projection.problem), projection.evaluate)


def test_projection_gives_the_minimum_and_covariance_of_the_whole_problem():
    total = Constraint(np.ones(3), 6.0)
    projection, solution = projected([1.0, 0.1], [total, Constraint(2 * np.ones(3), 12.0)])

    def model(times, fast, slow, first, second):
        return first * np.exp(-fast * times) + second * np.exp(-slow * times) + 6 - first - second

    best, covariance = optimize.curve_fit(model, TIMES, NOISY, [2, 0.3, 3, 2], np.full(80, 0.01), True)
    assert solution.converged
    assert [*solution.values, *projection.linear(solution.values)] == pytest.approx(
        [*best, 6 - best[2:].sum()], rel=1e-5
    )
    whole = projection.covariance(solution.values)
    assert whole.matrix[:4, :4] == pytest.approx(covariance, rel=1e-3)
    assert whole.matrix[4, 4] == pytest.approx(covariance[2:, 2:].sum(), rel=1e-3)
    assert solution.errors == pytest.approx(np.sqrt(covariance.diagonal()[:2]), rel=1e-3)


def test_projection_names_what_equal_functions_leave_undetermined():
    projection, solution = projected([0.5, 0.5], fixed=np.array([True, True]))
    assert projection.covariance(solution.values).undetermined.tolist() == [False, False, True, True, False]


def test_contradicting_constraints_are_refused():
    with pytest.raises(ProblemError, match="contradict"):
        projected([1.0, 0.1], [Constraint(np.ones(3), 6.0), Constraint(np.ones(3), 7.0)])
