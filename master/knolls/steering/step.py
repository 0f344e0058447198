"""Steps from a sub-Jacobian, and what the linear model predicts of them.

With the weighted sub-Jacobian A = U S V' in scaled parameters and g = U' b, direction j moves by
q = g s / (s^2 + lambda^2) and lowers chi2 by q s (2 g - q s). Where the point misses a constraint, every step
begins with the move onto the constraints, which neither lambda, k nor the factor shortens.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from knolls.steering.state import GAUSS_NEWTON, Choice
from knolls_solver.bounded import within
from knolls_solver.covariance import direction_blur, unit_scale
from knolls_solver.linear import Linearisation, reduce
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, Mask, Matrix, Vector
from knolls_solver.solution import Solution

_MAIN_SHARE = 0.1
"""The least part of a unit vector that `mainly` mentions."""


class Directions:
    """The singular directions of the sub-Jacobian at a point, for one scaling."""

    def __init__(self, objective: Objective, here: Solution, jacobian: Matrix, scaling: int) -> None:
        self.objective, self.here = objective, here
        self.slopes = jacobian[:, objective.free]
        base = objective.point(objective.start, Evaluation(self._predict(objective.start)))
        self._base_chi2 = base.chi2
        reduced = reduce(objective.design(jacobian), base.residuals)
        scale = np.ones(len(objective.free)) if scaling == 1 else unit_scale(reduced, objective.constraints)
        if scaling not in (1, GAUSS_NEWTON):
            # A parameter that has no limits takes the change that alone would raise chi2 by 1.
            limits = here.limits95[objective.free]
            scale = np.where((limits > 0) & (limits < np.inf), limits, scale)
        self.linear = linear = Linearisation(reduced, scale, objective.constraints)
        lengths = None if here.blur is None else here.blur[objective.free] * reduced.norms
        faked = direction_blur(linear, lengths) - direction_blur(linear, None)
        self.resolved: Mask = linear.singular_values > np.maximum(faked, linear.floor)
        linear.projections[~self.resolved] = 0

    def step(self, choice: Choice) -> "Step":
        objective, here, linear = self.objective, self.here, self.linear
        free = objective.free
        whole = max(choice.factor, 1) * linear.step(choice.lam, choice.k)
        change = within(linear, choice.lam, whole, *objective.room(objective.start))
        values = objective.moved(objective.start, min(choice.factor, 1) * change)
        at_bounds = objective.at_bounds(values) & ~objective.fixed

        calculated = self._predict(values)
        chi2 = objective.point(values, Evaluation(calculated)).chi2
        # Without sigma the limits follow the scatter, which the step is predicted to lower.
        shrink = chi2 / here.chi2 if objective.problem.sigma is None and here.chi2 else 1.0
        components = choice.factor * linear.components(choice.lam, choice.k)
        moved = components * linear.singular_values
        gains = moved * (2 * linear.projections - moved)
        vectors = np.zeros((len(values), len(components)))
        vectors[free] = linear.vectors
        changes = np.zeros_like(vectors)
        changes[free] = linear.vectors * np.outer(linear.scale, components)
        return Step(
            choice=choice,
            names=here.names,
            values=values,
            changes=values - here.values,
            limits95=here.limits95 * math.sqrt(shrink),
            covariance=here.covariance * shrink,
            correlation=here.correlation,
            at_bounds=tuple(name for name, at in zip(here.names, at_bounds, strict=True) if at),
            length=float(np.linalg.norm((values - here.values)[free] / linear.scale)),
            chi2=chi2,
            variance=chi2 / here.dof if here.dof > 0 else math.nan,
            calculated=calculated,
            residuals=(objective.observed - calculated) / objective.sigma,
            singular_values=linear.singular_values,
            resolved=self.resolved,
            vectors=vectors,
            components=components,
            gains=gains,
            chi2_by_direction=np.maximum(self._base_chi2 - np.cumsum(gains), 0),
            changes_by_direction=changes,
            _directions=self,
        )

    @cached_property
    def left_vectors(self) -> Matrix:
        objective, linear = self.objective, self.linear
        images = self.slopes @ (linear.scale[:, None] * linear.vectors) / objective.sigma[:, None]
        left: Matrix = images / np.where(self.resolved, linear.singular_values, np.nan)
        left[~objective.included] = np.nan
        return left

    def _predict(self, values: Vector) -> Vector:
        change = (values - self.here.values)[self.objective.free]
        return self.here.calculated + self.slopes @ change if change.any() else self.here.calculated


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Step:
    """A proposed step. Arrays over parameters or data have all of them, the switched-out ones too."""

    choice: Choice
    names: tuple[str, ...]
    values: Vector
    changes: Vector
    limits95: Vector
    covariance: Matrix
    correlation: Matrix
    at_bounds: tuple[str, ...]
    length: float
    """In scaled parameters."""
    chi2: float
    """Predicted, as are `variance`, `calculated` and `residuals`."""
    variance: float
    calculated: Vector
    residuals: Vector
    singular_values: Vector
    resolved: Mask
    """The directions that the Jacobian's own error could not fake. A step uses no others."""
    vectors: Matrix
    """Column j is direction j, a unit vector in the scaled parameters that keeps the constraints."""
    components: Vector
    """The step along each direction. This and the three after it take no account of bounds."""
    gains: Vector
    chi2_by_direction: Vector
    """The predicted chi2 with the first one, two, ... directions."""
    changes_by_direction: Matrix
    _directions: Directions = field(compare=False)

    @property
    def rank(self) -> int:
        return int(self.resolved.sum())

    @property
    def condition(self) -> float:
        """The largest singular value over the smallest that is resolved."""
        values = self.singular_values[self.resolved]
        return float(values[0] / values[-1]) if self.rank else math.nan

    @property
    def left_vectors(self) -> Matrix:
        """Each datum's part in each direction; NaN for switched-out data and unresolved directions."""
        return self._directions.left_vectors

    def mainly(self, direction: int) -> str:
        """The largest parts of a direction, by name."""
        vector = self.vectors[:, direction]
        largest = np.argsort(-np.abs(vector), kind="stable")[:3]
        least = min(_MAIN_SHARE, abs(vector[largest[0]]))
        return "  ".join(f"{vector[j]:+.2f} {self.names[j]}" for j in largest if abs(vector[j]) >= least)

    def __repr__(self) -> str:
        return f"Step({self.choice}: values {self.values}, predicted chi2 {self.chi2:.8g})"
