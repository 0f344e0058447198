"""Where the search stands, and the way back if that is above the lowest point that it has seen.

A long step along a curved valley ends up on its wall, from where the next step falls far ahead of the start.
So chi2 may rise for a few steps, under a watchdog (Chamberlain, Powell, Lemarechal and Pedersen, 1982).
"""

from knolls_solver.differences import Slopes, Stencil
from knolls_solver.objective import Point

STRIDES = 4
"""The steps that may pass without a new lowest point, or a steep fall towards it."""


class Position:
    def __init__(self, here: Point, slopes: Slopes | None, stencil: Stencil | None) -> None:
        self.here = here
        self.slopes = slopes
        """The Jacobian at `here`, or too near it to differ."""
        self.stale = False
        """Whether it is the latter, and so good for a verdict but not for a step."""
        self.stencil = stencil
        """The points that were planned for it."""
        self._refuge: tuple[Point, Slopes | None] | None = None
        self._strides = self._barred = self._retreats = 0

    @property
    def best(self) -> tuple[Point, Slopes | None]:
        return self._refuge or (self.here, self.slopes)

    @property
    def astray(self) -> bool:
        return self._refuge is not None

    @property
    def overdue(self) -> bool:
        return self._strides >= STRIDES

    @property
    def may_leap(self) -> bool:
        return not self._barred and self._strides < STRIDES - 1

    def move(self, there: Point, stencil: Stencil | None = None, flutter: float = 0.0) -> None:
        """chi2 may rise by `flutter` unwatched."""
        best = self.best
        self._refuge = best if there.chi2 > best[0].chi2 + flutter else None
        falling = there.chi2 - best[0].chi2 < 0.2 * (self.here.chi2 - best[0].chi2)
        self._strides = self._strides + (not falling) if self._refuge else 0
        self._barred = max(self._barred - 1, 0)
        self.here, self.slopes, self.stencil, self.stale = there, None, stencil, False

    def notice(self, other: Point, flutter: float) -> None:
        """Remember a point that was passed over, if it is the lowest."""
        if other.chi2 < self.best[0].chi2 - flutter:
            self._refuge, self._strides = (other, None), 0

    def retreat(self) -> None:
        """Go back, and leap no more for a while that doubles each time."""
        self.here, self.slopes = self.best
        self._retreats += self._strides > 0
        self._barred = 2**self._retreats
        self.stencil, self._refuge, self._strides = None, None, 0
