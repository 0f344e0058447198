"""A robust fit's solution: the last stage's, with the outliers and the errors that allow for their choice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from knolls_solver.problem import Matrix, Vector
from knolls_solver.robust import losses
from knolls_solver.robust.options import Robust
from knolls_solver.robust.peeling import Layer
from knolls_solver.robust.plan import Choice, Fitted
from knolls_solver.robust.spread import sandwich, trimmed_spread, weighted_spread
from knolls_solver.solution import Solution


class Limits(NamedTuple):
    """What fits to simulated data say of each parameter."""

    replicates: int
    failed: int
    errors: Vector
    limits68: Matrix
    limits95: Matrix
    """The lower limits, and the upper ones."""


@dataclass(frozen=True)
class Details:
    options: Robust
    weights: Vector
    """Of each datum in the last fit, beside its sigma."""
    scatter: float = math.nan
    """The standard deviation of the good data, in units of sigma if that was given."""
    noise: float = math.nan
    """The standard deviation that the errors rest on: 1 if the sigmas were believed, NaN if unknown."""
    width: float = math.nan
    """The residual, in the same units, beyond which a datum is an outlier."""
    noise_dof: float = math.inf
    """The degrees of freedom of `noise`; infinite if it was given."""
    layers: Sequence[Layer] = ()
    best: int = 0
    section4_errors: Vector | None = None
    """dls: the rough errors of the paper's section 4."""
    monte_carlo: Limits | None = None

    @property
    def indefinite(self) -> bool:
        return bool(self.layers) and self.layers[self.best].indefinite


@dataclass(frozen=True, kw_only=True)
class RobustSolution(Solution):
    robust: Details


def conclude(fitted: Fitted, choice: Choice, robust: Robust) -> RobustSolution:
    """`fitted` is the last stage, which had the weights of `choice`."""
    data, objective = fitted.data, fitted.data.objective
    if robust.method in losses.LOSSES:
        spread = weighted_spread(fitted, choice, robust)
        distant = np.abs(fitted.residuals) > spread.width + data.rounding
    else:
        spread = trimmed_spread(fitted, choice, robust)
        distant = choice.weights == 0
    weights = np.zeros(len(objective.observed))
    weights[objective.rows] = choice.weights
    covariance = sandwich(fitted.solution.covariance, spread, objective.problem)
    errors = np.sqrt(covariance.diagonal())
    rough = None
    if robust.method == "dls":
        given = choice.layers[choice.best].indefinite or spread.dof == math.inf
        rough = _scaled(fitted.solution.errors, spread.noise if given else choice.scale)
    return _extended(
        fitted,
        Details(robust, weights, *spread[:4], choice.layers, choice.best, rough),
        covariance=covariance,
        errors=errors,
        error_dof=spread.dof,
        outliers=tuple(np.flatnonzero(objective.included)[distant].tolist()),
    )


def unfinished(fitted: Fitted, robust: Robust, message: str) -> RobustSolution:
    """A stage on the way. Its errors would rest on data that may be outliers, so it has none."""
    base = fitted.solution
    errors = np.where(fitted.data.objective.fixed, 0.0, np.nan)
    return _extended(
        fitted,
        Details(robust, fitted.data.objective.included.astype(float)),
        covariance=_scaled(base.covariance, np.nan),
        errors=errors,
        converged=False,
        message=message,
    )


def _extended(fitted: Fitted, details: Details, **changes: Any) -> RobustSolution:
    """The residuals are in units of the problem's own sigma. The chi2 of chosen points has no p-value."""
    base, objective = fitted.solution, fitted.data.objective
    values = {field.name: getattr(base, field.name) for field in fields(base) if field.init}
    values |= {"residuals": (objective.observed - base.calculated) / objective.sigma, "absolute": False}
    return RobustSolution(**values | changes, robust=details)


def _scaled(values: Matrix, factor: float) -> Matrix:
    """Fixed parameters keep their zeros, also where the factor is unknown."""
    return np.where(values == 0, 0.0, values * factor)
