"""The energies as they are published: rounded, and tuned so that single lines are reproduced."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal, localcontext

import numpy as np

from knolls_models.levels.network.arrays import Floats, Indices
from knolls_models.levels.result import Levels
from knolls_models.levels.rounding import at_place, last_place

_EXACT = Context(prec=200, rounding=ROUND_HALF_UP)
# The digits of a level that is fixed exactly and has no line.
_PLACE_WITHOUT_LINES = -6


@dataclass(frozen=True)
class Published:
    """`changes` is the published energy less the optimised one; `tuned` marks those with one more digit."""

    energies: list[str]
    places: Indices
    changes: Floats
    tuned: Indices


def publish(levels: Levels, threshold: float, tune: bool) -> Published:
    """Decimal arithmetic keeps the digits of an energy that has more than a float holds."""
    usual = _places(levels, threshold)
    places = usual.copy()
    hanging = _hanging(levels) if tune else []
    for level, parent, _ in hanging:
        if usual[level] < usual[parent] and parent != levels.groups[0].origin:
            places[parent] = usual[parent] - 1
    with localcontext(_EXACT):
        pairs = zip(levels.energies.tolist(), levels.remainders.tolist(), strict=True)
        exact = [Decimal(energy) + Decimal(remainder) for energy, remainder in pairs]
        shown = list(map(_at_place, exact, places.tolist()))
        for level, parent, line in hanging:
            interval = exact[level] - exact[parent]
            place = int(last_place(levels.lines.uncertainty[line], threshold))
            shown[level] = _at_place(shown[parent] + interval, int(places[level]))
            if _at_place(shown[level] - shown[parent], place) != _at_place(interval, place):
                places[level] = min(places[level], usual[level] - 1)
                shown[level] = _at_place(shown[parent] + interval, int(places[level]))
        changes = np.array([float(after - before) for after, before in zip(shown, exact, strict=True)])
        return Published([f"{energy + 0:f}" for energy in shown], places, changes, usual - places)


def _at_place(value: Decimal, place: int) -> Decimal:
    # The first rounding removes the binary noise around a decimal half.
    return value.quantize(Decimal(f"1e{place - 6}")).quantize(Decimal(f"1e{place}"))


def _places(levels: Levels, threshold: float) -> Indices:
    """By the least of a level's uncertainties, as that is printed.

    Ritz values are differences of the rounded energies, so no last digit may exceed a Ritz uncertainty.
    """
    least, lines = levels.least_uncertainty, levels.lines
    best = np.full(len(least), np.inf)
    for ends in (lines.lower, lines.upper):
        np.minimum.at(best, ends, np.where(lines.ritz_error > 0, lines.ritz_error, np.inf))
    least = np.where(np.isfinite(least), least, best)
    printed = at_place(least, last_place(least, threshold))
    places = last_place(printed, threshold, _PLACE_WITHOUT_LINES)
    return np.minimum(places, last_place(best, 10 - 1e-6, places))


def _hanging(levels: Levels) -> list[tuple[int, int, int]]:
    """(level, parent, line) for each level that hangs from the network by one line, parents first."""
    lines = levels.lines
    fitted = np.flatnonzero(lines.weight > 0)
    ends = np.append(lines.lower[fitted], lines.upper[fitted])
    degrees = np.bincount(ends, minlength=len(levels.labels))
    degrees[np.array(levels.fixed) != ""] += 2
    # Where a level has one line left, the sum of its lines' numbers is that line.
    sums = np.zeros_like(degrees)
    np.add.at(sums, ends, np.tile(fitted, 2))
    leaves, found = np.flatnonzero(degrees == 1).tolist(), []
    for level in leaves:
        line = int(sums[level])
        parent = int(lines.lower[line] + lines.upper[line]) - level
        found.append((level, parent, line))
        sums[parent] -= line
        degrees[parent] -= 1
        if degrees[parent] == 1:
            leaves.append(parent)
    return found[::-1]
