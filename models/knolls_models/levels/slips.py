"""Labels that look like slips of the pen for other labels."""

import re
from collections import defaultdict

import numpy as np

from knolls_models.levels.result import Levels

_FEW_LINES = 2
_SAME_ENERGY = 4.0
# On each side of a level, by energy.
_NEIGHBOURS = 20
_LOOK_ALIKES = str.maketrans("OoIl,", "0011.")


def slips(levels: Levels) -> dict[int, int]:
    """For each doubtful level, the level that was probably meant.

    A slip makes a new level with one line or two. Its label differs from another only in case, spacing or
    look-alike characters, or by one keystroke. And it has that level's energy, or is cut off from it.
    """
    labels, lines = levels.labels, levels.lines
    ends = np.append(lines.lower, lines.upper)
    uses = np.bincount(ends, minlength=len(labels)).tolist()
    fitted = np.bincount(ends, np.tile(lines.weight > 0, 2), len(labels)).tolist()
    rare = [level for level, count in enumerate(fitted) if count <= _FEW_LINES]
    by_outline = defaultdict(list)
    for level, label in enumerate(labels if rare else ()):
        by_outline[_outline(label)].append(level)
    energies, groups = levels.energies.tolist(), levels.group.tolist()
    spreads = np.nan_to_num(np.fmax(levels.d1, levels.d3)).tolist()
    place = [group if levels.groups[group].floating else -1 for group in groups]
    distinct = _distinct(levels, set(rare))

    def coincide(one: int, other: int) -> bool:
        return abs(energies[one] - energies[other]) <= _SAME_ENERGY * (spreads[one] + spreads[other])

    found = {}
    for level in rare:
        # Labels such as 3p and 3P are both right if the lines put them far apart.
        meant = [
            other
            for other in by_outline[_outline(labels[level])][:_NEIGHBOURS]
            if place[other] != place[level]
            or coincide(level, other)
            or labels[other].split() == labels[level].split()
        ]
        meant += [
            other
            for other in range(max(level - _NEIGHBOURS, 0), min(level + _NEIGHBOURS + 1, len(labels)))
            if place[other] == place[level]
            and coincide(level, other)
            and uses[other] > uses[level]
            and _one_keystroke(labels[level], labels[other])
        ]
        meant = [other for other in meant if (uses[other], -other) > (uses[level], -level)]
        if meant := [other for other in meant if (level, other) not in distinct]:
            found[level] = max(meant, key=uses.__getitem__)
    return found


def _outline(label: str) -> str:
    bare = re.sub(r"[\s_]", "", label).translate(_LOOK_ALIKES).casefold()
    return re.sub(r"(?<!\d)0+(?=\d)", "", bare)


def _one_keystroke(one: str, other: str) -> bool:
    """One character changed, added or lost, or two neighbours exchanged."""
    start = next(
        (k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other))
    )
    one, other = one[start:], other[start:]
    exchanged = one[1:2] + one[:1] + one[2:]
    return one[1:] == other[1:] or one[1:] == other or one == other[1:] or exchanged == other


def _distinct(levels: Levels, rare: set[int]) -> set[tuple[int, int]]:
    """Pairs that the author knew to be two: they share a line, or are the parts of an unresolved one."""
    lines = levels.lines
    pairs: set[tuple[int, int]] = set()
    by_value = defaultdict(list)
    for lower, upper, value in zip(
        lines.lower.tolist(), lines.upper.tolist(), lines.observed.tolist(), strict=True
    ):
        by_value[value].append((lower, upper))
        if lower in rare or upper in rare:
            pairs |= {(lower, upper), (upper, lower)}
    for parts in by_value.values():
        if 1 < len(parts) <= _NEIGHBOURS:
            pairs |= {pair for one in parts for other in parts for pair in zip(one, other, strict=True)}
    return pairs
