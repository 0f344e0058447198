"""What the model ignores at a point may matter elsewhere. Look there before calling it a minimum."""

import numpy as np

from knolls_solver.ledger import Asking, Ledger
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.objective import Point
from knolls_solver.problem import Vector
from knolls_solver.stepping import Scales, unrelated
from knolls_solver.trials import look

_NEAR = (0.5, 0.1, 1e-2, 1e-4, 3.0)
"""Multiples of the parameter's value."""
_FAR = (1.0, 1e4, 1e8, 1e12, 1e16)
"""Changes that are tried only if the model ignored the near ones."""
_ASIDE = 0.03
"""The share of their scales by which parameters move along a direction without a slope."""


def leave_plateau(local: Local, scales: Scales, ledger: Ledger) -> Asking[Point | None]:
    """A lower point, if there is one along a parameter or a direction in which the Jacobian vanishes."""
    objective, here = local.objective, local.here
    ignored = local.reduced.norms == 0
    if local.blur is not None:
        ignored |= local.blur > 0.3
    if not (ignored.any() or local.deficient) or here.chi2 <= SIGNIFICANT * local.flutter:
        return None
    ignored &= ~objective.constraints.any(axis=0)
    values, sizes = here.parameters[objective.free], scales.sizes(here.parameters)
    home = np.where(ignored, objective.start[objective.free] - values, 0)
    axes = np.eye(len(values))

    steps = [home, *_aside(local, scales.units(here.parameters))]
    for k in np.flatnonzero(ignored):
        changes = sizes[k], -sizes[k], home[k], *((multiple - 1) * values[k] for multiple in _NEAR)
        steps += [change * axes[k] for change in changes]
    found = yield from look(local, steps, ledger)
    level = here.chi2 - SIGNIFICANT * local.flutter
    if not any(there.chi2 < level for there in found):
        for there in found:
            moved = (there.parameters != here.parameters)[objective.free]
            if moved.sum() == 1 and not np.abs(there.residuals - here.residuals).max() <= 1000 * local.noise:
                ignored &= ~moved
        far = [
            sign * reach * max(1.0, sizes[k]) * axes[k]
            for k in np.flatnonzero(ignored)
            for reach in _FAR
            for sign in (1, -1)
        ]
        found = yield from look(local, far, ledger)
    return min((there for there in found if there.chi2 < level), key=lambda there: there.chi2, default=None)


def _aside(local: Local, units: Vector) -> list[Vector]:
    """Steps that tell a saddle from a minimum, as where two terms of a sum start alike."""
    unit = local.rescaled()
    linear = unit.linear
    flat = unit.blurred | (np.arange(len(unit.blurred)) >= linear.rank)
    basis = np.linalg.qr(linear.vectors[:, flat] * (linear.scale / units)[:, None])[0]
    if not basis.size:
        return []
    mix = unrelated(basis.shape[1])
    directions = [*basis.T[:4], basis @ mix, basis @ np.abs(mix)] if len(mix) > 1 else [basis[:, 0]]
    steps = [sign * _ASIDE * units * direction for direction in directions for sign in (1, -1)]
    tied = local.objective.constraints.any(axis=0)
    return [step for step in steps if ((local.below <= step) & (step <= local.above))[tied].all()]
