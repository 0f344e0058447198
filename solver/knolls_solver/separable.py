"""Variable projection, for models F(b) a that are linear in a, with constraints H a = g.

The constraints leave a = a0 + Y t, where Y spans the null space of H. For given b, t follows from linear
least squares, so the solver sees a problem in b alone. Its Jacobian is Kaufman's: dF/db a, less its
projection on the columns of F Y. That gives the exact gradient, and the whole problem's errors of b.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from knolls_solver.covariance import Covariance, covariance
from knolls_solver.linear import null_space, reduce
from knolls_solver.problem import Constraint, Evaluation, Matrix, Problem, ProblemError, Request, Vector

_INFLATION = 1e6
"""Where correlation inflates no variance by more than this, the normal equations keep nine digits."""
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
        self._constrained = bool(constraints)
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

    def ahead(self, point: Vector) -> tuple[Vector, Vector]:
        """The Gauss-Newton step from a point, whatever the bounds, and the values that it predicts."""
        values, jacobian, _ = self._project(point).evaluation
        assert jacobian is not None
        weights = self._weights
        step = _pseudo_inverse(jacobian.T * weights) @ ((self.problem.observed - values) * weights)
        return step, values + jacobian @ step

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
        matrix = expand @ np.where(np.isnan(inner.matrix), 0, inner.matrix) @ expand.T
        undetermined = np.abs(expand) @ inner.undetermined > 1e-12
        matrix[undetermined] = matrix[:, undetermined] = np.nan
        return inner._replace(matrix=matrix, undetermined=undetermined)

    def _project(self, point: Vector) -> _Projected:
        if self._best is not None and point.tobytes() == self._best.point.tobytes():
            return self._best
        weights, observed = self._weights, self.problem.observed
        functions, slopes_for = self._basis(point)
        spanning = self._free.T @ functions if self._constrained else functions
        # t = fitter @ y is the weighted least-squares fit to any y.
        fitter = _pseudo_inverse(spanning * weights) * weights
        linear = self._particular
        values = linear @ functions
        for _ in range(2):  # The second pass removes what rounding left of the first.
            linear = linear + self._free @ (fitter @ (observed - values))
            values = linear @ functions
        slopes = slopes_for(linear)
        evaluation = Evaluation(values, (slopes - (slopes @ fitter.T) @ spanning).T)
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


def _pseudo_inverse(rows: Matrix) -> Matrix:
    """Of `rows` transposed: by the normal equations where they are accurate, being several times faster."""
    gram = rows @ rows.T
    squares = gram.diagonal()
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(gram)
        if all(0 < inflation < _INFLATION for inflation in (inverse.diagonal() * squares).tolist()):
            return np.asarray(inverse @ rows)
    if not np.isfinite(gram).all():
        raise np.linalg.LinAlgError
    scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))
    return np.asarray(np.linalg.pinv(rows.T * scale, _RANK) * scale[:, None])
