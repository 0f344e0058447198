"""Looking for mistakes in a line list: what step 2 of the paper's scenario does by hand."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knolls_models.levels.network.arrays import Floats, Indices
from knolls_models.levels.result import Levels
from knolls_models.levels.slips import slips

SUSPECT = 3.0
"""The score beyond which a line is suspect."""


class Subset(NamedTuple):
    """Fitted lines of one origin, with the mean and the rms of their normalised residuals."""

    name: str
    lines: Indices
    mean: float
    rms: float
    suspects: int


@dataclass(frozen=True)
class Review:
    """Lines and levels, by their places in the result.

    `suspects` are ranked, the worst first. `troubled` has the levels at least half of whose lines are
    suspect, each with the numbers of its suspect and of all its lines. `slips` has the level that was
    probably meant for each doubtful label. `sunken` levels lie below the ground level. The `subsets` divide
    the lines by `division`.
    """

    suspects: list[int]
    unchecked: list[int]
    swapped: list[int]
    troubled: list[tuple[int, int, int]]
    slips: dict[int, int]
    sunken: list[int]
    division: str
    subsets: list[Subset]


def review(levels: Levels) -> Review:
    lines = levels.lines
    fitted = lines.weight > 0
    suspect = fitted & (np.abs(lines.score) > SUSPECT)
    suspects = np.flatnonzero(suspect)
    # The lines of a loop that nothing else tells apart have one score. The most precise then comes first.
    scores = np.round(np.log(np.abs(lines.score[suspects])), 5)
    suspects = suspects[np.lexsort((lines.uncertainty[suspects], -scores))]

    wrong, total = (
        np.bincount(np.append(lines.lower[some], lines.upper[some]), minlength=len(levels.labels))
        for some in (suspect, fitted)
    )
    troubled = np.flatnonzero((wrong > 1) & (2 * wrong >= total))
    troubled = troubled[np.lexsort((-wrong[troubled], -wrong[troubled] / total[troubled]))]

    placed = ~np.array([group.floating for group in levels.groups])[levels.group]
    depth = levels.energies[levels.groups[0].origin] - levels.energies
    division, members = _divided(levels)
    normalised = normalised_residuals(levels)
    return Review(
        suspects=suspects.tolist(),
        unchecked=np.flatnonzero(fitted & np.isnan(lines.score)).tolist(),
        swapped=np.flatnonzero(lines.swapped).tolist(),
        troubled=[(level, int(wrong[level]), int(total[level])) for level in troubled.tolist()],
        slips=slips(levels),
        sunken=np.flatnonzero(placed & (depth > SUSPECT * levels.d2)).tolist(),
        division=division,
        subsets=[
            Subset(
                name,
                some,
                float(normalised[some].mean()),
                float(np.sqrt((normalised[some] ** 2).mean())),
                int(suspect[some].sum()),
            )
            for name, some in members.items()
        ],
    )


def normalised_residuals(levels: Levels) -> Floats:
    """Observed less Ritz, in units of the line's uncertainty; NaN for a line that is not fitted."""
    lines = levels.lines
    return lines.residual / np.where(lines.weight > 0, lines.uncertainty, np.nan)


def _divided(levels: Levels) -> tuple[str, dict[str, Indices]]:
    """By correlated group if there are any, else by source, else by group of levels."""
    fitted = np.flatnonzero(levels.lines.weight > 0)
    lines = [levels.line_list.lines[index] for index in fitted.tolist()]
    keys: list[int | str]
    if any(line.group for line in lines):
        division, keys = "correlated group", [line.group for line in lines]
    elif any(line.tag for line in lines):
        division, keys = "source", [line.tag for line in lines]
    else:
        division, keys = "group of levels", (levels.group[levels.lines.lower[fitted]] + 1).tolist()
    members: dict[int | str, list[int]] = {key: [] for key in sorted(set(keys))}
    for index, key in zip(fitted.tolist(), keys, strict=True):
        members[key].append(index)
    return division, {str(key or "none"): np.array(some) for key, some in members.items()}
