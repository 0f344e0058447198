"""Reweighted least trimmed squares.

The raw fit minimises the sum of the h smallest squared residuals. It is sought from many random subsets of
as few points as there are unknowns, each improved by refitting its h nearest points, which never raises the
sum. The final fit takes back every point within 2.5 standard deviations.
"""

import math
from functools import partial

import numpy as np

from knolls_solver.problem import Indices, Vector
from knolls_solver.robust import gaussian
from knolls_solver.robust.options import Robust
from knolls_solver.robust.plan import Choice, Chosen, Data, Fitted, Plan, Refit, settle
from knolls_solver.robust.tangent import Tangent

CUT = 2.5

_SAMPLE = 1500
"""The starts are compared on this many rows, so that their cost does not grow with the data."""
_BATCH_NUMBERS = 2**20
_FINALISTS = 10
_MAX_STEPS = 30
_MAX_TANGENTS = 8
_GAIN = 1e-3
"""A fall of the trimmed sum by less than this share is not worth another step."""


def plan(data: Data, robust: Robust) -> Plan[Chosen]:
    kept = min(data.size, max((data.size + data.unknowns + 1) // 2, math.floor(robust.keep * data.size)))
    start = yield Refit(max_iterations=0)
    plain = yield Refit(origin=start)
    # Outliers may have dragged the plain fit so far that its tangent knows nothing of the good data.
    origins = [fitted for fitted in (plain, start) if fitted.has_tangent] or [plain]
    raw = yield from _descend(origins[0], kept, robust)
    if len(origins) > 1 and not start.foresaw(raw, _raw_scale(raw.residuals, kept)):
        other = yield from _descend(start, kept, robust)
        raw = min(raw, other, key=lambda fitted: _trimmed(fitted.residuals, kept))
    return (yield from settle(raw, partial(_reweight, data, kept)))


def _descend(fitted: Fitted, kept: int, robust: Robust) -> Plan[Fitted]:
    """Lower the model's own trimmed sum, by the subsets that its tangents suggest."""
    for _ in range(_MAX_TANGENTS):
        before = _trimmed(fitted.residuals, kept)
        later = yield Refit(fitted.data.only(_search(fitted, kept, robust)), fitted)
        if not later.has_tangent or _trimmed(later.residuals, kept) > before:
            later = yield Refit(fitted.data.only(_nearest(fitted.residuals, kept)), fitted)
        if not later.has_tangent:
            break
        held = fitted.foresaw(later, _raw_scale(later.residuals, kept))
        fitted = later
        if held or _trimmed(later.residuals, kept) >= (1 - _GAIN) * before:
            break
    return fitted


def _search(fitted: Fitted, kept: int, robust: Robust) -> Indices:
    """The subset with the least trimmed sum on a fit's tangent."""
    tangent, unknowns = fitted.tangent, fitted.data.unknowns
    random = np.random.default_rng(robust.seed)
    rows, size = tangent.rows, max(_SAMPLE, 20 * unknowns)
    sample = tangent.part(np.sort(random.choice(rows, size, replace=False)) if len(rows) > size else rows)
    kept = min(kept, len(rows))
    share = kept * len(sample.rows) // len(rows)
    finalists = [np.zeros(len(fitted.data.objective.free))]
    if unknowns:
        starts = [
            random.choice(sample.rows, min(unknowns, share), replace=False) for _ in range(robust.starts)
        ]
        finalists += _best_starts(sample, np.array(starts), share)
    _, step = min((_concentrate(tangent, step, kept) for step in finalists), key=lambda found: found[0])
    return _nearest(tangent.residuals(step), kept)


def _best_starts(sample: Tangent, starts: Indices, kept: int) -> list[Vector]:
    """The steps that lead after each start is refitted twice to its nearest points."""
    found: list[tuple[float, Vector]] = []
    batch = max(1, _BATCH_NUMBERS // (len(sample.rows) * starts.shape[1]))
    for top in range(0, len(starts), batch):
        subsets = starts[top : top + batch]
        for _ in range(3):
            steps = sample.steps(subsets)
            squares = sample.residuals(steps) ** 2
            subsets = np.argpartition(squares, kept - 1)[:, :kept]
        found += zip(np.take_along_axis(squares, subsets, axis=1).sum(axis=1).tolist(), steps, strict=True)
    return [step for _, step in sorted(found, key=lambda start: start[0])[:_FINALISTS]]


def _concentrate(tangent: Tangent, step: Vector, kept: int) -> tuple[float, Vector]:
    total = math.inf
    for _ in range(_MAX_STEPS):
        step, residuals = tangent.fit(_nearest(tangent.residuals(step), kept))
        before, total = total, float(residuals @ residuals)
        if total >= (1 - _GAIN) * before:
            break
    return total, step


def _reweight(data: Data, kept: int, tangent: Tangent) -> Choice:
    residuals, close = tangent.residuals(), np.zeros(0, dtype=np.intp)
    for _ in range(_MAX_STEPS):
        scale, _ = gaussian.scatter(residuals, _raw_scale(residuals, kept), data.unknowns)
        previous, close = close, np.flatnonzero(np.abs(residuals) <= CUT * scale + data.rounding)
        if np.array_equal(previous, close):
            break
        residuals = tangent.residuals(tangent.fit(close).step)
    return Choice(data.only(close), scale)


def _nearest(residuals: Vector, kept: int) -> Indices:
    return np.sort(np.argpartition(np.abs(residuals), kept - 1)[:kept])


def _trimmed(residuals: Vector, kept: int) -> float:
    nearest = residuals[_nearest(residuals, kept)]
    return float(nearest @ nearest)


def _raw_scale(residuals: Vector, kept: int) -> float:
    """The standard deviation of Gaussian noise with this trimmed sum."""
    cut = gaussian.cut_for(kept / len(residuals))
    return math.sqrt(_trimmed(residuals, kept) / len(residuals) / gaussian.variance(cut))
