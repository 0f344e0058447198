"""What each level's own lines say of it: their number, their marks, and the dispersion D1."""

from dataclasses import dataclass

import numpy as np

from knolls_models.levels.lines import LineList
from knolls_models.levels.network.arrays import Floats, Indices, Mask
from knolls_models.levels.observations import Observations
from knolls_models.levels.stages import Stages

LARGE_DEVIATION = 1.2


@dataclass(frozen=True)
class Dispersion:
    d1: Floats
    single: Indices
    counts: dict[str, Indices]


def dispersion(line_list: LineList, seen: Observations, stages: Stages, fixed: Mask) -> Dispersion:
    """A line that alone gives one of its levels says nothing of the other, and does not count for it."""
    count, real = len(fixed), stages.real
    # Each line has two ends: all the lower ones, and then all the upper ones.
    levels = np.append(stages.lower[:real], stages.upper[:real])
    lines = np.tile(np.arange(real), 2)
    alone = ((np.bincount(levels, minlength=count) == 1) & ~fixed)[levels]
    counted = ~np.roll(alone, real)
    # As in LOPT, a level that has only such lines keeps the last of them.
    last = np.full(count, -1)
    np.maximum.at(last, levels, lines)
    counted |= (np.bincount(levels[counted], minlength=count) == 0)[levels] & (lines == last[levels])
    single = np.full(count, -1)
    single[levels[alone]] = np.flatnonzero(seen.fitted)[lines[alone]]
    levels, lines = levels[counted], lines[counted]

    flags = [line.flags for line in line_list.lines if line.fitted]
    marked = {
        "lines": np.ones(real, bool),
        "B": np.array(["B" in letters for letters in flags]),
        "Q": np.array(["Q" in letters for letters in flags]),
        "L": np.abs(stages.fit.residuals[:real]) > LARGE_DEVIATION * stages.sigma[:real],
        "D": seen.shares[seen.fitted] < 1,
    }
    counts = {mark: np.bincount(levels[has[lines]], minlength=count) for mark, has in marked.items()}

    ground = stages.anchors.ground
    tied = [
        (level, line)
        for line, tie in enumerate(stages.anchors.ties, real)
        for level in {tie.reference, tie.level} - {ground}
        if tie.sigma > 0
    ]
    levels, lines = np.hstack([[levels, lines], np.array(tied, np.intp).reshape(-1, 2).T])
    weights = stages.sigma[lines] ** -2.0
    # Eq. 31 of the paper.
    spread = np.bincount(levels, weights * (1 + weights * stages.fit.residuals[lines] ** 2), count)
    total = np.bincount(levels, weights, count)
    return Dispersion(np.sqrt(spread) / np.where(total > 0, total, np.nan), single, counts)
