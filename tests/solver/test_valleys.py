"""Starts that lead into a valley without a minimum. A fit must say so, and soon."""

import numpy as np
import pytest
from pytest import approx

from knolls_solver.problem import Settings

VOLUMES = np.linspace(15, 25, 80)
SCATTER = np.random.default_rng(2).normal(size=len(VOLUMES))
SIGMA = 2e-3


def energy(p):
    """Birch and Murnaghan's equation of state."""
    strain = (p[1] / VOLUMES) ** (2 / 3) - 1
    return p[0] + 9 * p[1] * p[2] / 16 * strain**2 * (strain * (p[3] - 4) + 2)


def printed(p):
    return [float(f"{value:.6e}") for value in energy(p)]


ENERGIES = energy([-1080, 20, 0.6, 4.2]) + SIGMA * SCATTER
ASTRAY = [[-1200, 9.2, 0.88, 4.5], [-780, 8.3, 0.77, 7.9], [-830, 5, 1.7, 3.1], [-2000, 6.9, 1.8, 1.9]]


@pytest.mark.parametrize("start", ASTRAY[:3])
def test_a_runaway_ends_by_itself(solve, start):
    result = solve(energy, start, ENERGIES, SIGMA, settings=Settings(2500))
    assert not result.converged and "another start" in result.message


@pytest.mark.parametrize("start", ASTRAY)
@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_a_slope_that_rounding_hides_is_no_minimum(fit, start, sigma):
    result, best = fit(printed, start, ENERGIES, sigma), fit(energy, [-1080, 20, 0.6, 4], ENERGIES, sigma)
    assert result.converged == (result.chi2 < 1.1 * best.chi2)


def test_a_good_start_is_not_doubted(fit):
    result, best = (fit(model, [-1000, 18, 1, 4], ENERGIES, SIGMA) for model in (printed, energy))
    assert result.converged and result.errors == approx(best.errors, rel=0.05)


def test_a_plateau_is_not_crossed_in_slight_gains(solve):
    squares = np.linspace(0.32, 2.3, 80) ** 2

    def index(p):
        """Sellmeier's formula."""
        return np.sqrt(1 + p[0] * squares / (squares - p[1]) + p[2] * squares / (squares - p[3]))

    truth = [1.1, 0.008, 0.9, 98]
    observed = index(truth) + 1e-4 * SCATTER
    result = solve(index, [1.9, 0.0037, 0.59, 140], observed, 1e-4, width=32, settings=Settings(2500))
    assert result.converged and result.chi2 == approx(solve(index, truth, observed, 1e-4).chi2)
