"""What the scheduler knows of workers, tasks and runs, and the instructions that it gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

from knolls_protocol.messages import Result

WorkerId = bytes | str | int

STREAK = 3
"""After so many failures in a row, a worker's next failure needs a second opinion."""


@dataclass(eq=False, slots=True)
class Worker:
    id: WorkerId
    name: str
    host: str
    slots: int
    runs: dict[str, "Run"] = field(default_factory=dict)
    pace: float = 1.0
    done: int = 0
    brisk: bool = False
    """Whether its last run was a brief success."""
    heard_at: int = 0
    """The tick of its last message."""
    offered: bool = False
    """Whether it is in the scheduler's heap of idle workers."""
    gone: bool = False
    proven: set[int] = field(default_factory=set)
    """The kinds of task that have succeeded here."""
    streak: int = 0
    strikes: list[int] = field(default_factory=list)
    """The kind of each task that failed here and then succeeded elsewhere."""
    aside: Result | None = None
    """The failure for which it is set aside."""
    aside_since: float = 0.0

    @property
    def usable(self) -> bool:
        return not self.gone and self.aside is None

    @property
    def idle(self) -> bool:
        return len(self.runs) < self.slots and not self.gone and self.aside is None

    def trusted(self, kind: int) -> bool:
        """Whether a failure here speaks of the point, rather than of the machine."""
        return kind in self.proven and self.streak < STREAK


@dataclass(eq=False, slots=True)
class Task:
    key: str
    kind: int
    runs: list["Run"] = field(default_factory=list)
    queued: bool = False
    crashes: int = 0
    losses: int = 0
    failures: dict[Worker, Result] = field(default_factory=dict)
    failed_at: float = 0.0
    has_failed: bool = False
    """Such a task is not duplicated, or a point that hangs would never be without a run to wait for."""


@dataclass(eq=False, slots=True)
class Run:
    """One attempt at a task. A cancelled run has no task, and keeps its slot until the worker confirms."""

    name: str
    task: Task | None
    worker: Worker
    began: float


class Give(NamedTuple):
    worker: WorkerId
    run: str
    key: str


class Recall(NamedTuple):
    worker: WorkerId
    run: str


class Probe(NamedTuple):
    """Ask a quiet worker for a sign of life."""

    worker: WorkerId


class Answer(NamedTuple):
    """A task's one and final result."""

    key: str
    result: Result
    where: str


class Notice(NamedTuple):
    """Something that the user should know."""

    text: str


Instruction = Give | Recall | Probe | Answer | Notice
