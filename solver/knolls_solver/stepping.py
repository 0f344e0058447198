"""Difference steps that suit each parameter's scale and the model's noise.

Let e be the length of the noise, c that of a Jacobian column, and L the change of the parameter over which
the column itself changes. A difference with step h is wrong by this share:

    one-sided   1.4 e / (h c) + h / (2 L)
    two-sided   0.7 e / (h c) + (h / L)^2 / 6

Two-sided differences measure L. Until then it is the parameter's size, or if that is less, the change that
would alter the model by its whole size, as for a narrow peak far from 0.
"""

import numpy as np

from knolls_solver.linear import EPSILON
from knolls_solver.noise import grain
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Vector

_FIRST = 1e-6
"""The relative step while nothing is known."""
_LONGEST = 0.1
"""No step exceeds this share of L."""


class Scales:
    """What the fit has learnt of the model's scales. All vectors are over the free parameters."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        start = np.abs(objective.start[objective.free])
        self.typical: Vector = np.where(start > 0, start, 1.0)
        self.norms: Vector = np.zeros(len(start))
        """c; 0 where it is unknown, or lost in the noise."""
        self.bends: Vector = np.full(len(start), np.nan)
        """L, where it was measured."""
        self.least: Vector = np.zeros(len(start))
        """Shorter steps than these got no answer from the model."""
        self.magnitude = 0.0
        """The length of the weighted model."""
        self.noise = 0.0
        """e, at the latest point."""
        self.rounding = 0.0
        """The part of e that floating point alone explains."""
        self.relative_noise = 0.0
        self.measured_at: Vector | None = None
        self._values = 0.0
        self._observed = float(np.linalg.norm(objective.observed[objective.rows] * objective.weights))

    def inherit(self, earlier: "Scales") -> None:
        """Go on from a fit of the same model with other weights."""
        self.typical, self.bends, self.least = earlier.typical, earlier.bends, earlier.least
        self.relative_noise, self.measured_at = earlier.relative_noise, earlier.measured_at

    def visit(self, here: Point, norms: Vector) -> None:
        objective = self.objective
        weighted = here.evaluation.values[objective.rows] * objective.weights
        terms = norms * np.abs(here.parameters[objective.free])
        self.norms, self._values = norms, max(float(weighted @ weighted) ** 0.5, 1e-300)
        # A model that returns residuals tends to 0, but the terms that cancel in it do not.
        self.magnitude = max(self._values, self._observed or float(np.median(terms)))
        self.rounding = EPSILON * float(np.hypot(self._values, float(terms @ terms) ** 0.5))
        self.noise = max(self.rounding, self.relative_noise * self._values)

    def hear(self, point: Vector, noise: float) -> None:
        """Take a measurement of the noise at the point last visited."""
        self.measured_at = point
        if not np.isnan(noise):
            self.relative_noise = noise / self._values if noise > 3 * self.rounding else 0.0
            self.noise = max(self.rounding, self.relative_noise * self._values)

    def sizes(self, point: Vector) -> Vector:
        return np.maximum(np.abs(point[self.objective.free]), self.typical)

    def lengths(self, point: Vector) -> Vector:
        """L."""
        whole = np.where(self.norms > 0, self.magnitude / self.norms, np.inf)
        sizes = self.sizes(point)
        whole = np.where(whole > 0, whole, sizes)
        measured = np.minimum(self.bends, np.where(whole < np.inf, whole, sizes))
        return np.where(np.isnan(self.bends), np.minimum(sizes, whole), measured)

    def steps(self, point: Vector, two_sided: bool) -> Vector:
        objective, lengths = self.objective, self.lengths(point)
        share = self.noise / (self.norms * lengths)
        best = np.cbrt(2 * share) if two_sided else np.sqrt(3 * share)
        steps = lengths * np.where(self.norms > 0, np.minimum(best, _LONGEST), _FIRST)
        given = objective.steps[objective.free]
        steps = np.where(np.isnan(given), np.maximum(steps, self.least), given)
        return np.maximum(steps, self.finest(point))

    def finest(self, point: Vector) -> Vector:
        """The shortest steps that are sure to change what the model sees."""
        return 8 * np.spacing(np.abs(point[self.objective.free])) + 3 * grain(self.objective, point)

    def spacing(self, point: Vector) -> Vector:
        """For the noise probes: wide enough to cross a printed digit, too narrow for a third derivative."""
        return np.maximum(1e-5 * self.lengths(point), self.steps(point, False))

    def blur(self, point: Vector, steps: Vector, two_sided: np.ndarray | bool) -> Vector:
        """The share by which differences with these steps are wrong."""
        noise, reach = self.noise / (steps * self.norms), steps / self.lengths(point)
        blur = np.where(two_sided, 0.7 * noise + reach**2 / 6, 1.4 * noise + reach / 2)
        return np.where(self.norms > 0, np.minimum(blur, 1.0), 1.0)
