"""The Monte Carlo limits of a robust fit, as a batch of whole fits on the workers."""

import math
import warnings
from dataclasses import replace

import numpy as np

from knolls.batch import run_batch
from knolls.farm.pool import Pool, mark_interrupted
from knolls.journal import Journal
from knolls.progress import Progress
from knolls.robust.replicates import recipe_for
from knolls_models.errors import InputWarning
from knolls_models.model import ModelSpec
from knolls_solver.problem import Problem
from knolls_solver.robust import simulation
from knolls_solver.robust.outcome import RobustSolution
from knolls_solver.solution import Solution

_INTERRUPTED = "Interrupted in the Monte Carlo limits; the fit itself had converged."
_MOST_FAILED = 0.1
"""The fits that fail are likely the far ones, so limits without more than this share would be too narrow."""


def with_limits(
    spec: ModelSpec,
    problem: Problem,
    solution: Solution,
    pool: Pool,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The solution with its limits, if its options ask for them. A warning says why there are none."""
    if not isinstance(solution, RobustSolution) or not (count := solution.robust.options.monte_carlo):
        return solution
    if not solution.converged:
        return _without(solution, "the fit did not converge.")
    if math.isnan(solution.robust.noise):
        return _without(solution, "the noise is unknown. Give sigma, or the resolution.")
    exact = simulation.at_solution(problem, solution)
    try:
        fits = list(run_batch(recipe_for(spec, exact, solution), range(count), pool, journal, progress))
    except KeyboardInterrupt:
        mark_interrupted(pool, True)
        return replace(_without(solution, "they were interrupted."), converged=False, message=_INTERRUPTED)
    errors = [fit.error for fit in fits if fit.error]
    if len(errors) > _MOST_FAILED * count:
        return _without(solution, f"{len(errors)} of the {count} fits failed. The first said: {errors[0]}")
    found = np.array([fit.value for fit in fits if not fit.error])
    found[:, np.isnan(solution.errors)] = np.nan
    limits = simulation.limits(exact, found, len(errors))
    return replace(solution, robust=replace(solution.robust, monte_carlo=limits))


def _without(solution: RobustSolution, reason: str) -> RobustSolution:
    warnings.warn(f"There are no Monte Carlo limits: {reason}", InputWarning, stacklevel=3)
    return solution
