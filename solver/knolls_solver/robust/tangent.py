"""The model as a linear function around one point, on which any subset is refitted for no evaluations."""

import copy
from typing import NamedTuple

import numpy as np

from knolls_solver.bounded import within
from knolls_solver.covariance import unit_scale
from knolls_solver.linear import Linearisation, null_space, reduce
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, Indices, Matrix, Vector

_PIN = 1e5


class Fit(NamedTuple):
    step: Vector
    """From the tangent's point, in the free parameters."""
    residuals: Vector
    """Of the rows that were fitted, in units of sigma."""


class Tangent:
    """Rows are counted among the problem's included data. Priors, constraints and bounds hold in each fit."""

    def __init__(self, objective: Objective, point: Vector, calculated: Vector, jacobian: Matrix) -> None:
        count = len(objective.weights)
        design = objective.design(jacobian)
        residuals = objective.point(point, Evaluation(calculated)).residuals
        known = np.isfinite(residuals) & np.isfinite(design).all(axis=1)
        self.rows: Indices = np.flatnonzero(known[:count])
        """Those for which the model gave a value and derivatives."""
        # Held by columns, a few parameters and many rows are several times quicker to gather and multiply.
        self._columns = np.ascontiguousarray(np.where(known, design.T, 0.0)[:, :count])
        self._residuals = np.where(known, residuals, np.inf)[:count]
        self._priors = design[count:], residuals[count:]
        self._constraints = objective.constraints
        self._room = (objective.lower - point)[objective.free], (objective.upper - point)[objective.free]

    def part(self, rows: Indices) -> "Tangent":
        """The tangent of some of `self.rows` alone, which it counts afresh."""
        part = copy.copy(self)
        part.rows = np.arange(len(rows))
        part._columns, part._residuals = self._columns.take(rows, axis=1), self._residuals[rows]
        return part

    def fit(self, rows: Indices, weights: Vector | None = None) -> Fit:
        """Least squares on some rows, whose squared residuals may have weights."""
        design, residuals = self._columns.take(rows, axis=1).T, self._residuals[rows]
        matrix, target = design, residuals
        if weights is not None:
            roots = np.sqrt(weights)
            matrix, target = design * roots[:, None], residuals * roots
        if len(self._priors[1]):
            matrix, target = np.vstack([matrix, self._priors[0]]), np.concatenate([target, self._priors[1]])
        step = np.zeros(len(self._columns))
        if len(step):
            reduced = reduce(matrix, target)
            linear = Linearisation(reduced, unit_scale(reduced, self._constraints), self._constraints)
            if linear.rank:
                step = within(linear, 0.0, linear.step(), *self._room)
        return Fit(step, residuals - design @ step)

    def steps(self, subsets: Indices) -> Matrix:
        """A step for each row of `subsets`, all at once. Unlike `fit`, it meets the bounds only roughly."""
        system = np.column_stack([self._columns.T, self._residuals])
        priors = np.column_stack(self._priors)
        scale = unit_scale(reduce(self._columns.T, np.zeros(len(system))), self._constraints)
        basis = scale[:, None] * null_space(self._constraints * scale)
        system, priors = (np.column_stack([m[:, :-1] @ basis, m[:, -1]]) for m in (system, priors))
        stack = np.concatenate([system[subsets], np.tile(priors, (len(subsets), 1, 1))], axis=1)
        triangles = np.asarray(np.linalg.qr(stack, mode="r"))
        steps = _solve_each(triangles) @ basis.T
        clipped = np.clip(steps, *self._room)
        if (crossing := clipped != steps).any():
            # A heavy row pins each parameter that crossed its bound, and the others adjust to it.
            pins = (
                np.dstack([np.tile(basis, (len(steps), 1, 1)), clipped])
                * (_PIN * crossing / scale)[..., None]
            )
            steps = _solve_each(np.concatenate([pins, triangles], axis=1)) @ basis.T
        return np.clip(steps, *self._room)

    def residuals(self, step: Vector | None = None) -> Vector:
        """Of every row after a step, or after each row of steps; infinite where the model failed."""
        return self._residuals if step is None else self._residuals - step @ self._columns


def _solve_each(systems: Matrix) -> Matrix:
    """The least-squares solution of each [A b] in a stack."""
    return (np.linalg.pinv(systems[..., :-1]) @ systems[..., -1:])[..., 0]
