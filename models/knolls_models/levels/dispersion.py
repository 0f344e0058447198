"""What each level's own lines say of it: their number, their marks, and the dispersion D1."""

import heapq
from dataclasses import dataclass

import numpy as np

from knolls_models.levels.lines import LineList
from knolls_models.levels.network.arrays import Floats, Indices, Mask
from knolls_models.levels.observations import Observations
from knolls_models.levels.stages import Stages

LARGE_DEVIATION = 1.2


@dataclass(frozen=True)
class Dispersion:
    """`single` marks the lines of the list that are the only defining line of a level."""

    d1: Floats
    counts: dict[str, Indices]
    single: Mask


def dispersion(line_list: LineList, seen: Observations, stages: Stages) -> Dispersion:
    count, real, anchors = len(seen.numbers), stages.real, stages.anchors
    ties = [
        (level, line)
        for line, tie in enumerate(anchors.ties, real)
        for level in {tie.reference, tie.level} - {anchors.ground}
    ]
    tied, virtual = np.array(ties, np.intp).reshape(-1, 2).T
    # Each line has two ends: all the lower ones, and then all the upper ones.
    levels = np.append(stages.lower[:real], stages.upper[:real])
    degrees = np.bincount(np.append(levels, tied), minlength=count)
    counted = _defining(levels, degrees)
    levels, lines = levels[counted], np.tile(np.arange(real), 2)[counted]

    flags = [line.flags for line in line_list.lines if line.fitted]
    marked = {
        "lines": np.ones(real, bool),
        "B": np.array(["B" in letters for letters in flags]),
        "Q": np.array(["Q" in letters for letters in flags]),
        "L": np.abs(stages.fit.residuals[:real]) > LARGE_DEVIATION * stages.sigma[:real],
        "D": seen.shares[seen.fitted] < 1,
    }
    counts = {mark: np.bincount(levels[has[lines]], minlength=count) for mark, has in marked.items()}
    alone = (counts["lines"] == 1) & (np.bincount(tied, minlength=count) == 0)
    single = np.zeros(len(seen.fitted), bool)
    single[np.flatnonzero(seen.fitted)[lines[alone[levels]]]] = True

    uncertain = stages.sigma[virtual] > 0
    levels, lines = np.append(levels, tied[uncertain]), np.append(lines, virtual[uncertain])
    weights = stages.sigma[lines] ** -2.0
    # Eq. 31 of the paper.
    spread = np.bincount(levels, weights * (1 + weights * stages.fit.residuals[lines] ** 2), count)
    total = np.bincount(levels, weights, count)
    return Dispersion(np.sqrt(spread) / np.where(total > 0, total, np.nan), counts, single)


def _defining(levels: Indices, degrees: Indices) -> Mask:
    """Which ends of the lines count for their levels.

    A level's only line says nothing of the level at its other end, and is taken from that one unless it is
    its last. That may leave it with one line in turn. LOPT sweeps the list until nothing changes, and in a
    network without loops the order matters: the queue keeps that order, by sweep and line.
    """
    real = len(levels) // 2
    counted = np.ones(2 * real, bool)
    # Where a level has one end left, the sum of its ends' numbers is that end.
    sums = np.zeros(len(degrees), np.intp)
    np.add.at(sums, levels, np.arange(1, 2 * real + 1))
    queue = sorted((0, end % real, end) for end in np.flatnonzero(degrees[levels] == 1).tolist())
    while queue:
        sweep, line, end = heapq.heappop(queue)
        opposite = (end + real) % (2 * real)
        level = levels[opposite]
        if degrees[level] > 1 and counted[opposite]:
            counted[opposite] = False
            degrees[level] -= 1
            sums[level] -= opposite + 1
            if degrees[level] == 1 and (last := int(sums[level]) - 1) >= 0:
                heapq.heappush(queue, (sweep + (last % real < line), last % real, last))
    return counted
