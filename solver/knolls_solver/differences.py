"""The Jacobian by differences. A column whose points fail, or whose step proves unfit, is taken again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import length
from knolls_solver.noise import Survey, probes
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Mask, Matrix, Request, Vector
from knolls_solver.stepping import Scales

_PASSES = 8
_HEARD = 4.0
"""A change of the model counts if it is this many times the noise."""


class Slopes(NamedTuple):
    """A Jacobian, and how far it can be trusted."""

    jacobian: Matrix
    """Unweighted, of all data and parameters. A column that failed on every try is NaN."""
    blur: Vector | None
    """The share by which each free parameter's column may be wrong; None for the model's own derivatives."""
    careful: bool
    """Whether it is as good as can be had: two-sided, or the model's own."""
    jumps: Mask | None = None
    """The free parameters in which the model jumps, however short the step."""
    sharpened: float = 1.0
    """The factor by which longer differences have cut the error in the weak directions."""


class Stencil(NamedTuple):
    """The points for a Jacobian, which can be planned before its own point is evaluated."""

    steps: Vector
    two_sided: bool
    ends: list[list[Vector]]
    """For each free parameter."""
    probes: list[Vector]

    @property
    def requests(self) -> list[Request]:
        return [Request(point) for points in (*self.ends, self.probes) for point in points]


class Differences:
    def __init__(self, objective: Objective, ledger: Ledger, scales: Scales) -> None:
        self._objective, self._ledger, self._scales = objective, ledger, scales

    def plan(self, point: Vector, two_sided: bool) -> Stencil:
        scales = self._scales
        steps = scales.steps(point, two_sided)
        ends = [self._ends(point, k, step, two_sided) for k, step in enumerate(steps.tolist())]
        listen = scales.measured_at is None or (two_sided and scales.far(point))
        return Stencil(steps, two_sided, ends, probes(scales, point, scales.spacing(point)) if listen else [])

    def take(self, here: Point, stencil: Stencil) -> Asking[Slopes]:
        objective, scales, ledger, x = self._objective, self._scales, self._ledger, here.parameters
        columns = _Columns(objective, here)
        steps, two_sided = stencil.steps.copy(), stencil.two_sided
        survey, resurveys = Survey(scales, here, stencil.probes), 2
        pending = dict(enumerate(stencil.ends))
        automatic = np.isnan(objective.steps[objective.free])
        failures = np.zeros(len(steps), int)
        for _ in range(_PASSES):
            yield from ledger.fetch([Request(p) for ends in (*pending.values(), survey.probes) for p in ends])
            failed = [k for k, ends in pending.items() if not columns.fill(k, self._points(ends))]
            if survey.probes:
                scales.visit(here, columns.norms)
                survey.read(ledger, columns.jacobian)
            heard = self._learn(here, columns)
            again = automatic & columns.done & (failures == 0)
            if survey.sharp and not two_sided:
                two_sided, wanted = True, scales.steps(x, True)
            else:
                if resurveys and not survey.probes and scales.outdated(x):
                    survey = Survey(scales, here, probes(scales, x, scales.spacing(x)))
                    resurveys -= 1
                wanted = self._better_steps(x, columns, heard, two_sided)
            again &= wanted > 0
            steps[again] = wanted[again]
            pending = {k: self._ends(x, k, steps[k], two_sided) for k in np.flatnonzero(again).tolist()}
            for k in failed:
                failures[k] += 1
                if not columns.done[k]:
                    other_side = failures[k] == 1 and not two_sided
                    steps[k] /= 1 if other_side else 30
                    pending[k] = self._ends(x, k, steps[k], True)
            if not pending and not survey.probes:
                break
        blur = scales.blur(x, columns.steps, columns.paired)
        minute = columns.steps < 1e-10 * np.abs(x[objective.free])
        grit = np.where(minute, 1e-12, max(scales.relative_noise, 1e-12))
        jumps = automatic & columns.jumps(1e3 * grit * scales.magnitude)
        return Slopes(columns.jacobian, blur, two_sided, jumps)

    def _learn(self, here: Point, columns: "_Columns") -> Mask:
        """Tell the scales what the columns show. Returns those that stand out of the noise."""
        scales = self._scales
        scales.visit(here, columns.norms)
        heard = columns.changes > _HEARD * scales.noise
        if not heard.all():
            scales.visit(here, np.where(heard, columns.norms, 0))
        if (paired := heard & columns.paired).any():
            scales.bend(here.parameters, np.where(paired, columns.bends(scales.noise), np.nan))
        return heard

    def _better_steps(self, x: Vector, columns: "_Columns", heard: Mask, two_sided: bool) -> Vector:
        """For each column that is worth taking again, the step to take; else 0."""
        scales, used = self._scales, columns.steps
        scales.least = np.where(heard, 0, scales.least)
        scales.typical = np.where(heard, np.maximum(scales.typical, used / 0.2), scales.typical)
        blur = scales.blur(x, used, columns.paired)
        if blur.max() < 1e-7:
            return np.zeros(len(used))
        ideal = scales.steps(x, two_sided)
        excess = blur / scales.blur(x, ideal, two_sided)
        if two_sided:
            poor = ((blur > 1e-6) & (excess > 8)) | ((blur > 1e-3) & (excess > 1.5))
            poor |= (blur > 0.3) & (ideal < 0.1 * used)
        else:
            poor = (blur > 1e-2) & (excess > 8)
        poor &= heard

        # A tiny start says nothing of a parameter's scale, if the model ignores a change of its size.
        sizes = scales.sizes(x)
        longest = 0.1 * np.where(used < 0.03 * sizes, sizes, np.maximum(sizes, 1e-3))
        longer = longest if two_sided else np.minimum(np.maximum(3000 * used, ideal), longest)
        silent = ~heard & (longer > 2 * used)
        if two_sided or scales.rough or poor.any() or not heard.any():
            scales.least = np.where(heard, 0, used)
            return np.where(poor, ideal, np.where(silent, longer, 0.0))
        # As when an amplitude starts at 0: a step in the other parameters may wake this one at no cost.
        scales.least = np.where(heard, 0, np.where(silent, longer, used))
        return np.zeros(len(used))

    def _ends(self, point: Vector, k: int, step: float, two_sided: bool) -> list[Vector]:
        """At a bound, both points of a two-sided difference lie on the inner side."""
        objective = self._objective
        j = objective.free[k]
        value, lower, upper = float(point[j]), float(objective.lower[j]), float(objective.upper[j])
        below, above = value - lower, upper - value
        if two_sided and step <= min(below, above):
            offsets = [step, -step]
        else:
            count = 1 + two_sided
            side = 1 if above >= min(count * step, below) else -1
            offsets = [side * min(step, max(below, above) / count) * (i + 1) for i in range(count)]
        ends = []
        for offset in offsets:
            for _ in range(60):  # Until the model's input format shows the change.
                end = point.copy()
                end[j] = min(max(value + offset, lower), upper)
                end, offset = objective.seen(end), 2 * offset
                if end[j] != value:
                    break
            ends.append(end)
        return ends

    def _points(self, points: Sequence[Vector]) -> list[Point]:
        return [self._objective.point(point, self._ledger[point]) for point in points]


class _Columns:
    """A Jacobian as it is being filled, with what each column's points showed."""

    def __init__(self, objective: Objective, here: Point) -> None:
        self._objective, self._here = objective, here
        count = len(objective.free)
        self.jacobian: Matrix = np.zeros((len(objective.observed), len(here.parameters)), order="F")
        self.jacobian[:, objective.free] = np.nan
        self.done, self.paired = np.zeros(count, bool), np.zeros(count, bool)
        self.steps, self.norms, self.changes, self._seconds = np.zeros((4, count))

    def fill(self, k: int, ends: Sequence[Point]) -> bool:
        """Take a column from those of its points that worked, if any did."""
        objective, here = self._objective, self._here
        j = objective.free[k]
        good = {end.parameters[j] - here.parameters[j]: end for end in ends if end.chi2 < np.inf}
        offsets = [offset for offset in good if offset]
        if not offsets:
            return False
        slopes = [(good[offset].evaluation.values - here.evaluation.values) / offset for offset in offsets]
        column, step = slopes[0], min(map(abs, offsets))
        prior = float(objective.prior_norms[k])
        lengths = [math.hypot(self._length(slope), prior) for slope in slopes]
        self.norms[k], self.changes[k] = lengths[0], step * max(lengths)
        if len(offsets) == 2:
            half_second = (slopes[0] - slopes[1]) / (offsets[0] - offsets[1])
            column = column - offsets[0] * half_second
            self._seconds[k] = 2 * self._length(half_second)
            if not np.isfinite(column).all():  # An excluded datum may have failed on one side alone.
                column = np.where(np.isfinite(column), column, np.where(np.isfinite(slopes[0]), *slopes))
            self.norms[k] = math.hypot(self._length(column), prior)
        self.jacobian[:, j] = column
        self.done[k], self.paired[k], self.steps[k] = True, len(offsets) == 2, step
        return True

    def bends(self, noise: float) -> Vector:
        """L, from second differences. Where the slope vanishes, it is as far as the curve takes to show."""
        seconds = np.maximum(self._seconds - 5 * noise / self.steps**2, noise / self.steps**2)
        return np.maximum(self.norms / seconds, np.sqrt(1000 * noise / seconds))

    def jumps(self, least: Vector) -> Mask:
        return self.paired & (self._seconds * self.steps**2 > np.maximum(0.5 * self.changes, least))

    def _length(self, column: Vector) -> float:
        return length(self._objective.weighted(column))
