"""The point nearest to the start that obeys both the constraints and the bounds."""

from collections.abc import Sequence

import numpy as np

from knolls_solver.problem import Constraint, Indices, Matrix, ProblemError, Vector

_TOLERANCE = 1e-10
"""A constraint holds if it misses by less than this share of its terms."""


def feasible_start(
    start: Vector, constraints: Sequence[Constraint], free: Indices, lower: Vector, upper: Vector
) -> Vector:
    """Move the `free` parameters as little as possible, each in proportion to its size."""
    matrix = np.array([constraint.coefficients for constraint in constraints], dtype=float)
    targets = np.array([constraint.target for constraint in constraints], dtype=float)

    def missed(point: Vector, tolerance: float = _TOLERANCE) -> Indices:
        terms = np.abs(matrix) @ np.maximum(np.abs(point), 1e-3 * np.abs(start)) + np.abs(targets)
        return np.flatnonzero(np.abs(matrix @ point - targets) > tolerance * terms)

    if not len(missed(start, 1e-15)):
        return start
    sizes = _sizes(start, matrix, targets)[free]
    scaled = matrix[:, free] * sizes
    norms = np.linalg.norm(scaled, axis=1)
    norms[norms == 0] = 1
    scaled /= norms[:, None]

    def projected(point: Vector, moving: Indices) -> Vector:
        point = point.copy()
        for _ in range(2):
            change = np.linalg.lstsq(scaled[:, moving], (targets - matrix @ point) / norms)[0]
            point[free[moving]] += sizes[moving] * change
        return point

    def refusal(rows: Indices, cause: str) -> ProblemError:
        named = ", ".join(f'"{constraints[i].label}"' if constraints[i].label else str(i + 1) for i in rows)
        subject = "Constraint" if len(rows) == 1 else "Constraints"
        return ProblemError(f"{subject} {named} cannot hold {cause}.")

    point = projected(start, np.arange(len(free)))
    if len(rows := missed(point)):
        raise refusal(rows, "with the other constraints and the fixed values. Correct or remove one")
    if np.all((lower <= point) & (point <= upper)):
        return point

    from scipy.optimize import lsq_linear

    # A faint pull towards the start picks the nearest of the feasible points.
    fit = lsq_linear(
        np.vstack([scaled, 1e-7 * np.eye(len(free))]),
        np.concatenate([(targets - matrix @ start) / norms, np.zeros(len(free))]),
        ((lower - start)[free] / sizes, (upper - start)[free] / sizes),
        method="bvls",
        tol=1e-15,
    )
    point = start.copy()
    point[free] = np.choose(
        fit.active_mask.astype(int) + 1, [lower[free], start[free] + sizes * fit.x, upper[free]]
    )
    point = np.clip(projected(point, np.flatnonzero(fit.active_mask == 0)), lower, upper)
    if len(rows := missed(point)):
        raise refusal(rows, "within the bounds. Widen the bounds, or correct the constraint")
    return point


def _sizes(start: Vector, matrix: Matrix, targets: Vector) -> Vector:
    """Each parameter's size, or where that is nearly 0, a share of what its constraints could ask of it."""
    terms = np.abs(matrix) @ np.abs(start) + np.abs(targets)
    with np.errstate(divide="ignore", invalid="ignore"):
        asked = np.where((matrix != 0) & (terms[:, None] > 0), terms[:, None] / np.abs(matrix), np.inf).min(0)
    sizes = np.maximum(np.abs(start), np.where(np.isfinite(asked), 1e-3 * asked, 0))
    return np.where(sizes > 0, sizes, 1.0)
