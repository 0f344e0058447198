"""Labels that look like slips of the pen for other labels."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from knolls_models.levels.result import Levels

_FEW_LINES = 2
# Two energies are the same within so many uncertainties. That means little if a crowd of levels has it.
_SAME_ENERGY = 4.0
_CROWD = 4
# How many levels are compared with one, and how many parts of a blend with each other.
_NEIGHBOURS = 20
_LOOK_ALIKES = str.maketrans("OoIl,", "0011.")


def slips(levels: Levels) -> dict[int, int]:
    """For each doubtful level, the level that was probably meant, which is the one with more lines."""
    lines = levels.lines
    uses = np.bincount(np.append(lines.lower, lines.upper), minlength=len(levels.labels)).tolist()
    pairs = [
        (level, other)
        for level, other in [*_look_alikes(levels), *_mistyped(levels, uses)]
        if (uses[other], -other) > (uses[level], -level)
    ]
    distinct = _distinct(levels, {level for level, _ in pairs}) if pairs else set()
    pairs.sort(key=lambda pair: (pair[0], uses[pair[1]]))
    return dict(pair for pair in pairs if pair not in distinct)


def _frames(levels: Levels) -> list[int]:
    """Energies can be compared only within one frame: a floating group, or all the other groups."""
    return [group if levels.groups[group].floating else -1 for group in levels.group.tolist()]


def _reaches(levels: Levels) -> list[float]:
    reaches: list[float] = (_SAME_ENERGY * np.nan_to_num(np.fmax(levels.d1, levels.d3))).tolist()
    return reaches


def _look_alikes(levels: Levels) -> Iterator[tuple[int, int]]:
    """Labels that differ only in case, spacing or look-alike characters.

    3p and 3P are both right if the lines put them far apart.
    """
    labels, energies = levels.labels, levels.energies.tolist()
    frames, reaches = _frames(levels), _reaches(levels)
    by_outline = defaultdict(list)
    for level, label in enumerate(labels):
        by_outline[_outline(label)].append(level)
    for alike in by_outline.values():
        for level in alike if len(alike) > 1 else ():
            for other in alike[:_NEIGHBOURS]:
                if (
                    frames[other] != frames[level]
                    or abs(energies[level] - energies[other]) <= reaches[level] + reaches[other]
                    or labels[other].split() == labels[level].split()
                ):
                    yield level, other


def _mistyped(levels: Levels, uses: list[int]) -> Iterator[tuple[int, int]]:
    """A level with a line or two, at the energy of one whose label is one keystroke away."""
    labels, energies = levels.labels, levels.energies.tolist()
    frames, reaches = _frames(levels), _reaches(levels)
    for level in (level for level, count in enumerate(uses) if count <= _FEW_LINES):
        around = range(max(level - _NEIGHBOURS, 0), min(level + _NEIGHBOURS + 1, len(labels)))
        gaps = {
            other: abs(energies[other] - energies[level])
            for other in around
            if frames[other] == frames[level]
        }
        for other, gap in gaps.items():
            reach = reaches[level] + reaches[other]
            if (
                gap <= reach
                and uses[other] > uses[level]
                and _one_keystroke(labels[level], labels[other])
                and sum(abs(energies[third] - energies[other]) <= reach for third in gaps) <= _CROWD
            ):
                yield level, other


def _outline(label: str) -> str:
    bare = re.sub(r"[\s_]", "", label).translate(_LOOK_ALIKES).casefold()
    return re.sub(r"(?<!\d)0+(?=\d)", "", bare)


def _one_keystroke(one: str, other: str) -> bool:
    """One character changed, added or lost, or two neighbours exchanged."""
    differences = (k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    start = next(differences, min(len(one), len(other)))
    one, other = one[start:], other[start:]
    exchanged = one[1:2] + one[:1] + one[2:]
    return one[1:] == other[1:] or one[1:] == other or one == other[1:] or exchanged == other


def _distinct(levels: Levels, doubtful: set[int]) -> set[tuple[int, int]]:
    """Pairs that the author knew to be two: they share a line, or are the parts of an unresolved one."""
    lines = levels.lines
    own = np.isin(lines.lower, list(doubtful)) | np.isin(lines.upper, list(doubtful))
    some = own | np.isin(lines.observed, lines.observed[own])
    pairs: set[tuple[int, int]] = set()
    by_value = defaultdict(list)
    for lower, upper, value in zip(
        *(a[some].tolist() for a in (lines.lower, lines.upper, lines.observed)), strict=True
    ):
        by_value[value].append((lower, upper))
        pairs |= {(lower, upper), (upper, lower)}
    for parts in by_value.values():
        del parts[_NEIGHBOURS:]
        pairs |= {pair for one in parts for other in parts for pair in zip(one, other, strict=True)}
    return pairs
