"""Step rules: each chooses the damping lambda, and learns from how the step fared."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from knolls_solver.linear import Linearisation
from knolls_solver.problem import Vector

_FIRST_RADIUS = 0.3
_LADDER = (2.5, 0.4, 6, 0.15, 16, 1.6, 0.05, 50, 0.65, 4, 0.01)
"""The radii of a wide round over the trusted one, the likeliest first."""
_FARTHEST = 10.0
"""The largest of those radii."""


class StepRule(Protocol):
    @property
    def plain(self) -> bool:
        """Whether steps must be just those of the textbook: unscaled, straight, each on a new Jacobian."""

    def dampings(self, linear: Linearisation) -> Iterator[float]:
        """The lambda to try, and then others for idle workers."""

    def update(self, linear: Linearisation, step: Vector, fall: float) -> None:
        """Learn that `step` lowered chi2 by `fall`, which is -inf if the model failed."""

    def restart(self, radius: float | None = None) -> None:
        """Forget the failed steps of a Jacobian that a better one has replaced; or trust `radius`."""


class TrustRegion:
    """Keeps the scaled step within a radius that follows the success of the linear model."""

    plain = False

    def __init__(self, most: float = np.inf) -> None:
        self._most = most
        self.radius = 0.0

    def dampings(self, linear: Linearisation) -> Iterator[float]:
        self.radius = self.radius or _FIRST_RADIUS * len(linear.scale) ** 0.5
        self.radius = min(self.radius, self._most)
        yield (first := linear.damping_for(self.radius))
        tried = {first}
        base = min(self.radius, float(np.linalg.norm(linear.components())))
        for factor in _LADDER:
            damping = linear.damping_for(min(base * factor, self._most, max(base, _FARTHEST)))
            if damping not in tried:
                tried.add(damping)
                yield damping

    def update(self, linear: Linearisation, step: Vector, fall: float) -> None:
        length, gain = float(np.linalg.norm(step / linear.scale)), linear.gain(step)
        if not fall > 0.25 * gain:
            self.radius = min(self.radius, length) * (0.5 if fall > -gain else 0.3)
        elif fall > 0.75 * gain:
            self.radius = max(min(2 * length, len(step) ** 0.5), min(self.radius, _FIRST_RADIUS))
        else:
            self.radius = length

    def restart(self, radius: float | None = None) -> None:
        self.radius = radius or max(self.radius, _FIRST_RADIUS)


class Fletcher:
    """Fletcher's rule (1971), as in I-NoLLS. Lambda is in the parameters' own units, and enters squared."""

    plain = True

    def __init__(self, damping: float = 0.0, cutoff: float = 0.75**0.5) -> None:
        self.damping = damping
        self.cutoff = cutoff
        """A lambda that falls below this becomes 0."""

    def dampings(self, linear: Linearisation) -> Iterator[float]:
        yield self.damping

    def update(self, linear: Linearisation, step: Vector, fall: float) -> None:
        gain = linear.gain(step)
        if fall > 0.75 * gain:
            halved = self.damping / 2**0.5
            self.damping = halved if halved >= self.cutoff else 0.0
        elif not fall >= 0.25 * gain and linear.rank:
            # A parabola along the step has its minimum at 1 / factor of it.
            slope = float(linear.reduced.rotated @ (linear.reduced.factor @ step))
            factor = min(max(2 - fall / slope, 2.0), 10.0) if slope > 0 and fall > -np.inf else 10.0
            if not self.damping:
                spread = linear.vectors[:, : linear.rank] / linear.singular_values[: linear.rank]
                self.damping = self.cutoff = 1 / float(np.linalg.norm(spread, axis=1).max())
                factor /= 2
            self.damping *= factor**0.5

    def restart(self, radius: float | None = None) -> None:
        self.damping = 0.0
