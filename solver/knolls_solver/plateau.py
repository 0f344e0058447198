"""A parameter that the model ignores at a point may matter elsewhere. Look there before calling it a minimum."""

import numpy as np

from knolls_solver.ledger import Asking, Ledger
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.objective import Point
from knolls_solver.problem import Request, Vector

_NEAR = (0.5, 0.1, 1e-2, 1e-4, 3.0)
"""Multiples of the parameter's value."""
_FAR = (1.0, 1e4, 1e8, 1e12, 1e16)
"""Changes by multiples of its size, each tried only if the model ignored the one before."""


def leave_plateau(local: Local, sizes: Vector, ledger: Ledger) -> Asking[Point | None]:
    """A lower point that differs in one ignored parameter, if any is found."""
    objective, here = local.objective, local.here
    values = here.parameters[objective.free]
    ignored = local.reduced.norms == 0
    if local.blur is not None:
        ignored |= local.blur > 0.3
    ignored &= ~objective.constraints.any(axis=0)
    for reach in _FAR:
        moves = []
        for k in np.flatnonzero(ignored):
            changes = [reach * sizes[k], -reach * sizes[k]]
            if reach == 1:
                changes += [(multiple - 1) * values[k] for multiple in _NEAR]
            along = np.arange(len(values)) == k
            moves += [(k, objective.moved(here.parameters, change * along)) for change in changes]
        moves = [(k, point) for k, point in moves if not np.array_equal(point, here.parameters)]
        yield from ledger.fetch([Request(point, objective.problem.analytic) for _, point in moves])
        best = here
        for k, point in moves:
            there = objective.point(point, ledger[point])
            ignored[k] &= np.linalg.norm(there.residuals - here.residuals) <= 1000 * local.noise
            best = there if there.chi2 < best.chi2 else best
        if best.chi2 < here.chi2 - SIGNIFICANT * local.flutter:
            return best
    return None
