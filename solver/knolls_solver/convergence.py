"""When a point counts as a minimum. Every test is of the step that is left, never of the last one taken."""

from collections import deque

import numpy as np

from knolls_solver.linear import length, reduce
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Matrix, Vector
from knolls_solver.stepping import Scales, grain

_DIGITS = 2e-7
_SLIGHT = 1e-3
"""A step that changes no parameter by the share `_DIGITS` is negligible, if under this share of an error."""
_EXACT = 1e-11
"""Where a step would leave no residual, it is negligible if it changes no parameter by this share."""
_TINY = 1e-7
"""Of its start, for a parameter that seems to tend to 0."""
_PATIENCE = 40
_STALLED = 0.03
"""Where no step works, the point stands for the minimum if that is within this share of an error."""
_COARSE = 0.3
"""The same, where the model's input format allows no nearer point."""
_ERRORS, _SHIFT = 1e-4, 3e-7
"""The shares by which one-sided differences may change the errors and the values."""
_GROSS = 100.0
"""The chi2 / dof beyond which a misfit is no scatter."""
_SMOOTH = 0.5, 0.8
"""The same for the correlation of neighbouring residuals, of many data and of few."""

ONE_SIDED = 1e-7
"""The share by which one-sided differences of a smooth model are wrong."""


def distance(local: Local, tolerance: float) -> float:
    """The step that is left, over one that is negligible."""
    if not (local.gain and local.variance):
        return 0.0
    errors = (local.gain / local.variance) ** 0.5
    left = min(errors / tolerance, max(errors / _SLIGHT, local.digits / _DIGITS))
    if local.exact:
        known = 0.0 if local.objective.problem.sigma is None else local.gain**0.5 / _SLIGHT
        return min(left, max(local.digits / _EXACT, known))
    return left


def noise_level(local: Local) -> float:
    """The step that is left, over what noise in the values and the Jacobian could make of nothing."""
    linear = local.linear
    moves = linear.singular_values * ((local.newton / linear.scale) @ linear.vectors)
    return float((np.abs(moves) / local.doubts).max(initial=0))


class Judge:
    """The tests that a search applies to each of its Jacobians."""

    def __init__(self, scales: Scales, tolerance: float) -> None:
        self._scales, self._tolerance = scales, tolerance
        self._murky: Point | None = None
        self._vanishing = 0
        self.crawled = False
        self._trail = deque[float](maxlen=_PATIENCE)

    def negligible(self, local: Local) -> str:
        """Why no further step is worth taking, if none is."""
        if distance(local, self._tolerance) <= 1 or self._vanishes(local):
            return "the step that is left is negligible"
        # A step that may be all noise still helps more often than not, so a rough model gets one.
        level, patient = noise_level(local), self._scales.rough
        earlier, self._murky = self._murky, self._murky or local.here
        if level > SIGNIFICANT:
            self._murky = None
        elif level <= 1 or not patient or (earlier is not None and earlier is not local.here):
            return "the step that is left is within the model's noise"
        return ""

    def restart(self) -> None:
        self._murky = None

    def stalled_at_minimum(self, local: Local, hopeful: bool) -> bool:
        """Whether a point from which no step lowers chi2 is a minimum, as nearly as the model can tell.

        It is `hopeful` if a trial failed only because the valley bends.
        """
        coarse = length(local.reduced.norms * grain(local.objective, local.here.parameters))
        unseen = SIGNIFICANT * local.flutter + SIGNIFICANT**2 * (local.noise**2 + coarse**2)
        if self._vanishing or local.gain <= max(unseen, _STALLED**2 * local.variance):
            return True
        level = SIGNIFICANT * local.flutter + 1e-10 * local.here.chi2
        if self.crawled and self._trail[_PATIENCE // 2] - self._trail[-1] > level:
            return False
        # Where the Jacobian is singular at a minimum, the linear model promises a gain however near it is.
        unit = local.rescaled()
        return not hopeful and unit.linear.gain(unit.step(1.0)) <= level

    def crawling(self, best: Point, local: Local) -> bool:
        """Whether many iterations have gained nothing of statistical weight. Call it once for each."""
        self._trail.append(best.chi2)
        slight = min(local.slight, 0.01 * best.chi2)
        self.crawled = len(self._trail) == _PATIENCE and self._trail[0] - best.chi2 < slight
        return self.crawled

    def _vanishes(self, local: Local) -> bool:
        """Parameters that tend to 0 with the residuals keep no digits to judge, but do not come back."""
        scales, small = self._scales, False
        if not scales.observed and local.here.chi2**0.5 <= _TINY * scales.magnitude:
            values, step = np.abs(local.here.parameters[local.objective.free]), np.abs(local.newton)
            tiny = np.maximum(values, step) <= _TINY * np.minimum(scales.typical, 1)
            small = bool((tiny | (step <= _EXACT * values)).all())
        self._vanishing = self._vanishing + 1 if small else 0
        return self._vanishing > 3


def one_sided_suffices(local: Local, scales: Scales, margin: float = 1.0) -> bool:
    """Whether one-sided differences give the errors four digits here, and the values six."""
    if not scales.smooth or not local.resolution <= margin * _ERRORS:
        return False
    linear, left = local.linear, max(local.here.chi2 - local.gain, 0.0)
    spread = 0.5 * local.faked / linear.singular_values**2 * (left / len(local.here.residuals)) ** 0.5
    shifts = linear.scale * np.sqrt(linear.vectors**2 @ spread**2)
    return bool((shifts <= margin * _SHIFT * np.abs(local.here.parameters[local.objective.free])).all())


def murky(local: Local) -> bool:
    """Whether noise hides a direction while the misfit is plain to see, so that much may be left to gain."""
    residuals, chi2 = local.here.residuals, local.here.chi2
    gross = local.objective.problem.sigma is not None and chi2 > _GROSS * local.dof
    smooth = np.clip(SIGNIFICANT / len(residuals) ** 0.5, *_SMOOTH)
    return (gross or residuals[1:] @ residuals[:-1] > smooth * chi2) and local.rescaled().deficient


def too_coarse(local: Local) -> str:
    """The parameter, if any, whose input format keeps the fit away from its minimum."""
    objective, x = local.objective, local.here.parameters
    variance = local.variance if objective.problem.sigma is None else 1.0
    if objective.problem.quantize is None or local.gain <= _COARSE**2 * variance:
        return ""
    rounding = grain(objective, x)
    costs = np.where(rounding > 1e-4 * np.abs(x[objective.free]), rounding * local.reduced.norms, 0)
    return objective.names[objective.free[costs.argmax()]] if costs.max() ** 2 > 0.1 * local.gain else ""


def at_minimum(
    objective: Objective,
    point: Point,
    jacobian: Matrix,
    blur: Vector | None = None,
    relative_noise: float = 0.0,
) -> bool:
    """The test for a point that was reached by hand. By default the model is taken to be smooth."""
    with np.errstate(all="ignore"):
        design = objective.design(jacobian)
        if not len(objective.free):
            return True
        if not (np.isfinite(design).all() and design.any()):
            return False
        reduced = reduce(design, point.residuals)
        values = np.abs(point.parameters[objective.free])
        if blur is None and not objective.problem.analytic:
            blur = np.full(len(values), ONE_SIDED)
        scales = Scales(objective)
        scales.relative_noise = relative_noise
        scales.visit(point, reduced.norms)
        local = Local(objective, point, design, reduced, blur, scales.noise)
        if local.exact and (np.abs(local.newton) <= 1e-9 * np.where(values > 0, values, 1.0)).all():
            return True
        return distance(local, _SLIGHT) <= 1 or noise_level(local) <= SIGNIFICANT
