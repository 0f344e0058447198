"""Longer differences along the directions that noise hides.

Where columns nearly cancel, their errors do not, and swamp what is left. But the model changes slowly in
such a direction, so a two-sided difference along it can be many times longer than those of the columns.
"""

import numpy as np

from knolls_solver.covariance import WEAK, direction_blur, unit_scale
from knolls_solver.differences import Slopes
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import Linearisation, length
from knolls_solver.local import Local
from knolls_solver.problem import Request, Vector

_REACH = 0.2
"""No parameter moves by more than this share of the length over which its column changes."""
_SHARES = (1, -1, 0.5, -0.5)
"""Two differences show the error of third order, and Richardson's extrapolation removes it."""


def sharpen(local: Local, slopes: Slopes, lengths: Vector, ledger: Ledger) -> Asking[Slopes]:
    """A better Jacobian, or the same one."""
    objective, here, blur = local.objective, local.here, slopes.blur
    assert blur is not None
    reach = np.minimum(_REACH * lengths, np.minimum(local.above, -local.below))
    held = (blur > 0.3) | (reach <= 0)
    scale = unit_scale(local.reduced, objective.constraints)
    linear = Linearisation(local.reduced, scale, objective.constraints, held)
    values, directions = linear.singular_values, scale * linear.vectors.T
    errors = direction_blur(linear, blur * local.reduced.norms) / 2
    weak = 2 * errors > WEAK * values
    ends = {}
    for j in np.flatnonzero(weak).tolist():
        step = (reach / np.abs(directions[j]))[~held].min()
        if local.noise / step < 0.7 * errors[j]:
            ends[j] = [objective.moved(here.parameters, share * step * directions[j]) for share in _SHARES]
    if not ends:
        return slopes
    yield from ledger.fetch([Request(point) for points in ends.values() for point in points])

    strong = directions[~weak] / values[~weak, None]

    def outside(vector: Vector) -> Vector:
        """Less what the strong directions explain, as they do most of a long step's higher orders."""
        return vector - local.design @ ((strong @ (vector @ local.design)) @ strong)

    def difference(dual: Vector, *pair: Vector) -> tuple[Vector, np.float64]:
        """What two points add to the Jacobian's slope between them, and their step."""
        ahead, back = (objective.point(point, ledger[point]) for point in pair)
        move = (ahead.parameters - back.parameters)[objective.free] / 2
        step = np.float64(dual @ move)
        return outside((back.residuals - ahead.residuals) / 2 - local.design @ move) / step, step

    jacobian, left = slopes.jacobian.copy(order="F"), errors.copy()
    for j, points in ends.items():
        dual = linear.vectors[:, j] / scale
        (long, step), (short, _) = difference(dual, *points[:2]), difference(dual, *points[2:])
        noise = local.noise / step
        third = max(length(long - short) ** 2 - (1.6 * noise) ** 2, 0.0) ** 0.5
        change, error = long, 0.7 * noise + 4 / 3 * third
        if third > noise:
            change, error = short + (short - long) / 3, 1.9 * noise + 0.1 * third
        if 0 < error < errors[j] and length(change) < 4 * errors[j]:
            left[j] = error
            unweighted = change[: len(objective.weights)] / objective.weights
            for column, share in zip(objective.free, dual, strict=True):
                jacobian[objective.rows, column] += share * unweighted
    sizes = np.maximum(values, 2 * errors)
    factor = (left / sizes).max() / (errors / sizes).max()
    return slopes._replace(jacobian=jacobian, sharpened=float(factor))
