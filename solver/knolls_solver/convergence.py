"""When a point counts as a minimum. Every test is of the step that is left, never of the last one taken."""

import numpy as np

from knolls_solver.linear import EPSILON, reduce
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.noise import grain
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Matrix, Vector

_DIGITS = 2e-7
_SLIGHT = 1e-3
"""A step that changes no parameter by the share `_DIGITS` is negligible, if under this share of an error."""
_EXACT = 1e-12
"""A step that changes no parameter by this share of its size is negligible, however small the errors."""
_STALLED = 0.03
"""Where no step works, the point stands for the minimum if that is within this share of an error."""

ONE_SIDED = 1e-7
"""The share by which one-sided differences of a smooth model are wrong."""


def distance(local: Local, sizes: Vector, tolerance: float) -> float:
    """The step that is left, over one that is negligible."""
    if not local.gain:
        return 0.0
    step, values = np.abs(local.newton), np.abs(local.here.parameters[local.objective.free])
    errors = (local.gain / local.variance) ** 0.5 if local.variance else 0.0
    digits = float((step / (values + 1e-300)).max())
    return min(
        errors / tolerance, max(errors / _SLIGHT, digits / _DIGITS), float((step / sizes).max()) / _EXACT
    )


def lost_in_noise(local: Local) -> bool:
    """Whether noise in the values and the Jacobian could be all that the step is made of."""
    linear = local.linear
    moves = linear.singular_values * ((local.newton / linear.scale) @ linear.vectors)
    return bool((np.abs(moves) <= SIGNIFICANT * local.doubts).all())


def stalled_at_minimum(local: Local) -> bool:
    """Whether a point from which no step lowers chi2 is a minimum, as nearly as the model can tell."""
    objective, reduced = local.objective, local.reduced
    coarse = reduced.norms * grain(objective, local.here.parameters)
    unseen = SIGNIFICANT * local.flutter + SIGNIFICANT**2 * (local.noise**2 + float(coarse @ coarse))
    if local.gain <= max(unseen, _STALLED**2 * local.variance):
        return True
    # Where the Jacobian is singular at a minimum, the linear model promises a gain however near it is.
    unit = local.rescaled()
    return unit.linear.gain(unit.step(1.0)) <= SIGNIFICANT * local.flutter + 1e-10 * local.here.chi2


def at_minimum(objective: Objective, point: Point, jacobian: Matrix) -> bool:
    """The test for a point that was reached by hand, with a Jacobian of unknown quality."""
    with np.errstate(all="ignore"):
        design = objective.design(jacobian)
        if not len(objective.free):
            return True
        if not (np.isfinite(design).all() and design.any()):
            return False
        reduced = reduce(design, point.residuals)
        values = np.abs(point.parameters[objective.free])
        blur = None if objective.problem.analytic else np.full(len(values), ONE_SIDED)
        noise = EPSILON * float(np.linalg.norm(reduced.norms * values))
        local = Local(objective, point, design, reduced, blur, noise)
        sizes = np.where(values > 0, values, 1.0)
        return distance(local, 1000 * sizes, _SLIGHT) <= 1 or lost_in_noise(local)
