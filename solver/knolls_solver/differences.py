"""The Jacobian by differences. A column whose points fail, or whose step proves unfit, is taken again."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from knolls_solver import noise
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Evaluation, Indices, Matrix, Problem, Request, Vector
from knolls_solver.stepping import Scales

_PASSES = 6
_HEARD = 4.0
"""A change of the model counts if it is this many times the noise."""


class Slopes(NamedTuple):
    """A Jacobian, and how far it can be trusted."""

    jacobian: Matrix
    """Unweighted, of all data and parameters. A column that failed on every try is NaN."""
    blur: Vector | None
    """The share by which each free parameter's column may be wrong; None for the model's own derivatives."""
    careful: bool
    """Whether it is good enough to judge a minimum and to give errors."""


class Stencil(NamedTuple):
    """The points for a Jacobian, which can be planned before its own point is evaluated."""

    point: Vector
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
        objective, scales = self._objective, self._scales
        steps = scales.steps(point, two_sided)
        ends = [self._ends(point, k, step, two_sided) for k, step in enumerate(steps)]
        probes = []
        if scales.measured_at is None or (two_sided and self._far(point, scales.measured_at)):
            probes = noise.probes(objective, point, scales.spacing(point))
        return Stencil(point, steps, two_sided, ends, probes)

    def take(self, here: Point, stencil: Stencil) -> Asking[Slopes]:
        objective, scales, x = self._objective, self._scales, here.parameters
        columns = _Columns(objective, here)
        steps, two_sided, probes = stencil.steps.copy(), stencil.two_sided, stencil.probes
        pending = dict(enumerate(stencil.ends))
        automatic = np.isnan(objective.steps[objective.free])
        failures = np.zeros(len(steps), int)
        for _ in range(_PASSES):
            yield from self._ledger.fetch([Request(p) for ends in (*pending.values(), probes) for p in ends])
            failed = [k for k, ends in pending.items() if not columns.fill(k, self._points(ends))]
            norms = columns.norms
            scales.visit(here, norms)
            if probes:
                probes = self._listen(here, probes, columns)
            heard = columns.changes > _HEARD * scales.noise
            scales.visit(here, np.where(heard, norms, 0))
            if two_sided:
                scales.bends = np.where(heard & columns.paired, columns.bends(scales.noise), np.nan)
            wanted = self._better_steps(x, columns, heard, two_sided)
            again = automatic & columns.done & (failures == 0) & (wanted > 0)
            steps[again] = wanted[again]
            pending = {k: self._ends(x, k, steps[k], two_sided) for k in np.flatnonzero(again).tolist()}
            for k in failed:
                failures[k] += 1
                if not columns.done[k]:
                    other_side = failures[k] == 1 and not two_sided
                    steps[k] /= 1 if other_side else 30
                    pending[k] = self._ends(x, k, steps[k], True)
            if not pending and not probes:
                break
        blur = scales.blur(x, columns.steps, columns.paired)
        return Slopes(columns.jacobian, blur, two_sided)

    def _better_steps(self, x: Vector, columns: "_Columns", heard: np.ndarray, two_sided: bool) -> Vector:
        """For each column that is worth taking again, the step to take; else 0."""
        scales, used = self._scales, columns.steps
        scales.least = np.where(columns.changes > 1e4 * scales.noise, 0, scales.least)
        ideal = scales.steps(x, two_sided)
        blur, attainable = scales.blur(x, used, columns.paired), scales.blur(x, ideal, two_sided)
        poor = heard & (blur > (1e-7 if two_sided else 1e-2)) & (blur > 8 * attainable)

        # A tiny start says nothing of a parameter's scale, if the model ignores a change of its size.
        sizes = scales.sizes(x)
        longest = 0.1 * np.where(used < 0.03 * sizes, sizes, np.maximum(sizes, 1e-3))
        longer = np.minimum(np.maximum(3000 * used, ideal), longest)
        silent = ~heard & (longer > 2 * used)
        scales.least = np.where(~heard, np.where(silent, longer, used), scales.least)
        scales.typical = np.where(heard, np.maximum(scales.typical, 10 * used), scales.typical)
        return np.where(poor, ideal, np.where(silent, longer, 0.0))

    def _listen(self, here: Point, probes: list[Vector], columns: "_Columns") -> list[Vector]:
        """Measure the noise; or if the probes left the printed values as they were, give wider ones."""
        objective, scales, x = self._objective, self._scales, here.parameters
        probed = self._points(probes)
        design = np.nan_to_num(objective.design(columns.jacobian)) if not columns.done.all() else None
        design = objective.design(columns.jacobian) if design is None else design
        scales.hear(x, noise.sample(objective, here, probed, design))
        spacing = np.abs(probes[1] - x)[objective.free]
        moved = np.count_nonzero(probed[-1].residuals != here.residuals)
        if moved or (spacing > 0.01 * scales.sizes(x)).any() or not spacing.any():
            return []
        return noise.probes(objective, x, 100 * spacing)

    def _ends(self, point: Vector, k: int, step: float, two_sided: bool) -> list[Vector]:
        """At a bound, both points of a two-sided difference lie on the inner side."""
        objective = self._objective
        j = objective.free[k]
        below, above = point[j] - objective.lower[j], objective.upper[j] - point[j]
        if two_sided and step <= min(below, above):
            offsets = [step, -step]
        else:
            count = 1 + two_sided
            side = 1 if above >= min(count * step, below) else -1
            offsets = [side * min(step, max(below, above) / count) * (i + 1) for i in range(count)]
        ends = []
        for offset in offsets:
            end = point.copy()
            end[j] = min(max(point[j] + offset, objective.lower[j]), objective.upper[j])
            ends.append(objective.seen(end))
        return ends

    def _points(self, points: Sequence[Vector]) -> list[Point]:
        return [self._objective.point(point, self._ledger[point]) for point in points]

    def _far(self, point: Vector, other: Vector) -> bool:
        return bool((np.abs(point - other)[self._objective.free] > 0.03 * self._scales.lengths(point)).any())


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
        if len(offsets) == 2:
            half_second = (slopes[0] - slopes[1]) / (offsets[0] - offsets[1])
            column = column - offsets[0] * half_second
            self._seconds[k] = 2 * self._length(half_second)
            # An excluded datum may have failed on one side alone.
            column = np.where(np.isfinite(column), column, np.where(np.isfinite(slopes[0]), *slopes))
        self.jacobian[:, j] = column
        self.done[k], self.paired[k], self.steps[k] = True, len(offsets) == 2, step
        self.norms[k] = self._length(column)
        self.changes[k] = step * max(map(self._length, slopes))
        return True

    def bends(self, noise: float) -> Vector:
        """L, from the second differences. Where the slope vanishes, it is as far as the curve takes to show."""
        seconds = np.maximum(self._seconds - 5 * noise / self.steps**2, noise / self.steps**2)
        return np.maximum(self.norms / seconds, np.sqrt(1000 * noise / seconds))

    def _length(self, column: Vector) -> float:
        return float(np.linalg.norm(column[self._objective.rows] * self._objective.weights))


def differentiate(
    problem: Problem, point: Vector, values: Vector, columns: Indices, *, two_sided: bool = False
) -> Generator[list[Request], Sequence[Evaluation], Matrix]:
    """Chosen columns of the Jacobian at a point where the model gave `values`, outside of any fit.

    The result is NaN in the rows where `values` is, and in a column that failed on every try.
    """
    fixed = np.ones(len(point), bool)
    fixed[columns] = False
    usable = np.isfinite(values) & np.isfinite(problem.observed)
    counted = (
        usable if problem.included is None or not (usable & problem.included).any() else problem.included
    )
    objective = Objective(
        replace(problem, start=point, fixed=fixed, constraints=(), priors=(), included=usable & counted)
    )
    ledger = Ledger(len(values))
    with np.errstate(all="ignore"):
        differences = Differences(objective, ledger, Scales(objective))
        here = objective.point(point, Evaluation(values))
        taking = differences.take(here, differences.plan(point, two_sided))
    while True:
        try:
            with np.errstate(all="ignore"):
                requests = next(taking).needed
        except StopIteration as end:
            return np.asarray(end.value.jacobian[:, columns])
        for request, answer in zip(requests, (yield requests), strict=True):
            ledger.add(request.point, answer)
