"""Cholesky's method for a network of differences, in a form that never subtracts weights.

The normal matrix has the sum of a level's weights on its diagonal, where a weak line is lost beside a
strong one. Here the diagonal is never formed. Level k is eliminated by the star-mesh transformation: with
d = sum_j w_kj and the shares p_j = w_kj / d, its neighbours i and j gain a line of weight p_i w_kj and
value s_kj - s_ki. With the flows f = w s, and V_ij the variance of E_j - E_i,

    w_ij += p_i w_kj                      f_ij += p_i f_kj - p_j f_ki
    E_k = sum_j (p_j E_j - f_kj / d)      V_kj = 1/d + sum_i p_i V_ij - 1/2 sum_il p_i p_l V_il

Weights only add, and each value is a weighted mean of sums along paths. The term that V_kj subtracts is
at most 1/d times the number of neighbours, and V_kj is at least 1/d. So every result keeps its relative
precision whatever the range of the weights, which Var(i) + Var(j) - 2 Cov(i, j) would not. Only the V
within the fronts are ever needed.
"""

from collections.abc import Iterator

import numpy as np

from knolls_models.levels.network.arrays import Floats
from knolls_models.levels.network.fronts import Front, Plan

# Pivots taken one by one between two matrix products, and the rows that one product updates.
_PANEL = 64
_STRIP = 512


class Factor:
    """The eliminated network. Its lines are the plan's first pairs; the other pairs have no weight."""

    def __init__(self, plan: Plan, weights: Floats) -> None:
        self._plan = plan
        self._shares: list[Floats] = []
        self._totals: list[Floats] = []
        for front, block in self._assembled(weights):
            totals = _eliminate_weights(block, front.pivots)
            self._totals.append(totals)
            self._shares.append(block if front.parent is None else block[: front.pivots].copy())
        self._weights = np.where(plan.forward[: len(weights)], weights, -weights)

    def solve(self, values: Floats) -> Floats:
        """The energies that best fit the lines' values, with the root at zero."""
        steps = [
            _eliminate_flows(block, self._shares[k], front.pivots) / self._totals[k]
            for k, (front, block) in enumerate(self._assembled(self._weights * values))
        ]
        energies = np.zeros(self._plan.count)
        for front, shares, step in zip(self._plan.fronts[::-1], self._shares[::-1], steps[::-1], strict=True):
            local = energies[front.levels]
            for k in reversed(range(front.pivots)):
                local[k] = shares[k, k + 1 :] @ local[k + 1 :] - step[k]
            energies[front.levels] = local
        return energies

    def variances(self) -> Floats:
        """The variance of the difference in energy, for each of the plan's pairs."""
        fronts = self._plan.fronts
        first_child = {front.parent: k for k, front in reversed(list(enumerate(fronts)))}
        variances = np.zeros(len(self._plan.forward))
        blocks: dict[int, Floats] = {}
        for k, front in reversed(list(enumerate(fronts))):
            block = np.zeros((len(front.levels),) * 2)
            if front.parent is not None:
                block[front.pivots :, front.pivots :] = blocks[front.parent][
                    front.places[:, None], front.places
                ]
                if first_child[front.parent] == k:
                    del blocks[front.parent]
            _restore_variances(block, self._shares[k], self._totals[k])
            variances[front.pairs] = block[front.rows, front.columns]
            if k in first_child:
                blocks[k] = block
        return variances

    def _assembled(self, entries: Floats) -> Iterator[tuple[Front, Floats]]:
        """Each front, with the lines' entries and what the caller left in its children's blocks."""
        fronts = self._plan.fronts
        entries = np.pad(entries, (0, len(self._plan.forward) - len(entries)))
        blocks: dict[int, Floats] = {}
        for k, front in enumerate(fronts):
            block = blocks.pop(k) if k in blocks else np.zeros((len(front.levels),) * 2)
            np.add.at(block, (front.rows, front.columns), entries[front.pairs])
            yield front, block
            if front.parent is not None:
                if front.parent not in blocks:
                    blocks[front.parent] = np.zeros((len(fronts[front.parent].levels),) * 2)
                rest = block[front.pivots :, front.pivots :]
                blocks[front.parent][front.places[:, None], front.places] += rest


def _panels(pivots: int) -> list[tuple[int, int]]:
    return [(start, min(start + _PANEL, pivots)) for start in range(0, pivots, _PANEL)]


def _add_product(block: Floats, start: int, left: Floats, right: Floats) -> None:
    """Add left' right to the block's upper triangle from row `start` on. What lies below is never read."""
    for row in range(start, len(block), _STRIP):
        block[row : row + _STRIP, row:] += left[:, row : row + _STRIP].T @ right[:, row:]


def _eliminate_weights(block: Floats, pivots: int) -> Floats:
    """Turn the pivots' rows into shares, and return their total weights."""
    totals = np.empty(pivots)
    for start, end in _panels(pivots):
        weights = block[start:end].copy()
        for k in range(start, end):
            row = weights[k - start, k + 1 :]
            row += block[start:k, k] @ weights[: k - start, k + 1 :]
            totals[k] = row.sum()
            block[k, k + 1 :] = row / totals[k]
        _add_product(block, end, block[start:end], weights)
    return totals


def _eliminate_flows(block: Floats, shares: Floats, pivots: int) -> Floats:
    """Return the total flow out of each pivot."""
    totals = np.empty(pivots)
    for start, end in _panels(pivots):
        for k in range(start, end):
            row = block[k, k + 1 :]
            row += shares[start:k, k] @ block[start:k, k + 1 :] - block[start:k, k] @ shares[start:k, k + 1 :]
            totals[k] = row.sum()
        flows, parts = block[start:end], shares[start:end]
        _add_product(block, end, np.vstack([parts, flows]), np.vstack([flows, -parts]))
    return totals


def _restore_variances(block: Floats, shares: Floats, totals: Floats) -> None:
    """Fill the pivots' rows and columns of a block that has the variances among the other levels."""
    for start, end in reversed(_panels(len(totals))):
        beyond = shares[start:end, end:] @ block[end:, end:]
        for k in reversed(range(start, end)):
            share, panel = shares[k, k + 1 :], block[k + 1 : end, k + 1 :]
            inside = end - k - 1
            mean = np.concatenate([panel @ share, beyond[k - start] + share[:inside] @ panel[:, inside:]])
            block[k, k + 1 :] = mean + (1 / totals[k] - share @ mean / 2)
            block[k + 1 : end, k] = block[k, k + 1 : end]
        block[end:, start:end] = block[start:end, end:].T
