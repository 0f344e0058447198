"""Lines whose upper and lower levels seem to have changed places."""

import numpy as np

from knolls_models.levels.network.arrays import Floats, Mask
from knolls_models.levels.stages import Stages

_SIGNIFICANT = 4.0
_ROUNDS = 12


def swapped(stages: Stages, deviations: Floats, spreads: Floats) -> Mask:
    """The edges that fit the others only with their sign changed.

    One such line distorts all its neighbours, and so hides the next. So the lines that gain most by a swap
    are turned on trial, and the search is repeated on what is left. `spreads` are the uncertainties of the
    `deviations`.
    """
    values = stages.values.copy()
    real = np.arange(len(values)) < stages.real
    for _ in range(_ROUNDS):
        before, after = (deviations / spreads) ** 2, ((deviations - 2 * values) / spreads) ** 2
        hopeful = np.flatnonzero(real & (before > _SIGNIFICANT**2) & (after < before / 2))
        if not len(hopeful):
            break
        gains = (before - after)[hopeful]
        # Two lines of one loop explain the same misfit, with nearly the same score or at the same level.
        taken: list[float] = []
        touched: set[int] = set()
        for line in hopeful[np.argsort(-gains, kind="stable")][: np.count_nonzero(gains > gains.max() / 100)]:
            ends = {int(stages.lower[line]), int(stages.upper[line])}
            if not ends & touched and not (taken and np.isclose(taken, before[line]).any()):
                values[line] = -values[line]
                taken.append(before[line])
            touched |= ends
        deviations = stages.second.left_out(values)[0]
    agrees = np.abs(deviations) < np.maximum(_SIGNIFICANT * spreads, np.abs(values) / 20)
    turned: Mask = (values != stages.values) & agrees
    return turned
