"""Variable projection, for models F(b) a that are linear in a, with constraints H a = g.

The constraints leave a = a0 + Y t, where Y spans the null space of H. For given b, t follows from linear
least squares, so the solver sees a problem in b alone. Its Jacobian is Kaufman's: dF/db a, less its
projection on the columns of F Y. That gives the exact gradient, and the whole problem's errors of b.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from knolls_solver.covariance import Covariance, covariance
from knolls_solver.linear import null_space, reduce
from knolls_solver.problem import Constraint, Evaluation, Matrix, Problem, ProblemError, Request, Vector

_GRAM_CONDITION = 1e7
"""Up to this condition number of F'F, its eigenvectors orthonormalise F to nine digits."""
_RANK = 1e-11
"""Columns that agree to this share are taken for one, since their difference is mostly rounding."""


class Basis(NamedTuple):
    """A separable model at one value of its nonlinear parameters."""

    functions: Matrix
    """F transposed: a row for each linear parameter."""
    slopes: Callable[[Vector], Matrix]
    """Given a, the derivatives of F a: a row for each nonlinear parameter."""


class _Projected(NamedTuple):
    point: Vector
    linear: Vector
    chi2: float
    evaluation: Evaluation
    functions: Matrix
    slopes: Matrix


class Projection:
    """Evaluates a problem of nonlinear parameters for a search, with the linear ones at their best.

    `problem` holds the data and the nonlinear parameters, and `constraints` bind the `count` linear ones.
    Search `self.problem` with `self.evaluate`, then ask for `linear` and `covariance` at the solution.
    """

    def __init__(
        self,
        problem: Problem,
        basis: Callable[[Vector], Basis],
        count: int,
        constraints: Sequence[Constraint] = (),
    ) -> None:
        self.problem = replace(problem, analytic=True)
        self._basis = basis
        self._particular, self._free = _eliminate(constraints, count)
        sigma = np.ones(len(problem.observed)) if problem.sigma is None else problem.sigma
        self._weights = 1 / sigma if problem.included is None else problem.included / sigma
        self._best: _Projected | None = None

    def evaluate(self, request: Request) -> Evaluation:
        try:
            projected = self._project(request.point)
        except np.linalg.LinAlgError:
            return Evaluation(np.full(len(self._weights), np.nan), error="The model is not finite there.")
        if self._best is None or projected.chi2 <= self._best.chi2:
            self._best = projected
        return projected.evaluation

    def linear(self, point: Vector) -> Vector:
        return self._project(point).linear

    @property
    def freedom(self) -> int:
        """How many linear parameters the constraints leave free."""
        return int(self._free.shape[1])

    def covariance(self, point: Vector) -> Covariance:
        """Of all parameters, the nonlinear ones first; 0 for those that are held, and not scaled by chi2."""
        problem, projected = self.problem, self._project(point)
        count, size = len(point), len(point) + len(projected.linear)
        moving = np.arange(count) if problem.fixed is None else np.flatnonzero(~problem.fixed)
        rows = np.vstack([projected.slopes[moving], self._free.T @ projected.functions]) * self._weights
        design = rows.T
        ties = np.zeros((len(problem.constraints), len(rows)))
        for tie, constraint in zip(ties, problem.constraints, strict=True):
            tie[: len(moving)] = constraint.coefficients[moving]
        for position, _, sigma in problem.priors:
            design = np.vstack([design, np.append(moving == position, np.zeros(self.freedom)) / sigma])
        inner = covariance(reduce(design, np.zeros(len(design))), ties)

        expand = np.zeros((size, len(rows)))
        expand[moving, np.arange(len(moving))] = 1
        expand[count:, len(moving) :] = self._free
        matrix = expand @ np.nan_to_num(inner.matrix) @ expand.T
        undetermined = np.abs(expand) @ inner.undetermined > 1e-12
        matrix[undetermined] = matrix[:, undetermined] = np.nan
        return inner._replace(matrix=matrix, undetermined=undetermined)

    def _project(self, point: Vector) -> _Projected:
        if self._best is not None and np.array_equal(point, self._best.point):
            return self._best
        weights, observed = self._weights, self.problem.observed
        functions, slopes_for = self._basis(point)
        columns = (self._free.T @ functions) * weights
        whiten = _whitening(columns)
        orthonormal = whiten @ columns
        target = (observed - self._particular @ functions) * weights
        # A second pass removes what the rounding of the whitening left of the projection.
        shares = orthonormal @ target
        shares += orthonormal @ (target - shares @ orthonormal)
        linear = self._particular + self._free @ (shares @ whiten)
        values = linear @ functions
        slopes = slopes_for(linear)
        absorbed = ((slopes * weights) @ orthonormal.T) @ whiten @ self._free.T
        evaluation = Evaluation(values, (slopes - absorbed @ functions).T)
        residuals = (observed - values) * weights
        return _Projected(point.copy(), linear, float(residuals @ residuals), evaluation, functions, slopes)


def _eliminate(constraints: Sequence[Constraint], count: int) -> tuple[Vector, Matrix]:
    """a0 and Y. Constraints may repeat one another, but not contradict."""
    if not constraints:
        return np.zeros(count), np.eye(count)
    matrix = np.array([constraint.coefficients for constraint in constraints], dtype=float)
    targets = np.array([constraint.target for constraint in constraints])
    particular = np.linalg.lstsq(matrix, targets, rcond=1e-13)[0].astype(float)
    if (np.abs(matrix @ particular - targets) > 1e-9 * np.abs(targets).max()).any():
        names = ", ".join(dict.fromkeys(c.label or str(k) for k, c in enumerate(constraints, 1)))
        raise ProblemError(f"The constraints ({names}) contradict one another. Remove one.")
    return particular, null_space(matrix)


def _whitening(rows: Matrix) -> Matrix:
    """T such that the rows of T @ rows are orthonormal, and fewer if they were dependent."""
    if not len(rows):
        return np.zeros((0, 0))
    gram = rows @ rows.T
    if not np.isfinite(gram).all():
        raise np.linalg.LinAlgError
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    squares, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    if squares[0] * _GRAM_CONDITION > squares[-1]:
        return np.asarray((vectors / np.sqrt(squares)).T * scale)
    _, values, right = np.linalg.svd(np.linalg.qr(rows.T * scale, mode="r"), full_matrices=False)
    kept = values > _RANK * values[0]
    return np.asarray(right[kept] / values[kept, None] * scale)
