"""The outcome of an optimisation. Everything is in cm-1, and what is undetermined is NaN."""

from dataclasses import dataclass, fields

import numpy as np

from knolls_models.levels.lines import LineList
from knolls_models.levels.network.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Group:
    """Levels that lines join. `origin` is the lowest fixed one; if `floating`, the program has fixed it."""

    origin: int
    floating: bool
    levels: int
    lines: int
    rss: float
    dof: int


@dataclass(frozen=True)
class Transitions:
    """Arrays with one entry a line. `lower` and `upper` count the levels from 0.

    `uncertainty` is the measured one, raised for a part of a blend, and `weight` is that part. `deviation`
    is the observed value less what all the other lines give, and `score` is that in units of its own
    uncertainty; both are NaN for a line that nothing checks. A `swapped` line agrees with the others only if
    its levels change places. A `single` line is the only one that defines a level.
    """

    lower: Indices
    upper: Indices
    observed: Floats
    uncertainty: Floats
    weight: Floats
    ritz: Floats
    ritz_error: Floats
    residual: Floats
    deviation: Floats
    score: Floats
    swapped: Mask
    single: Mask

    def __getitem__(self, part: slice) -> "Transitions":
        return Transitions(*(getattr(self, field.name)[part] for field in fields(self)))


@dataclass(frozen=True)
class Levels:
    """Arrays with one entry a level, in the order of `labels`, which is by energy.

    `d1` is the uncertainty relative to the neighbours, `d2` to the ground level and `d3` to the origin of
    the level's group. In a floating group `d2` too is relative to the origin. `bases` has the uncertainties
    relative to each base level, and `shifts` the effect of each correlated group's possible shift.
    `counts` has the lines that define a level, under "lines", and those of them that are marked "B", "Q",
    "L" and "D". `fixed` is "user", "program" or "". `remainders` is what the floats in `energies` lose.
    """

    line_list: LineList
    labels: tuple[str, ...]
    energies: Floats
    remainders: Floats
    d1: Floats
    d2: Floats
    d3: Floats
    bases: dict[str, Floats]
    shifts: dict[int, Floats]
    numerical_error: Floats | None
    counts: dict[str, Indices]
    fixed: tuple[str, ...]
    group: Indices
    groups: tuple[Group, ...]
    lines: Transitions
    virtual_lines: Transitions

    @property
    def least_uncertainty(self) -> Floats:
        """The least of D1, D2 and D3 that is positive; infinite if there is none."""
        uncertainties = np.array([self.d1, self.d2, self.d3])
        least: Floats = np.where(uncertainties > 0, uncertainties, np.inf).min(axis=0)
        return least

    @property
    def rss(self) -> float:
        return sum(group.rss for group in self.groups)

    @property
    def dof(self) -> int:
        return sum(group.dof for group in self.groups)
