"""What ties each group of levels to the ground level: virtual lines, from the user or from the program."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knolls_models.levels.lines import LineList
from knolls_models.levels.network.arrays import Floats, Indices, Mask
from knolls_models.levels.network.tree import components
from knolls_models.levels.observations import Observations


class Tie(NamedTuple):
    """A virtual line, which holds `level` at `interval` above `reference`."""

    reference: int
    level: int
    interval: float
    sigma: float
    by_user: bool


@dataclass(frozen=True)
class Anchors:
    """A group is joined by lines and by fixed intervals; the ground level's is number 0, then by size.

    `origins` has each group's lowest fixed level. A `floating` group's place above the ground is unknown.
    """

    ground: int
    ground_energy: float
    ties: list[Tie]
    groups: Indices
    origins: Indices
    floating: Mask


def anchor(line_list: LineList, seen: Observations, energies: Floats) -> Anchors:
    """Tie every group down. `energies` need only tell which level is the lowest of each."""
    numbers, count = seen.numbers, len(seen.numbers)
    ties = [
        Tie(numbers[level.reference], numbers[level.label], level.energy, level.uncertainty, True)
        for level in line_list.fixed
        if level.reference is not None and not level.fallback
    ]
    leaders = components(
        count,
        np.array([*seen.lower[seen.fitted], *(tie.reference for tie in ties)], np.intp),
        np.array([*seen.upper[seen.fitted], *(tie.level for tie in ties)], np.intp),
    ).tolist()
    sizes = np.bincount(leaders, minlength=count)
    lowest = {leaders[level]: level for level in np.argsort(energies, kind="stable")[::-1].tolist()}
    ground = lowest[int(sizes.argmax())] if line_list.ground is None else numbers[line_list.ground]

    placed = [level for level in line_list.fixed if level.reference is None]
    zero = next((level.energy for level in placed if numbers[level.label] == ground), 0.0)
    origins = {leaders[ground]: ground}
    for level in sorted(
        placed, key=lambda level: (level.fallback, level.uncertainty == math.inf, level.energy)
    ):
        number = numbers[level.label]
        if number != ground and not (level.fallback and leaders[number] in origins):
            known = math.isfinite(level.uncertainty)
            ties.append(Tie(ground, number, level.energy - zero, level.uncertainty if known else 0.0, known))
            origins.setdefault(leaders[number], number)
    for leader, number in lowest.items():
        if leader not in origins:
            ties.append(Tie(ground, number, -zero, 0.0, False))
            origins[leader] = number

    ranked = sorted(origins, key=lambda leader: (leader != leaders[ground], -sizes[leader], leader))
    ranks = {leader: rank for rank, leader in enumerate(ranked)}
    groups = np.array([ranks[leader] for leader in leaders], np.intp)
    floating = np.zeros(len(ranked), bool)
    floating[[groups[tie.level] for tie in ties if not tie.by_user]] = True
    return Anchors(ground, zero, ties, groups, np.array([origins[leader] for leader in ranked]), floating)
