"""The journal's records of kind "steer", format 1. Later releases must go on reading them.

Every record has `version` and `job`, a fingerprint of all that the decisions rest on. It is then one of

- a heading, before a job's first decision: `parts` (the fingerprint's pieces), `names`, `chi2`, and as
  `changes` the whole of the first state;
- a decision: its `parent` (the start is number 0), `command`, `chi2`, `replay`,
  `trace`, and the `changes` that it made to its parent's state;
- a move to another decision, with the `redo` stack.

The last two give the new `head` (for a decision, its own number), the `rounds` so far, and in `asked` the
digests of new evaluations. `changes` has some of the keys of `_FIELDS`; named tuples are stored as lists.
Decisions hold their own results, so a journal opens without the solver, however that may change.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from knolls.job.definition import Job
from knolls.journal import Journal
from knolls.steering.names import Names
from knolls.steering.state import Choice, Column, State, SteeringError, Switches, Tried
from knolls_protocol.codec import digest, pack

VERSION = 1
KIND = "steer"

Record = Mapping[str, Any]

_FIELDS = (
    *("point", "calculated", "switches", "error", "columns", "covered", "central", "noise"),
    *("choice", "trials", "chosen", "damping", "verdict"),
)


def read(journal: Journal) -> list[Record]:
    records = journal.records(KIND)
    if (version := max((record["version"] for record in records), default=VERSION)) > VERSION:
        raise SteeringError(
            f"{journal.path} holds decisions in format {version}, of a newer knolls. "
            "Upgrade knolls, or choose another place."
        )
    return records


def fingerprint(job: Job, names: Names, model: str) -> dict[str, str]:
    """A digest for each aspect of the job. `model` is the model's own fingerprint."""
    problem = job.problem
    count, size = len(problem.start), len(problem.observed)

    def filled(values: Any, default: float, length: int) -> bytes:
        numbers = np.broadcast_to(default if values is None else values, length).astype("<f8")
        return np.where(np.isnan(numbers), np.nan, numbers).tobytes()

    parts = {
        "model": [model, problem.analytic],
        "parameters": [names.parameters, filled(problem.start, 0, count), filled(problem.fixed, 0, count)],
        "difference steps": filled(problem.steps, np.nan, count),
        "bounds": [filled(problem.lower, -np.inf, count), filled(problem.upper, np.inf, count)],
        "priors": [filled(prior, 0, 3) for prior in problem.priors],
        "constraints": [
            [filled([*coefficients, target], 0, count + 1) for coefficients, target, _ in constraints]
            for constraints in (problem.constraints, job.spare_constraints)
        ],
        "observed values": [filled(problem.observed, 0, size), filled(problem.included, 1, size)],
        "uncertainties": filled(problem.sigma, np.nan, size),
        "data columns": sorted(job.model.measured.items()),
    }
    return {part: digest(pack(content)) for part, content in parts.items()}


def changes(before: State | None, after: State) -> dict[str, Any]:
    """What a decision changed. None stands for a column or a trial that was there before."""
    if before is None:
        return {name: getattr(after, name) for name in ("point", "calculated", "switches", "error")}
    stored = {
        name: getattr(after, name) for name in _FIELDS if getattr(after, name) is not getattr(before, name)
    }
    if "columns" in stored:
        stored["columns"] = [[j, None if c is before.columns.get(j) else c] for j, c in after.columns.items()]
    if "trials" in stored:
        old = dict(enumerate(before.trials))
        stored["trials"] = [None if trial is old.get(n) else trial for n, trial in enumerate(after.trials)]
    return stored


def first_state(stored: Record) -> State:
    return State(stored["point"], stored["calculated"], Switches(*stored["switches"]), stored["error"])


def changed(before: State, stored: Record) -> State:
    """The inverse of `changes`."""
    readers: dict[str, Callable[[Any], Any]] = {
        "switches": lambda masks: Switches(*masks),
        "columns": lambda pairs: {j: before.columns[j] if c is None else Column(*c) for j, c in pairs},
        "choice": lambda choice: Choice(*choice),
        "trials": lambda trials: tuple(
            before.trials[n] if t is None else Tried(Choice(*t[0]), *t[1:]) for n, t in enumerate(trials)
        ),
        "damping": tuple,
    }
    fields = {
        name: readers[name](v) if name in readers and v is not None else v for name, v in stored.items()
    }
    return replace(before, **fields)
