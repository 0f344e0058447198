"""The model's noise: what rounding, few printed digits or a loose inner tolerance add to its values.

Three probes lie on a short line through a point. The third divided difference of the four values cancels
all that is smooth there, and leaves one sample of the noise for each datum (after More and Wild, 2011).
"""

from collections.abc import Sequence

import numpy as np

from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Matrix, Vector

_GOLDEN = 0.6180339887498949
_PLACES = np.array([0, 0.41, 1, 1.73])
"""Unevenly spaced, since evenly rounded values have a third difference of 0 too often."""
_WEIGHTS = 1 / np.prod(_PLACES[:, None] - _PLACES + np.eye(4), axis=1)
_WEIGHTS /= np.linalg.norm(_WEIGHTS)


def probes(objective: Objective, point: Vector, spacing: Vector) -> list[Vector]:
    """Each free parameter moves by about its `spacing`, in unrelated amounts so that no two cancel."""
    free = objective.free
    mix = (np.arange(1, len(free) + 1) * _GOLDEN) % 1
    move = spacing * (0.5 + mix) * np.where((7 * mix) % 1 < 0.5, 1, -1)
    below, above = (room / (1.01 * _PLACES[-1]) for room in objective.room(point))
    ahead, back = np.clip(move, below, above), np.clip(-move, below, above)
    move = np.where(np.abs(ahead) >= np.abs(back), ahead, back)
    return [objective.moved(point, place * move) for place in _PLACES[1:]]


def sample(objective: Objective, here: Point, probed: Sequence[Point], design: Matrix) -> float:
    """The length of the noise in the weighted residuals; NaN if a probe failed.

    The linear part is taken out first, since rounded probes are not quite on their line.
    """
    total = np.zeros(len(here.residuals))
    for weight, probe in zip(_WEIGHTS[1:], probed, strict=True):
        step = (probe.parameters - here.parameters)[objective.free]
        total += weight * (probe.residuals - here.residuals + design @ step)
    length = float(np.linalg.norm(total))
    return length if length < np.inf else np.nan


def grain(objective: Objective, point: Vector) -> Vector:
    """How far the model's input format may round each free parameter, near this point."""
    quantize = objective.problem.quantize
    if quantize is None:
        return np.zeros(len(objective.free))
    nearby = [point * (1 + 0.01 * (k * _GOLDEN % 1)) for k in range(1, 7)]
    rounding: Vector = np.max([np.abs(quantize(other) - other) for other in nearby], axis=0)
    return rounding[objective.free]
