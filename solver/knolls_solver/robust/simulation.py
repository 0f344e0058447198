"""Monte Carlo limits: refit data sets that are the fitted model plus fresh noise (DLS paper, section 6)."""

import math
from dataclasses import replace

import numpy as np

from knolls_solver.problem import Matrix, Problem
from knolls_solver.robust.outcome import Limits, RobustSolution

_GOOD_WITHIN = 3.0
_TAILS = (15.8655, 2.5)
"""The percentages beyond each end of the 68 % and the 95 % limits."""


def at_solution(problem: Problem, solution: RobustSolution) -> Problem:
    """The problem whose data lie on the fit, for the rows that are noise alone.

    Those are the close points and the tails of the noise. The method cuts the tails from every simulated set
    anew, and without them here it would cut them twice.
    """
    details = solution.robust
    included = np.ones(len(problem.observed), bool) if problem.included is None else problem.included
    good = included & (np.abs(solution.residuals) <= max(_GOOD_WITHIN * details.noise, details.width))
    priors = [prior._replace(value=float(solution.values[prior.position])) for prior in problem.priors]
    return replace(problem, start=solution.values, observed=solution.calculated, included=good, priors=priors)


def replicate(exact: Problem, noise: float, noise_dof: float, seed: int, number: int) -> Problem:
    """One simulated data set. Where the noise was estimated, its own uncertainty is drawn too."""
    random = np.random.default_rng([seed, number])
    if math.isfinite(noise_dof):
        noise *= math.sqrt(noise_dof / random.chisquare(noise_dof))
    sigma = noise * (1.0 if exact.sigma is None else exact.sigma)
    observed = exact.observed + sigma * random.standard_normal(len(exact.observed))
    priors = [prior._replace(value=random.normal(prior.value, prior.sigma)) for prior in exact.priors]
    return replace(exact, observed=observed, priors=priors)


def limits(exact: Problem, found: Matrix, failed: int) -> Limits:
    """The truth lies about the fit as the fit lies about the refits, so their quantiles are mirrored."""
    lower = -np.inf if exact.lower is None else exact.lower
    upper = np.inf if exact.upper is None else exact.upper
    inner, outer = (np.percentile(found, [100 - tail, tail], axis=0, method="weibull") for tail in _TAILS)
    mirrored = (np.clip(2 * exact.start - ends, lower, upper) for ends in (inner, outer))
    return Limits(len(found), failed, (inner[0] - inner[1]) / 2, *mirrored)
