"""The two stages of an optimisation, on one network of real and virtual lines.

The first finds the energies, with the virtual lines exact. The second gives the virtual lines their stated
uncertainties, and finds the uncertainties of the results. Equations are numbered as in the LOPT paper.
"""

from functools import cached_property

import numpy as np

from knolls_models.levels.anchors import Anchors
from knolls_models.levels.lines import LineList
from knolls_models.levels.network.adjustment import EPSILON, Adjustment
from knolls_models.levels.network.arrays import Floats, Indices
from knolls_models.levels.network.fronts import plan
from knolls_models.levels.observations import Observations


class Stages:
    """The edges are the `real` fitted lines and then the ties."""

    def __init__(self, line_list: LineList, seen: Observations, anchors: Anchors) -> None:
        self.anchors = anchors
        self._count = len(seen.numbers)
        ties = np.array([tie[:4] for tie in anchors.ties]).reshape(-1, 4).T
        self.real = int(seen.fitted.sum())
        self.lower = np.append(seen.lower[seen.fitted], ties[0].astype(np.intp))
        self.upper = np.append(seen.upper[seen.fitted], ties[1].astype(np.intp))
        self.values = np.append(seen.wavenumbers[seen.fitted], ties[2])
        self.sigma = np.append(seen.sigma[seen.fitted], ties[3])
        self._held = np.append(seen.sigma[seen.fitted], 0 * ties[3])
        correlated = [line.group for line in line_list.lines if line.fitted]
        self._correlated = np.pad(correlated, (0, len(anchors.ties)))

        # Every other pair whose uncertainty will be asked for becomes a line without weight.
        levels = np.arange(self._count)
        references = [anchors.ground, *(seen.numbers[label] for label in line_list.bases)]
        wanted = [self._keys(levels, np.full(self._count, level)) for level in references]
        wanted += [self._keys(levels, anchors.origins[anchors.groups]), self._keys(seen.lower, seen.upper)]
        edges = self._keys(self.lower, self.upper)
        one, other = np.divmod(np.setdiff1d(np.concatenate(wanted), edges), self._count)
        lower, upper = np.append(self.lower, one[one != other]), np.append(self.upper, other[one != other])
        self._pairs, self._first = np.unique(self._keys(lower, upper), return_index=True)
        self._plan = plan(self._count, lower, upper, anchors.ground)

        self._first_stage: Adjustment | None = self._adjustment(self._held)
        self.fit = self._first_stage.fit(self.values)

    @cached_property
    def second(self) -> Adjustment:
        first, self._first_stage = self._first_stage, None
        if first and np.array_equal(self._held, self.sigma):
            return first
        del first  # Its factor may be most of the memory.
        return self._adjustment(self.sigma)

    @cached_property
    def shifts(self) -> dict[int, Floats]:
        """Eq. 23: how the levels move if a group's lines all shift by the least of their uncertainties."""
        shifts = {}
        for group in sorted(set(self._correlated.tolist()) - {0}):
            inside = self._correlated == group
            shifts[group] = self.second.response(inside * self.sigma[inside].min())
        return shifts

    def errors(self, lower: Indices, upper: Indices) -> Floats:
        """Eq. 25: the uncertainties of intervals, with the systematic shifts."""
        places = np.searchsorted(self._pairs, self._keys(lower, upper)).clip(max=len(self._pairs) - 1)
        variances: Floats = np.where(lower == upper, 0, self.second.errors[self._first[places]]) ** 2
        for shift in self.shifts.values():
            variances += (shift[upper] - shift[lower]) ** 2
        return np.sqrt(variances)

    def numerical_errors(self, trials: int) -> Floats:
        """The rms change of the energies when each input changes in its last binary digit."""
        random = np.random.default_rng(0)
        squares = np.zeros(self._count)
        for _ in range(trials):
            noise = 1 + 1.1 * EPSILON * random.choice([-1, 1], (2, len(self.values)))
            noise[:, self.real :] = 1
            fit = self._adjustment(self._held * noise[0]).fit(self.values * noise[1])
            squares += ((fit.rough - self.fit.rough) + (fit.fine - self.fit.fine)) ** 2
        return np.sqrt(squares / trials)

    def _adjustment(self, sigma: Floats) -> Adjustment:
        return Adjustment(self._plan, self.lower, self.upper, sigma, self.anchors.ground)

    def _keys(self, one: Indices, other: Indices) -> Indices:
        keys: Indices = np.minimum(one, other) * self._count + np.maximum(one, other)
        return keys
