"""Lines whose upper and lower levels seem to have changed places."""

import numpy as np

from knolls_models.levels.network.arrays import Floats, Mask
from knolls_models.levels.stages import Stages

_SIGNIFICANT = 4.0
_ROUNDS = 30


def swapped(stages: Stages, deviations: Floats, spreads: Floats) -> Mask:
    """The edges that fit the others only with their sign changed.

    One such line distorts all its neighbours, and so hides the next. So the lines that gain most by a swap
    are turned on trial, and the search is repeated on what is left. `spreads` are the uncertainties of the
    `deviations`.
    """
    values = stages.values
    real = np.arange(len(values)) < stages.real
    for _ in range(_ROUNDS):
        # Turning one line changes RSS by exactly `after` - `before`.
        before, after = (deviations / spreads) ** 2, ((deviations - 2 * values) / spreads) ** 2
        gains = np.where(real & (before > _SIGNIFICANT**2) & (after < before / 2), before - after, 0)
        if not gains.any():
            break
        lines = _apart(stages, gains)
        # Lines that explain the same misfit undo each other, and together gain less than the best alone.
        bound = _rss(stages, values) - gains.max() if len(lines) > 1 else 0
        while len(lines) > 1 and _rss(stages, _turned(values, lines)) > bound:
            del lines[len(lines) // 2 :]
        values = _turned(values, lines)
        deviations = stages.second.left_out(values)[0]
    agrees = np.abs(deviations) < np.maximum(_SIGNIFICANT * spreads, np.abs(values) / 20)
    found: Mask = (values != stages.values) & agrees
    return found


def _apart(stages: Stages, gains: Floats) -> list[int]:
    """The lines with a large gain that share no level with a better one, the best first."""
    lines, touched = [], set[int]()
    for line in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > gains.max() / 100)].tolist():
        ends = {int(stages.lower[line]), int(stages.upper[line])}
        if not ends & touched:
            lines.append(line)
        touched |= ends
    return lines


def _turned(values: Floats, lines: list[int]) -> Floats:
    values = values.copy()
    values[lines] *= -1
    return values


def _rss(stages: Stages, values: Floats) -> float:
    uncertain = stages.sigma > 0
    return float(((stages.second.fit(values).residuals[uncertain] / stages.sigma[uncertain]) ** 2).sum())
