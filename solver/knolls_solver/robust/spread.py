"""The noise of the good data, and the covariance that allows for how a robust method weighed them.

Least squares on the close points takes them for the whole sample. They were chosen for lying near the fit,
so it understates both their scatter and how far the fit itself may be off. With the information D = J'WJ of
the last stage's data and P of the priors, the covariance is the sandwich H^-1 V H^-1, where
H = stiffness D + P is how firmly the fit is held, and V = variance D + P how hard the noise pulls at it.
"""

import math
from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Matrix, Problem
from knolls_solver.robust import gaussian, losses, lts
from knolls_solver.robust.options import Robust
from knolls_solver.robust.plan import Choice, Fitted

FLAGGED_BEYOND = 3.0
"""Huber's and Cauchy's losses reject nothing. Data this many standard deviations off are named outliers."""


class Spread(NamedTuple):
    """The first four are as in `Details`."""

    scatter: float
    noise: float
    width: float
    dof: float
    stiffness: float
    variance: float


def weighted_spread(fitted: Fitted, choice: Choice, robust: Robust) -> Spread:
    """Huber's formula, with its correction for small samples. The mean weight undoes the weighting."""
    loss, unknowns, used = losses.loss_of(robust), fitted.data.unknowns, choice.weights > 0
    residuals, weights = fitted.residuals[used], choice.weights[used]
    slopes, pulls = loss.slope(residuals / (loss.tuning * choice.scale)), weights * residuals
    dof = max(len(residuals) - unknowns, 1)
    slope = slopes.mean() if slopes.mean() > 0 else math.nan
    correction = 1 + unknowns / len(residuals) * slopes.var() / slope**2
    variance = correction**2 * (pulls @ pulls) / dof / weights.mean()
    width = FLAGGED_BEYOND * choice.scale
    return _unresolved(fitted, choice, choice.scale, width) or Spread(
        choice.scale, choice.scale, width, dof, float(slope / weights.mean()), float(variance)
    )


def trimmed_spread(fitted: Fitted, choice: Choice, robust: Robust) -> Spread:
    has_sigma = fitted.data.objective.problem.sigma is not None
    width = float(np.abs(fitted.residuals[choice.weights > 0]).max())
    if choice.layers and choice.layers[choice.best].indefinite:
        noise = 1.0 if has_sigma else robust.resolution or math.nan
        return Spread(0.0, noise, width, math.inf, 1.0, noise**2)
    scatter, dof = gaussian.scatter(fitted.residuals, choice.scale, fitted.data.unknowns)
    if unresolved := _unresolved(fitted, choice, scatter, width):
        return unresolved
    stiffness = 1 / gaussian.inflation(gaussian.width_for(robust.k) if robust.method == "dls" else lts.CUT)
    # The sigmas stand unless the scatter differs from them by over three of its own standard errors.
    if has_sigma and abs(math.log(scatter)) <= 3 / math.sqrt(2 * dof):
        return Spread(scatter, 1.0, width, math.inf, stiffness, stiffness)
    return Spread(scatter, scatter, width, dof, stiffness, stiffness * scatter**2)


def _unresolved(fitted: Fitted, choice: Choice, scatter: float, width: float) -> Spread | None:
    """Where most data lie on the fit to their last digit, their scatter of 0 says nothing of the noise."""
    data, close = fitted.data, np.flatnonzero(choice.weights >= choice.weights.max() / 2)
    digit = min(data.last_digit(), data.last_digit(close))
    if scatter > max(data.rounding[close].max(), 0.01 * digit * data.objective.weights[close].min()):
        return None
    noise = digit / math.sqrt(12) if data.objective.problem.sigma is None else 1.0
    return Spread(0.0, noise, width, math.inf, 1.0, noise**2)


def sandwich(last: Matrix, spread: Spread, problem: Problem) -> Matrix:
    """From the last stage's covariance (D + P)^-1. Its zeros and NaNs stay."""
    ratio = spread.variance / spread.stiffness
    inverse = np.nan_to_num(last)
    positions = [prior.position for prior in problem.priors]
    sigmas = np.array([prior.sigma for prior in problem.priors])
    if not (positions and math.isfinite(ratio)):
        return np.where(last == 0, 0.0, last * ratio / spread.stiffness)
    # stiffness H^-1 = (D + P + extra P)^-1, by Woodbury's identity.
    extra, columns = 1 / spread.stiffness - 1, inverse[:, positions] / sigmas
    core = np.eye(len(positions)) + extra * columns[positions] / sigmas[:, None]
    inverse = (inverse - extra * columns @ np.linalg.solve(core, columns.T)) / spread.stiffness
    # Without sigmas a prior's uncertainty is relative too, as in a plain fit.
    pulled = inverse[:, positions] / sigmas * (problem.sigma is not None)
    return np.where(np.isnan(last), np.nan, ratio * inverse + (1 - ratio) * pulled @ pulled.T)
