"""One evaluation of a job at its start, as `knolls check` shows it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from knolls.job.definition import Job
from knolls.job.program import FACTORY
from knolls.output import text_table
from knolls_models.program.plan import Plan
from knolls_models.program.preview import written_lines
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, Vector

SHOWN = 60
"""Rows of each table in the text. The JSON document has all."""


class Cost(NamedTuple):
    """Of the round that gives one Jacobian."""

    evaluations: int
    tasks: int
    slots: int
    seconds: float | None


@dataclass(frozen=True)
class Trial:
    job: Job
    objective: Objective
    point: Vector
    evaluation: Evaluation
    part_seconds: Mapping[int, float]
    slots: int

    @property
    def chi2(self) -> float:
        return self.objective.point(self.point, self.evaluation).chi2

    @property
    def labels(self) -> Sequence[str]:
        return self.job.problem.labels or ()

    @property
    def seconds(self) -> float | None:
        """The sum over the parts; None if some were recalled from an earlier run."""
        timed = len(self.part_seconds) == len(self.job.model.parts)
        return sum(self.part_seconds.values()) if timed else None

    @property
    def cost(self) -> Cost:
        evaluations = 1 if self.job.model.analytic else len(self.objective.free)
        tasks, slots = evaluations * len(self.job.model.parts), max(self.slots, 1)
        if self.seconds is None:
            return Cost(evaluations, tasks, slots, None)
        # The longest tasks go first, a slotful at a time.
        times = np.repeat(sorted(self.part_seconds.values(), reverse=True), evaluations)
        return Cost(evaluations, tasks, slots, float(times[::slots].sum()))

    @property
    def fault(self) -> str:
        """Why a fit could not start from here, if it could not."""
        failed = np.flatnonzero(self.objective.included & ~np.isfinite(self.evaluation.values))
        if not failed.size:
            return ""
        some = f"{self.objective.label(failed[0])}{f' and {failed.size - 1} more' * (failed.size > 1)}"
        cause = self.evaluation.error or "It gave NaN or infinity. Correct the model, or move the start."
        return f"The model failed at the start{f' for {some}' * (failed.size < len(self.labels))}.\n{cause}"

    @cached_property
    def written(self) -> dict[str, dict[int, str]]:
        recipe = self.job.model.recipe
        return written_lines(cast(Plan, recipe.config), self.point) if recipe.factory == FACTORY else {}


def document(trial: Trial) -> dict[str, Any]:
    problem = trial.job.problem
    starts = zip(trial.objective.names, problem.start, trial.point, trial.objective.fixed, strict=True)
    data = zip(trial.labels, problem.observed, trial.evaluation.values, strict=True)
    return {
        "ok": not trial.fault,
        "message": trial.fault or trial.evaluation.error,
        "chi2": trial.chi2,
        "parameters": {name: {"start": a, "written": b, "fixed": fixed} for name, a, b, fixed in starts},
        "inputs": {name: list(lines.values()) for name, lines in trial.written.items()},
        "data": [{"label": label, "observed": y, "calculated": value} for label, y, value in data],
        "seconds": trial.seconds,
        "round": trial.cost._asdict(),
    }


def text(trial: Trial) -> str:
    sections = ["\n".join([trial.job.title, *trial.job.about]), _parameters(trial)]
    for name, lines in trial.written.items():
        shown = [f"{number:6d} | {line[:200]}" for number, line in list(lines.items())[:SHOWN]]
        sections.append("\n".join([f"Written to {name}:", *shown]) + _more(len(lines)))
    if np.isfinite(trial.evaluation.values).any():
        sections += [_data(trial), "\n".join(_times(trial))]
    if not trial.fault:
        notice = f"\nSome excluded data failed: {trial.evaluation.error}" * bool(trial.evaluation.error)
        sections.append(f"The job is valid. chi2 = {trial.chi2:.8g} at the start.{notice}")
    return "\n\n".join(sections)


def _parameters(trial: Trial) -> str:
    objective = trial.objective
    values = zip(objective.names, trial.job.problem.start.tolist(), trial.point.tolist(), strict=True)
    rows = [
        [name, repr(start), repr(written), "fixed" * bool(fixed)]
        for (name, start, written), fixed in zip(values, objective.fixed, strict=True)
    ]
    return text_table(["parameter", "start", "as evaluated", ""], rows[:SHOWN]) + _more(len(rows))


def _data(trial: Trial) -> str:
    objective, values = trial.objective, trial.evaluation.values
    with np.errstate(all="ignore"):
        weighted = (objective.observed - values) / objective.sigma
    rows = [
        [
            trial.labels[k],
            f"{objective.observed[k]:.10g}",
            f"{values[k]:.10g}" if math.isfinite(values[k]) else "failed",
            f"{weighted[k]:.4g}" if math.isfinite(weighted[k]) else "",
            "" if objective.included[k] else "excluded",
        ]
        for k in range(min(len(values), SHOWN))
    ]
    return text_table(["datum", "observed", "read back", "weighted residual", ""], rows) + _more(len(values))


def _times(trial: Trial) -> Iterator[str]:
    parts, cost = trial.job.model.parts, trial.cost
    if trial.seconds is not None:
        yield f"One evaluation took {_duration(trial.seconds)}."
        slowest = sorted(trial.part_seconds.items(), key=lambda entry: -entry[1])[:10]
        yield from (f"  {parts[k].name}: {_duration(seconds)}" for k, seconds in slowest if len(parts) > 1)
    how = "with the model's own Jacobian" if trial.job.model.analytic else "of differences"
    line = f"A round {how} is {_count(cost.evaluations, 'evaluation')} in {_count(cost.tasks, 'task')}"
    if cost.seconds is not None:
        line += f": about {_duration(cost.seconds)} on {_count(min(cost.slots, cost.tasks), 'slot')}"
        if cost.tasks > cost.slots:
            line += f", or {_duration(max(trial.part_seconds.values()))} on {cost.tasks}"
    yield line + "."


def _duration(seconds: float) -> str:
    for unit, size, least in (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 1)):
        if seconds >= least:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.3g} ms"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _more(count: int) -> str:
    return f"\n... and {count - SHOWN} more, which --json gives." * (count > SHOWN)
