"""The damped step within bounds, by an active-set method on the SVD in hand.

With W = V / sqrt(s^2 + lambda^2), the scaled step `free + W z` costs |z|^2 more than the free step does. So
pinning some parameters to their bounds is a small least-norm problem, and needs no new decomposition.
"""

import numpy as np

from knolls_solver.linear import Linearisation
from knolls_solver.objective import Objective
from knolls_solver.problem import Vector

_BLOCK_PASSES = 12
"""Passes that pin or release many parameters at once. That may cycle, so later ones change only one."""


def within(linear: Linearisation, damping: float, step: Vector, below: Vector, above: Vector) -> Vector:
    """The best stand-in for `step` with below <= step <= above. Pinned entries equal their limit exactly."""
    if ((below <= step) & (step <= above)).all():
        return step
    values = linear.singular_values
    spread = linear.vectors / np.hypot(values / values[0], max(damping / values[0], 1e-11))
    lengths = np.linalg.norm(spread, axis=1)
    movable = lengths > 0
    lengths[~movable] = 1
    spread /= lengths[:, None]
    unit = linear.scale * lengths
    tied = len(values) < np.count_nonzero(movable)
    side = np.zeros(len(step))
    current = np.zeros(len(step))
    for attempt in range(_BLOCK_PASSES + 4 * len(step)):
        many = attempt < _BLOCK_PASSES and not tied
        pinned = np.flatnonzero(side)
        target, forces = step.copy(), np.zeros(0)
        if len(pinned):
            limits = np.where(side > 0, above, below)[pinned]
            inverse = np.linalg.pinv(spread[pinned], rcond=1e-13)
            shift = inverse @ ((limits - step[pinned]) / unit[pinned])
            target += unit * (spread @ shift)
            target[pinned] = limits
            forces = side[pinned] * (shift @ inverse)
        slack = 1e-13 * np.abs(target / linear.scale).max() * linear.scale if tied else 0.0
        crossing = (target > above + slack).astype(float) - (target < below - slack)
        if crossing.any():
            if many:
                side += crossing
                current = np.clip(target, below, above)
                continue
            out = np.flatnonzero(crossing)
            shares = (np.where(crossing > 0, above, below) - current)[out] / (target - current)[out]
            current = np.clip(current + shares.min() * (target - current), below, above)
            side[out[shares.argmin()]] = crossing[out[shares.argmin()]]
            continue
        current = np.clip(target, below, above)
        if not (forces > 0).any():
            break
        side[pinned[forces > 0] if many else pinned[forces.argmax()]] = 0
    return current


def on_grid(
    objective: Objective, point: Vector, linear: Linearisation, damping: float, step: Vector
) -> Vector:
    """Round a step as the model's input format will, the costliest parameter first; the others adapt."""
    below, above = objective.room(point)
    goal, slight = step, 0.01 * linear.gain(step)
    for _ in range(len(step)):
        rounded = (objective.moved(point, step) - point)[objective.free]
        costs = np.where(below < above, linear.reduced.norms * (rounded - step), 0) ** 2
        if not costs.max() > max(slight, 0.0):
            break
        worst = costs.argmax()
        below[worst] = above[worst] = rounded[worst]
        adapted = within(linear, damping, goal, below, above)
        if adapted[worst] != rounded[worst]:
            break
        step = adapted
    return step
