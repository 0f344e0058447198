"""Two terms of a sum that merge on the way. The fit must part them, or not claim a minimum."""

import numpy as np
import pytest
from pytest import approx

TIMES = np.linspace(0, 10, 60)
SCATTER = np.random.default_rng(3).normal(size=len(TIMES))


def lifetimes(p):
    return p[0] * np.exp(-TIMES / p[2]) + p[1] * np.exp(-TIMES / p[3])


def rates(p):
    return p[0] * np.exp(-TIMES * p[2]) + p[1] * np.exp(-TIMES * p[3])


def osborne(p):
    times = 10.0 * np.arange(33)
    return p[0] + p[1] * np.exp(-times * p[3]) + p[2] * np.exp(-times * p[4])


def starts(centre):
    return centre * np.exp(0.3 * np.random.default_rng(4).normal(size=(10, len(centre))))


@pytest.mark.parametrize("digits", [16, 6])
def test_amplitudes_of_opposite_sign_do_not_hold_two_lifetimes_together(fit, digits):
    def model(p):
        return [float(f"{value:.{digits}e}") for value in lifetimes(p)]

    truth = [3, 2, 0.7, 3]
    observed = lifetimes(truth) + 5e-3 * SCATTER
    best = fit(lifetimes, truth, observed)
    for start in starts([30, -20, 5, 8]):
        result = fit(model, start, observed)
        assert result.converged and result.chi2 == approx(best.chi2, rel=1e-3)
        assert np.sort(result.errors) == approx(np.sort(best.errors), rel=0.02)


def test_terms_that_cancel_are_made_smaller(fit):
    truth = [0.375, 1.94, -1.46, 0.0129, 0.0221]
    observed = osborne(truth) + 1.4e-3 * SCATTER[:33]
    best = fit(osborne, truth, observed)
    for start in starts([50, 150, -100, 1, 2]):
        result = fit(osborne, start, observed)
        assert result.converged and result.chi2 == approx(best.chi2)


def test_terms_that_grow_without_end_are_no_minimum(fit):
    observed = rates([3, -2.5, 0.4, 0.9]) + 5e-3 * SCATTER
    assert not fit(rates, [138, -137, 0.01462, 0.01386], observed).converged


def test_a_redundant_parameter_costs_no_second_search(fit):
    observed = 3 * np.exp(-TIMES / 2) + 5e-3 * SCATTER
    rounds = []
    result = fit(lambda p: (p[0] + p[1]) * np.exp(-TIMES / p[2]), [1, 1, 1], observed, log=rounds)
    assert result.converged and result.values[:2].sum() == approx(3, abs=0.01)
    assert all(point[:2].min() > 0.01 for points in rounds for point in points[:1])
