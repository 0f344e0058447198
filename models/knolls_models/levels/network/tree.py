"""The spanning tree of the most precise lines, and what it tells about the others."""

from dataclasses import dataclass

import numpy as np

from knolls_models.levels.network.arrays import Floats, Indices


def components(count: int, lower: Indices, upper: Indices) -> Indices:
    """For each level, the first level that a chain of lines joins it to."""
    leaders = list(range(count))
    for one, other in zip(lower.tolist(), upper.tolist(), strict=True):
        one, other = _find(leaders, one), _find(leaders, other)
        leaders[max(one, other)] = min(one, other)
    return np.array([_find(leaders, level) for level in range(count)], dtype=np.intp)


@dataclass(frozen=True)
class Tree:
    """A tree for each component. `walk` has (level, parent, line) for all but the roots, parents first."""

    count: int
    lower: list[int]
    upper: list[int]
    walk: list[tuple[int, int, int]]
    spare: list[int]

    @classmethod
    def spanning(cls, count: int, lower: Indices, upper: Indices, sigma: Floats, root: int = 0) -> "Tree":
        """Kruskal's tree. The lines left over are `spare`, the most precise first."""
        lows, ups = lower.tolist(), upper.tolist()
        leaders = list(range(count))
        branches: list[list[int]] = [[] for _ in range(count)]
        spare = []
        for line in np.argsort(sigma, kind="stable").tolist():
            one, other = _find(leaders, lows[line]), _find(leaders, ups[line])
            if one == other:
                spare.append(line)
            else:
                leaders[max(one, other)] = min(one, other)
                branches[lows[line]].append(line)
                branches[ups[line]].append(line)
        walk = []
        seen = [False] * count
        for start in [root, *range(count)]:
            reached = [] if seen[start] else [start]
            seen[start] = True
            for parent in reached:
                for line in branches[parent]:
                    level = lows[line] + ups[line] - parent
                    if not seen[level]:
                        seen[level] = True
                        reached.append(level)
                        walk.append((level, parent, line))
        return cls(count, lows, ups, walk, spare)

    def energies(self, values: Floats) -> Floats:
        """The energies that the tree's lines alone give, with each root at zero."""
        energies, steps = [0.0] * self.count, values.tolist()
        for level, parent, line in self.walk:
            energies[level] = energies[parent] + (steps[line] if self.upper[line] == level else -steps[line])
        return np.array(energies)

    def best_checks(self, sigma: Floats) -> Floats:
        """For each line of the tree, the uncertainty of the best line that could take its place.

        It is infinite for a line that lies on no loop. A spare line has its own uncertainty.
        """
        parents, branch, depth = [0] * self.count, [0] * self.count, [0] * self.count
        checks = sigma.tolist()
        for level, parent, line in self.walk:
            parents[level], branch[level], depth[level] = parent, line, depth[parent] + 1
            checks[line] = np.inf
        # `above` skips the branches that a better line has already covered.
        above = list(range(self.count))
        for line in self.spare:
            one, other = _find(above, self.lower[line]), _find(above, self.upper[line])
            while one != other:
                if depth[one] < depth[other]:
                    one, other = other, one
                checks[branch[one]] = checks[line]
                above[one] = parents[one]
                one = _find(above, one)
        return np.array(checks)


def _find(leaders: list[int], level: int) -> int:
    while leaders[level] != level:
        leaders[level] = leaders[leaders[level]]
        level = leaders[level]
    return level
