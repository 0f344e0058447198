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
            ends[j] = [objective.moved(here.parameters, sign * step * directions[j]) for sign in (1, -1)]
    if not ends:
        return slopes
    yield from ledger.fetch([Request(point) for pair in ends.values() for point in pair])

    strong = directions[~weak] / values[~weak, None]

    def outside(vector: Vector) -> Vector:
        """Less what the strong directions explain, as they do most of a long step's higher orders."""
        return vector - local.design @ ((strong @ (vector @ local.design)) @ strong)

    jacobian, left = slopes.jacobian.copy(order="F"), errors.copy()
    for j, pair in ends.items():
        ahead, back = (objective.point(point, ledger[point]) for point in pair)
        move = (ahead.parameters - back.parameters)[objective.free] / 2
        dual = linear.vectors[:, j] / scale
        step = float(dual @ move)
        change = outside((back.residuals - ahead.residuals) / 2 - local.design @ move) / step
        second = length(outside((back.residuals + ahead.residuals) / 2 - here.residuals))
        error = (0.7 * local.noise + 0.1 * second) / step
        if 0 < error < errors[j] and length(change) < 4 * errors[j]:
            left[j] = error
            unweighted = change[: len(objective.weights)] / objective.weights
            for column, share in zip(objective.free, dual, strict=True):
                jacobian[objective.rows, column] += share * unweighted
    sizes = np.maximum(values, 2 * errors)
    factor = (left / sizes).max() / (errors / sizes).max()
    return slopes._replace(jacobian=jacobian, sharpened=float(factor))
