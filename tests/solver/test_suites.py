"""The benchmark's problems, with the one default configuration."""

import numpy as np
import pytest
from scipy.optimize import least_squares


def run(solve, case, width):
    limits = {key: getattr(case, key) for key in ("lower", "upper") if getattr(case, key) is not None}
    return solve(case, case.start, case.observed, width=width, **limits)


def agrees(found, right, digits):
    return bool((np.abs(found / right - 1) <= 10.0**-digits).all())


@pytest.mark.parametrize(
    ("width", "least", "cost", "most"), [(32, 53, "rounds", 1100), (1, 52, "evaluations", 8000)]
)
def test_nists_certified_values_and_errors(solve, problems, cases, width, least, cost, most):
    fits = [(case, run(solve, case, width)) for case in problems.nist(cases / "nist")]
    assert sum(fit.converged and agrees(fit.values, case.values, 6) for case, fit in fits) >= least
    assert sum(agrees(fit.errors, case.errors, 4) for case, fit in fits) >= 51
    assert sum(getattr(fit, cost) for _, fit in fits) <= most


@pytest.mark.parametrize("width", [1, 32])
def test_nist_with_noise(solve, problems, cases, width):
    fits = [(case, run(solve, problems.noisy(case), width)) for case in problems.nist(cases / "nist")]
    assert sum(agrees(fit.values, case.values, 2) for case, fit in fits) >= 44
    assert [
        case.name for case, fit in fits if fit.converged and problems.beyond_noise(case, fit.values) > 1
    ] == []


@pytest.mark.parametrize("start", ["1", "2"])
def test_six_digits_resolve_a_curved_valley(fit, problems, cases, start):
    case = next(case for case in problems.nist(cases / "nist") if case.name == f"Bennett5/{start}")
    result = fit(problems.printed(case), case.start, case.observed)
    assert result.converged and (np.abs(result.values - case.values) < case.errors).all()
    assert result.errors == pytest.approx(case.errors, rel=0.2)


def test_the_classics_reach_their_minima_and_wider_rounds_are_fewer(solve, problems):
    classics = [case for case in problems.second_suite() if "/" not in case.name and case.minimum is not None]
    rounds = []
    for width in (1, 2, 8, 32, 128):
        fits = [run(solve, case, width) for case in classics]
        for case, fit in zip(classics, fits, strict=True):
            assert fit.converged and fit.chi2 <= case.minimum * (1 + 1e-5) + 1e-12, (case.name, width)
        rounds.append(sum(fit.rounds for fit in fits))
    assert rounds == sorted(rounds, reverse=True)


def test_scipy_cannot_better_a_converged_fit_within_bounds(fit, problems):
    for case in problems.second_suite(1):
        if case.name.endswith("boxed"):
            result = fit(case, case.start, case.observed, lower=case.lower, upper=case.upper)
            peer = least_squares(case, result.values, bounds=(case.lower, case.upper))
            assert result.converged and result.chi2 <= 2 * peer.cost * (1 + 1e-6) + 1e-15, case.name
