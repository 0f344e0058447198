"""Difference steps that suit each parameter's scale and the model's noise.

Let e be the length of the noise, c that of a Jacobian column, and L the change of the parameter over which
the column itself changes. A difference with step h is wrong by this share:

    one-sided   1.4 e / (h c) + h / (2 L)
    two-sided   0.7 e / (h c) + (h / L)^2 / 6

Two-sided differences measure L. Until then it is the parameter's size, or if that is less, the change that
would alter the model by its whole size, as for a narrow peak far from 0.
"""

import math

import numpy as np

from knolls_solver.linear import EPSILON, length
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Mask, Vector

_FIRST = 1e-6
"""The relative step while nothing is known."""
_LONGEST = 0.2
"""No step exceeds this share of L."""
_TINY = 1e-100
_GOLDEN = 0.6180339887498949
_DRIFT = 30.0
"""Noise may be absolute or relative, so it is measured again when the values change by this factor."""


def unrelated(count: int) -> Vector:
    """Numbers of either sign and a size near 1, no few of which cancel."""
    mix = (np.arange(1, count + 1) * _GOLDEN) % 1
    return (0.5 + mix) * np.where((7 * mix) % 1 < 0.5, 1, -1)


def grain(objective: Objective, point: Vector) -> Vector:
    """How far the model's input format may round each free parameter, near this point."""
    quantize = objective.problem.quantize
    if quantize is None:
        return np.zeros(len(objective.free))
    nearby = [point * (1 + 0.07 * share) for share in unrelated(8)]
    rounding: Vector = np.max([np.abs(quantize(other) - other) for other in nearby], axis=0)
    return rounding[objective.free]


def _median(values: Vector) -> float:
    """The lower one, of an even number."""
    return float(sorted(values.tolist())[(len(values) - 1) // 2])


class Scales:
    """What the fit has learnt of the model's scales. All vectors are over the free parameters."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        start = np.abs(objective.start[objective.free])
        self.typical: Vector = np.where(start > _TINY, start, 1.0)
        self.norms: Vector = np.zeros(len(start))
        """c; 0 where it is unknown, or lost in the noise."""
        self.least: Vector = np.zeros(len(start))
        """Shorter steps than these got no answer from the model."""
        self.straight: Vector | float = 0.0
        """How far the model should stay linear in each parameter, by the last step."""
        self.magnitude = 0.0
        """The length of the weighted model, or of the data if that is more."""
        self.noise = 0.0
        """e, at the latest point."""
        self.relative_noise = 0.0
        """e over the magnitude, where that is more than floating point explains."""
        self.measured_at: Vector | None = None
        self.observed = length(objective.weighted(objective.observed))
        self._whole: Vector = np.full(len(start), np.inf)
        self._bends: tuple[Vector, Vector] | None = None
        self._values = self._rounding = 0.0
        self._cancelling = 1.0
        """How many times larger than the model its terms are."""
        self._grit = 0.0
        """The measured noise over the change along the probes: about 1e-10 for a smooth model."""
        self._spacing: Vector | None = None
        self._then: tuple[float, float] | None = None
        """The length of the values, and the magnitude, where the noise was measured."""

    def inherit(self, earlier: "Scales") -> None:
        """Go on from a fit of the same model with other weights."""
        self.typical, self._bends, self.least = earlier.typical, earlier._bends, earlier.least
        self.relative_noise, self.measured_at = earlier.relative_noise, earlier.measured_at
        self._grit = earlier._grit

    def visit(self, here: Point, norms: Vector) -> None:
        objective = self.objective
        values = np.abs(here.parameters[objective.free])
        terms = norms * values
        self.norms, self._values = norms, length(objective.weighted(here.evaluation.values))
        # A model that returns residuals tends to 0, but the terms that cancel in it do not.
        usual = self.observed or _median(norms * np.maximum(values, np.minimum(self.typical, 1)))
        self.magnitude = max(self._values, usual)
        self._whole = self.magnitude / norms if self.magnitude else np.full(len(norms), np.inf)
        self._cancelling = max(_median(terms) / (self.magnitude or 1), 1.0)
        self._rounding = max(EPSILON * math.hypot(self._values, length(terms)), _TINY**1.5)
        self.noise = max(self._rounding, self.relative_noise * self.magnitude)

    def hear(self, point: Vector, noise: float, change: float, spacing: Vector | None) -> None:
        """Take a measurement at the point last visited. `spacing` is given if it might have been too wide."""
        self.measured_at, self._then = point, (self._values, self.magnitude)
        if noise < np.inf:
            real = noise > 3 * self._rounding
            self.relative_noise = noise / max(self.magnitude, change) if real else 0.0
            self._grit, self._spacing = noise / (change or noise) if real else 0.0, spacing
            self.noise = max(self._rounding, self.relative_noise * self.magnitude)

    def bend(self, point: Vector, bends: Vector) -> None:
        """Take a measurement of L; NaN where there is none."""
        self._bends = point[self.objective.free], bends

    @property
    def rough(self) -> bool:
        """Whether the noise is far above that of floating point."""
        return self._grit > 1e-5

    @property
    def smooth(self) -> bool:
        """Whether the probes showed neither noise nor a bend that would spoil a one-sided difference."""
        hidden = self._then is not None and self._then[1] > 1e4 * self.magnitude
        return self.measured_at is not None and self._grit < 1e-7 and not hidden

    def outdated(self, point: Vector) -> bool:
        """Whether the values have drifted since the noise was measured, or a bend now explains it."""
        if self._then is not None and self.measured_at is not point:
            if self._grit > 1e-8 and self._values > _DRIFT * self._then[0]:
                return True
            if self.rough and self._values < self._then[0] / _DRIFT:
                return True
        if self._grit < 1e-7 or self._spacing is None:
            return False
        third = self.norms * self._spacing * (self._spacing / self.lengths(point)) ** 2
        if self.noise > third.max():
            return False
        self.hear(point, 0.0, 0.0, None)
        return True

    def far(self, point: Vector) -> bool:
        """Whether the noise was measured too far away to judge a minimum here."""
        if self.measured_at is None:
            return True
        if self.smooth and not self.relative_noise:
            return False
        moves = np.abs(point - self.measured_at)[self.objective.free]
        return bool((moves > 0.1 * self.lengths(point)).any())

    def sizes(self, point: Vector) -> Vector:
        return np.maximum(np.abs(point[self.objective.free]), self.typical)

    def units(self, point: Vector) -> Vector:
        """The scaling of the trust region: each parameter's value, within limits that its column sets."""
        values, whole = np.abs(point[self.objective.free]), self._whole
        units = np.maximum(values, np.minimum(0.5 * whole, self.typical))
        return np.maximum(np.minimum(units, 10 * self._cancelling * whole), self.straight)

    def lengths(self, point: Vector) -> Vector:
        """L."""
        sizes, whole = self.sizes(point), self._whole
        if self._bends is None:
            return np.minimum(sizes, whole)
        where, bends = self._bends
        bends = np.maximum(bends, 0.1 * np.abs(point[self.objective.free] - where))
        measured = np.minimum(bends, np.where(whole < np.inf, whole, sizes))
        return np.where(np.isnan(bends), np.minimum(sizes, whole), measured)

    def steps(self, point: Vector, two_sided: bool) -> Vector:
        objective, lengths = self.objective, self.lengths(point)
        share = self.noise / (self.norms * lengths)
        best = np.cbrt(2 * share) if two_sided else np.sqrt(3 * share)
        steps = lengths * np.where(self.norms > 0, np.minimum(best, _LONGEST), _FIRST)
        given = objective.steps[objective.free]
        steps = np.where(np.isnan(given), np.maximum(steps, self.least), given)
        return np.maximum(steps, self.finest(point))

    def finest(self, point: Vector) -> Vector:
        """The shortest steps that should change what the model sees."""
        spacing: Vector = np.spacing(np.abs(point[self.objective.free]))
        return 8 * spacing + 1.5 * grain(self.objective, point)

    def spacing(self, point: Vector) -> Vector:
        """For the noise probes: wide enough to cross a printed digit, too narrow for a third derivative."""
        # Parameters that are each linear may multiply one another, and the probes move them all.
        lengths = np.minimum(self.lengths(point), self.sizes(point))
        wanted = np.clip(self.steps(point, False), 1e-5 * lengths, 0.01 * lengths)
        return np.maximum(wanted, 2 * self.finest(point))

    def blur(self, point: Vector, steps: Vector, two_sided: Mask | bool) -> Vector:
        """The share by which differences with these steps are wrong."""
        noise, reach = self.noise / (steps * self.norms), steps / self.lengths(point)
        blur = np.where(two_sided, 0.7 * noise + reach**2 / 6, 1.4 * noise + reach / 2)
        return np.where(self.norms > 0, np.minimum(blur, 1.0), 1.0)
