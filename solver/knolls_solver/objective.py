"""A checked problem, as the weighted residuals b and the design matrix A of its free parameters.

b = (observed - calculated) / sigma over the included data, then one row for each prior. A is the Jacobian
weighted in the same way, so that a step x changes b to about b - A x.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from knolls_solver.feasible import feasible_start
from knolls_solver.problem import Evaluation, Indices, Mask, Matrix, Problem, ProblemError, Vector


class Point(NamedTuple):
    """An evaluated point. `chi2` is infinite if the model failed for an included datum."""

    parameters: Vector
    evaluation: Evaluation
    residuals: Vector
    chi2: float


class Objective:
    """A problem with its defaults filled in. Raises `ProblemError` if it makes no sense."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        start = _vector(problem.start, "start")
        self.observed = _vector(problem.observed, "observed")
        count, size = len(start), len(self.observed)
        self.names = tuple(problem.names if problem.names is not None else (f"p{j}" for j in range(count)))
        if len(self.names) != count:
            raise ProblemError(f"There are {len(self.names)} names for {count} parameters. Give one each.")
        self.sigma = _filled(problem.sigma, 1.0, size, "sigma")
        self.lower = _filled(problem.lower, -np.inf, count, "the lower bound")
        self.upper = _filled(problem.upper, np.inf, count, "the upper bound")
        self.steps = np.abs(_filled(problem.steps, np.nan, count, "steps"))
        self.included: Mask = _filled(problem.included, 1.0, size, "included") != 0
        self.fixed: Mask = (_filled(problem.fixed, 0.0, count, "fixed") != 0) | (self.lower == self.upper)
        self._check_data()
        self._check_parameters(start)

        self.free: Indices = np.flatnonzero(~self.fixed)
        self.bounded = bool(
            np.isfinite(self.lower[self.free]).any() or np.isfinite(self.upper[self.free]).any()
        )
        self.rows: Indices | slice = slice(None) if self.included.all() else np.flatnonzero(self.included)
        self.weights: Vector = 1 / self.sigma[self.rows]
        self._targets = self.observed[self.rows]
        self._read_priors()
        self.size = len(self.weights) + len(self._prior_at)
        if not self.size:
            raise ProblemError("There are no data to fit. Include at least one.")

        matrix = self._constraint_matrix()
        self.constraints: Matrix = matrix[:, self.free]
        """The constraints' coefficients of the free parameters."""
        self.start = start
        """The given start, or the nearest point that obeys the constraints and the bounds."""
        if len(matrix):
            self.start = feasible_start(start, problem.constraints, self.free, self.lower, self.upper)
        if problem.quantize is not None and self.bounded:
            self.lower, self.upper = self._writable(self.lower), self._writable(self.upper)

    def label(self, row: int) -> str:
        """How messages name a datum."""
        labels = self.problem.labels
        return f"datum {row + 1}" if labels is None else f"datum {row + 1} ({labels[row]})"

    def seen(self, parameters: Vector) -> Vector:
        """The point that the model really sees, kept within the bounds where its digits allow."""
        quantize = self.problem.quantize
        if quantize is None:
            return parameters
        point = quantize(parameters)
        if not self.bounded:
            return point
        excess = point - np.clip(point, self.lower, self.upper)
        for pull in 2.0 ** np.arange(60):
            outside = ((point < self.lower) | (point > self.upper)) & ~self.fixed
            if not outside.any():
                return point
            point = quantize(np.where(outside, point - pull * excess, point))
        return parameters

    def room(self, parameters: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest step that the bounds allow each free parameter."""
        return (self.lower - parameters)[self.free], (self.upper - parameters)[self.free]

    def moved(self, parameters: Vector, step: Vector) -> Vector:
        """The point that the model sees after a step. A step that reaches a bound lands exactly on it."""
        point = parameters.copy()
        point[self.free] += step
        if self.bounded:
            below, above = self.room(parameters)
            if not ((below < step) & (step < above)).all():
                for reached, bound in ((step <= below, self.lower), (step >= above, self.upper)):
                    point[self.free[reached]] = bound[self.free[reached]]
            point = np.minimum(np.maximum(point, self.lower), self.upper)
        return self.seen(point)

    def at_bounds(self, parameters: Vector) -> Mask:
        return np.asarray((parameters <= self.lower) | (parameters >= self.upper))

    def failure(self, evaluation: Evaluation) -> str:
        """Why there is no chi2 at the start."""
        failed = np.flatnonzero(self.included & ~np.isfinite(evaluation.values))
        if not len(failed):
            return "chi2 overflows at the start. Start nearer to the data, or rescale them."
        if evaluation.error and len(failed) == len(self.weights):
            return f"The model fails at the start: {evaluation.error}"
        more = f", and for {len(failed) - 1} more" if len(failed) > 1 else ""
        return (
            f"The model gives {evaluation.values[failed[0]]} at the start for {self.label(failed[0])}{more}. "
            f"{evaluation.error or 'Start where the model is finite, or remove the datum.'}"
        )

    def point(self, parameters: Vector, evaluation: Evaluation) -> Point:
        residuals = (self._targets - evaluation.values[self.rows]) * self.weights
        if len(self._prior_at):
            pulls = (self._prior_values - parameters[self._prior_at]) * self._prior_weights
            residuals = np.concatenate([residuals, pulls])
        chi2 = float(residuals @ residuals)
        return Point(parameters, evaluation, residuals, chi2 if chi2 < np.inf else np.inf)

    def weighted(self, values: Vector) -> Vector:
        """Of the included data, in units of their sigmas."""
        return values[self.rows] * self.weights

    def design(self, jacobian: Matrix) -> Matrix:
        """A, from a Jacobian of all data and parameters. It may be that very array: do not write to it."""
        block = jacobian[self.rows]
        if len(self.free) < len(self.fixed):
            block = block[:, self.free]
        if self.problem.sigma is not None:
            own = not np.may_share_memory(block, jacobian)
            block = np.multiply(block, self.weights[:, None], out=block if own else None)
        if len(self._prior_at):
            block = np.vstack([block, (self._prior_at[:, None] == self.free) * self._prior_weights[:, None]])
        return block

    def _writable(self, bounds: Vector) -> Vector:
        """The bounds as the model's input format can meet them."""
        finite = np.isfinite(bounds) & ~self.fixed
        return np.where(finite, self.seen(np.where(finite, bounds, self.start)), bounds)

    def _check_data(self) -> None:
        for row in np.flatnonzero(self.included & ~np.isfinite(self.observed))[:1]:
            raise ProblemError(
                f"The observed value of {self.label(row)} is {self.observed[row]}. Correct it, or remove it."
            )
        for row in np.flatnonzero(self.included & ~((self.sigma > 0) & (self.sigma < np.inf)))[:1]:
            raise ProblemError(
                f"sigma is {self.sigma[row]:g} for {self.label(row)}. "
                "Give it a positive uncertainty, or remove it."
            )

    def _check_parameters(self, start: Vector) -> None:
        sound = np.isfinite(start) & (self.lower <= start) & (start <= self.upper)
        for j in np.flatnonzero(~sound)[:1]:
            name, bounds = self.names[j], f"[{self.lower[j]:g}, {self.upper[j]:g}]"
            if not np.isfinite(start[j]):
                raise ProblemError(f"{name} starts at {start[j]}. Give it a finite value.")
            if not self.lower[j] <= self.upper[j]:
                raise ProblemError(
                    f"No value of {name} lies within its bounds {bounds}. Give the lower first."
                )
            raise ProblemError(
                f"{name} starts at {start[j]:g}, outside its bounds {bounds}. Move the start, or the bound."
            )
        for j in np.flatnonzero((self.steps == 0) | np.isinf(self.steps))[:1]:
            raise ProblemError(
                f"The difference step of {self.names[j]} is {self.steps[j]:g}. Make it positive, or omit it."
            )

    def _read_priors(self) -> None:
        for position, value, sigma in self.problem.priors:
            if not 0 <= position < len(self.names):
                raise ProblemError(f"A prior is for parameter {position}, but there are {len(self.names)}.")
            if not (np.isfinite(value) and 0 < sigma < np.inf):
                raise ProblemError(
                    f"The prior of {self.names[position]} is {value:g} +- {sigma:g}. "
                    "Give a finite value and a positive uncertainty."
                )
        table = np.array(self.problem.priors, dtype=float).reshape(-1, 3)
        self._prior_at = table[:, 0].astype(np.intp)
        self._prior_values, self._prior_weights = table[:, 1], 1 / table[:, 2]
        self.prior_norms = (
            np.bincount(self._prior_at, self._prior_weights**2, len(self.names))[self.free] ** 0.5
        )
        """The length that the priors give each column of A."""

    def _constraint_matrix(self) -> Matrix:
        for number, (coefficients, target, label) in enumerate(self.problem.constraints, 1):
            if np.shape(coefficients) != self.fixed.shape or not np.isfinite([*coefficients, target]).all():
                raise ProblemError(
                    f"Constraint {label or number} needs a finite target, "
                    f"and a finite coefficient for each of the {len(self.names)} parameters."
                )
        rows: Sequence[Vector] = [constraint.coefficients for constraint in self.problem.constraints]
        return np.array(rows, dtype=float).reshape(len(rows), len(self.names))


def _vector(values: ArrayLike, what: str) -> Vector:
    try:
        vector = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{what} must hold real numbers: {error}.") from None
    if vector.ndim != 1:
        raise ProblemError(f"{what} has the shape {vector.shape}. Give a one-dimensional array.")
    return vector


def _filled(values: ArrayLike | None, default: float, size: int, what: str) -> Vector:
    if values is None:
        return np.full(size, default)
    vector = _vector(values, what)
    if len(vector) == size:
        return vector
    if len(vector) == 1:
        return np.full(size, vector[0])
    raise ProblemError(f"{what} has {len(vector)} values where {size} are needed.")
