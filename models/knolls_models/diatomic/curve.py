"""A potential surveyed on a fixed ladder of distances, from which every calculation picks its grid."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from knolls_models.diatomic.units import KINETIC
from knolls_models.errors import EvaluationError
from knolls_solver.problem import Vector

NEAREST = 0.01
FARTHEST = 1e4
RUNG = 1 / 512
"""The ladder's step in ln r."""
CEILING = 1e12
"""A higher potential is as good as infinite."""


class Curve:
    """`r` and `values` are the survey. It begins at a wall, inside which the pair never comes."""

    def __init__(self, potential: Callable[[Vector], ArrayLike], reduced_mass: float, core: float) -> None:
        self._potential = potential
        self.kinetic = KINETIC / reduced_mass
        first = max(core, NEAREST)
        r = first * np.exp(np.arange(0, np.log(FARTHEST / first), RUNG))
        values = self._raw(r)
        wall = _wall(values)
        self.r, self.values = r[wall:], _checked(r[wall:], values[wall:])

    def __call__(self, r: Vector) -> Vector:
        return _checked(r, self._raw(r.ravel()).reshape(r.shape))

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
    return int(np.argmax(np.nan_to_num(values, nan=-np.inf)))


def _checked(r: Vector, values: Vector) -> Vector:
    if (bad := ~np.isfinite(values)).any():
        raise EvaluationError(
            f"the potential is {values[bad][0]} at r = {r[bad][0]:.4g} A. Bound the parameters to where it "
            "is defined, or give a `core` radius."
        )
    return values
