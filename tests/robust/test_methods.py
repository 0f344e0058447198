"""What holds for every robust method, and what sets them apart."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from knolls_solver.problem import Constraint, Evaluation, ModelError, Prior, Problem, ProblemError, Settings
from knolls_solver.robust import search

EACH = pytest.mark.parametrize(
    "method",
    ["dls", {"method": "lts", "starts": 30}, "huber", "cauchy"],
    ids=["dls", "lts", "huber", "cauchy"],
)
T = np.linspace(0, 10, 80)
TRUTH, START = np.array([10.0, 2.0, 1.0]), [5.0, 1.0, 0.5]
WRONG = [3, 17, 30, 31, 55, 70]
SPIKES = np.zeros(80)
SPIKES[WRONG] = 4, -6, 9, -3, 5, -7


def decay(p):
    return p[0] * np.exp(-T / p[1]) + p[2]


Y = decay(TRUTH) + np.random.default_rng(5).normal(0, 0.05, 80) + SPIKES


def assert_recovered(result, unit=1.0):
    assert result.converged, result.message
    assert {*WRONG} <= {*result.outliers}
    assert (np.abs(result.values - TRUTH * unit) < 3 * result.errors).all()
    assert (result.errors < 0.06 * np.asarray(unit)).all()


@EACH
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_the_unit_of_the_data_does_not_matter(fit, method, unit):
    units = np.array([unit, 1, unit])
    assert_recovered(fit(decay, START * units, Y * unit, method), units)


@EACH
def test_a_fill_value_among_the_data(fit, method):
    y = Y.copy()
    y[WRONG[:2]] = -9999, 1e30
    assert_recovered(fit(decay, START, y, method))


@EACH
def test_a_model_that_prints_six_digits_on_many_workers(fit, method):
    assert_recovered(
        fit(lambda p: np.array([float(f"{v:.6g}") for v in decay(p)]), START, Y, method, width=8)
    )


@EACH
def test_exact_data(fit, method):
    result = fit(decay, START, decay(TRUTH) + SPIKES, method)
    assert result.converged, result.message
    assert result.values == pytest.approx(TRUTH, rel=1e-8)
    assert list(result.outliers) == WRONG


@pytest.mark.parametrize("method", ["lts", "huber", "cauchy"])
@pytest.mark.parametrize("sigma", [None, 0.5])
def test_coarse_readings_that_mostly_agree_do_not_make_the_error_vanish(linear, method, sigma):
    y = np.repeat([4.0, 5, 6], [12, 75, 13])
    result = linear(np.ones((100, 1)), y, method, sigma=sigma and np.full(100, sigma))
    assert result.converged and result.values == pytest.approx([5])
    assert result.errors == pytest.approx([(sigma or 12**-0.5) / 75**0.5])


def test_a_fill_value_does_not_vouch_for_wrong_sigmas(fit):
    y = Y.copy()
    y[WRONG[0]] = 1e30
    assert fit(decay, START, y, "dls", sigma=np.full(80, 0.001)).robust.noise == pytest.approx(50, rel=0.3)


@EACH
def test_bounds_constraints_and_fixed_parameters_hold(fit, method):
    def guarded(p):
        assert p[1] <= 1.9
        return decay(p) + p[3] * T

    result = fit(
        guarded,
        [*START, 0],
        Y,
        method,
        upper=np.array([np.inf, 1.9, np.inf, np.inf]),
        fixed=np.array([False, False, False, True]),
        constraints=[Constraint(np.array([1.0, 0, 1, 0]), 11)],
    )
    assert result.converged and {*WRONG} <= {*result.outliers}
    assert result.values[0] + result.values[2] == pytest.approx(11, abs=1e-12)
    assert (result.values[3], result.errors[3], result.active_bounds) == (0, 0, ("p1",))


@EACH
def test_a_tight_prior_keeps_its_uncertainty(fit, method):
    result = fit(decay, START, Y, method, sigma=np.full(80, 0.05), priors=[Prior(1, 2.0, 1e-5)])
    assert result.errors[1] == pytest.approx(1e-5, rel=1e-3)


@EACH
def test_excluded_rows_are_no_outliers_and_may_fail(fit, method):
    included = np.arange(80) != 1
    result = fit(lambda p: np.where(included, decay(p), np.nan), START, Y, method, included=included)
    assert_recovered(result)
    assert 1 not in result.outliers


@EACH
def test_what_the_data_leave_open_has_no_error(fit, method):
    result = fit(lambda p: decay([p[0], p[1], p[2] + p[3]]), [*START, 0.5], Y, method)
    assert result.undetermined == ("p2", "p3")
    assert np.isnan(result.errors[2:]).all() and (result.errors[:2] < 0.06).all()


@EACH
def test_with_every_parameter_fixed_the_outliers_are_still_named(fit, method):
    result = fit(decay, TRUTH, Y, method, fixed=np.ones(3, bool))
    assert result.converged and result.evaluations == 1 and {*WRONG} <= {*result.outliers}


@EACH
def test_a_fit_that_is_cut_short_claims_nothing(fit, method):
    needed = fit(decay, START, Y, method).evaluations
    for budget in (1, 5, needed // 2, needed - 8, needed - 1):
        result = fit(decay, START, Y, method, settings=Settings(max_evaluations=budget))
        assert not result.converged and f"budget of {budget} " in result.message
        assert result.evaluations <= budget and np.isnan(result.errors).all()
    assert fit(decay, START, Y, method, settings=Settings(max_evaluations=needed)).converged


@EACH
def test_no_point_is_asked_for_twice(method):
    searching, points = search(Problem(np.array(START), Y), None, method), []
    while requests := searching.ask():
        points += [request.point.tobytes() for request in requests]
        searching.tell([Evaluation(decay(request.point)) for request in requests])
    assert len(points) == len({*points}) == searching.solution().evaluations


@EACH
def test_a_model_that_fails(fit, method):
    with pytest.raises(ModelError):
        fit(lambda p: T * np.nan, START, Y, method)
    result = fit(lambda p: decay(p) * (1 if p[1] == 1 else np.nan), START, Y, method)
    assert not result.converged and "fails" in result.message


@pytest.mark.parametrize(("loss", "tuning"), [("huber", 1.345), ("cauchy", 2.385)])
def test_the_losses_are_scipys(fit, loss, tuning):
    result = fit(decay, START, Y, loss)
    peer = least_squares(lambda p: decay(p) - Y, TRUTH, loss=loss, f_scale=tuning * result.robust.scatter)
    assert (np.abs(result.values - peer.x) < 0.02 * result.errors).all()
    assert result.robust.scatter == pytest.approx(np.median(np.abs(result.residuals)) / 0.6745, rel=0.01)


def test_only_lts_escapes_a_captured_first_fit(linear):
    random = np.random.default_rng(0)
    x = np.append(random.uniform(0, 1, 35), random.normal(6, 0.1, 15))
    y = np.where(x < 3, 3 * x, 0) + random.normal(0, 0.2, 50)
    slopes = {m: linear(np.vander(x, 2), y, m).values[0] for m in ("dls", "huber", "cauchy")}
    assert max(slopes.values()) < 0
    result = linear(np.vander(x, 2), y, "lts")
    assert result.values[0] == pytest.approx(3, abs=0.3) and {*range(35, 50)} <= {*result.outliers}
    assert linear(np.vander(x, 2), y, "lts").values.tolist() == result.values.tolist()
    bounded = linear(np.vander(x, 2), y, "lts", upper=np.array([2.7, np.inf]))
    assert bounded.values[0] == 2.7 and {*range(35, 50)} <= {*bounded.outliers}


def test_lts_keeps_a_band_from_running_to_a_spike(fit):
    def band(p):
        return p[0] / (1 + ((T - p[1]) / p[2]) ** 2)

    y = band([1, 5, 1]) + np.random.default_rng(1).normal(0, 0.02, 80)
    y[50:53] += 200
    assert fit(band, [0.8, 5.3, 1.3], y).values[0] > 100
    result = fit(band, [0.8, 5.3, 1.3], y, "lts")
    assert result.converged and np.abs(result.values) == pytest.approx([1, 5, 1], abs=0.03)


@pytest.mark.parametrize(
    ("robust", "message"),
    [
        ("ransac", "one of dls, lts, huber, cauchy"),
        ({"method": "dls", "k": 3}, "at least 2 and below 3"),
        ({"method": "dls", "removal": 0}, "above 0 and at most 1"),
        ({"method": "lts", "k": 2}, "does not belong to lts"),
        ({"k": 2}, "method is missing"),
    ],
)
def test_bad_options(fit, robust, message):
    with pytest.raises(ProblemError, match=message):
        fit(decay, START, Y, robust)


def test_too_few_data(linear):
    with pytest.raises(ProblemError, match="at least 4 data"):
        linear(np.vander([1.0, 2, 3], 2), [1, 2, 4], "dls")
