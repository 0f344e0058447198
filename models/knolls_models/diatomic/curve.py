"""A potential surveyed on a fixed ladder of distances, from which every calculation picks its grid."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from knolls_models.diatomic.units import KINETIC
from knolls_models.errors import EvaluationError
from knolls_solver.problem import Matrix, Vector

NEAREST = 0.01
FARTHEST = 1e4
RUNG = 1 / 512
"""The ladder's step in ln r."""
CEILING = 1e12
"""A higher potential is as good as infinite."""
SMALLEST_STEP = 1e-4
ASIDE = 1e-12
"""The relative distance from a step at which the values on its two sides are taken."""


class Curve:
    """`r` and `values` are the survey. It begins at a wall, inside which the pair never comes.

    `steps` are the distances at which the potential jumps. A grid needs an edge at each.
    """

    def __init__(self, potential: Callable[[Vector], ArrayLike], reduced_mass: float, core: float) -> None:
        self._potential = potential
        self.kinetic = KINETIC / reduced_mass
        self._survey(max(core, NEAREST), _wall)
        if self.r[0] == NEAREST and self.values[0] == self.values.min() < self.values[-1]:
            raise EvaluationError("the potential has no repulsive wall. Give it one, or a `core` radius.")
        if len(self.steps) and (self.values[self.r < self.steps[0]] == CEILING).all():
            self._survey(self.steps[0] * (1 + ASIDE), lambda _: 0)

    def __call__(self, r: Vector) -> Vector:
        return _checked(r, self._raw(r.ravel()).reshape(r.shape))

    def across(self, nodes: Matrix) -> Matrix:
        """At the nodes of elements, where one that ends at a step has the value on its own side."""
        if len(self.steps):
            nodes = nodes * (1 + ASIDE * np.linspace(1, -1, nodes.shape[1]))
        return self(nodes)

    def _survey(self, first: float, find_wall: Callable[[Vector], int]) -> None:
        r = first * np.exp(np.arange(0, np.log(FARTHEST / first), RUNG))
        values = self._raw(r)
        wall = find_wall(values)
        self.r, self.values = r[wall:], _checked(r[wall:], values[wall:])
        self.steps = self._find_steps()

    def _find_steps(self) -> Vector:
        """Bisect each rung that rises or falls far more than its neighbours, and see if the jump stays."""
        change = np.abs(np.diff(self.values))
        beside = np.pad(change, 1)
        least = np.maximum(2 * (beside[:-2] + beside[2:]), SMALLEST_STEP)
        rungs = np.flatnonzero(change > np.maximum(least, 1e-6 * np.abs(self.values[1:])))
        if not len(rungs):
            return np.empty(0)
        low, high = self.r[rungs], self.r[rungs + 1]
        inner, outer = self.values[rungs], self.values[rungs + 1]
        for _ in range(44):
            middle = (low + high) / 2
            value = self(middle)
            beyond = np.abs(value - inner) > np.abs(value - outer)
            low, inner = np.where(beyond, [low, inner], [middle, value])
            high, outer = np.where(beyond, [middle, value], [high, outer])
        return np.asarray(high[np.abs(outer - inner) > change[rungs] / 2])

    def _raw(self, r: Vector) -> Vector:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(self._potential(r.copy()), dtype=float), r.shape)
        return values.clip(max=CEILING)


def _wall(values: Vector) -> int:
    """The highest point inside the well. Many fitted forms turn over there, and fall without limit."""
    middle = values[1:-1]
    minima = 1 + np.flatnonzero((middle < values[:-2]) & (middle < values[2:]) & np.isfinite(middle))
    if len(minima):
        inside = np.nan_to_num(values[: minima[np.argmin(values[minima])]], nan=-np.inf)
        return len(inside) - 1 - int(np.argmax(inside[::-1]))
    highest = int(np.argmax(np.nan_to_num(values, nan=-np.inf)))
    return highest if values[highest] > values[-1] + SMALLEST_STEP else 0


def _checked(r: Vector, values: Vector) -> Vector:
    if (bad := ~np.isfinite(values)).any():
        raise EvaluationError(
            f"the potential is {values[bad][0]} at r = {r[bad][0]:.4g} A. Bound the parameters to where it "
            "is defined, or give a `core` radius."
        )
    return values
