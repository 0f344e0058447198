"""The tree of decisions that undo goes back through, the journal keeps, and a script replays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from knolls.farm.interrupts import deferred
from knolls.job.definition import Job
from knolls.journal import Journal
from knolls.steering import records
from knolls.steering.names import Names
from knolls.steering.records import Record
from knolls.steering.state import State, SteeringError
from knolls_protocol.codec import digest, pack
from knolls_solver.problem import Request

_SCRIPT_TITLE = "# The decisions of a steered fit. Replay them with: knolls steer JOB < FILE"

_PREPARING = ("step", "try", "fan")
_STORED = ("chi2", "command", "parent", "replay", "trace")


class Decision(NamedTuple):
    state: State
    chi2: float
    command: str = "start"
    parent: int = 0
    replay: str = ""
    """The command for a script, where it differs from the one that is shown."""
    trace: Sequence[float] = ()
    """The chi2 of the points that automatic cycles passed on the way."""

    @property
    def verb(self) -> str:
        return self.command.partition(" ")[0]


class Earlier(NamedTuple):
    """Where the steering of another version of the job ended."""

    differences: list[str]
    values: dict[str, float]
    switches: list[dict[str, bool]]
    """Parameters, data and constraints, by name."""


class Log:
    """`model` is the model's fingerprint. A log without `decisions` must first `begin`."""

    def __init__(self, job: Job, names: Names, model: str, journal: Journal) -> None:
        self._journal = journal
        self._parts = records.fingerprint(job, names, model)
        self._job = digest(pack(self._parts))
        self._names = [names.parameters, names.data, names.constraints]
        self.head = self.rounds = 0
        self.revision = 0
        """Rises with each change."""
        self._redo: list[int] = []
        self._asked: set[str] = set()
        self._unsaved: list[str] = []

        stored = records.read(journal)
        own = [record for record in stored if record["job"] == self._job]
        self.decisions = _decisions(own)
        self._headed = bool(self.decisions)
        self._last = max((record.get("head", 0) for record in own), default=0)
        for record in own:
            self._asked.update(record.get("asked", ()))
        if move := _last_move(own, self.decisions):
            self.head, self._redo, self.rounds = move["head"], move.get("redo", []), move["rounds"]
        others = [record["job"] for record in stored if record["job"] != self._job and "head" in record]
        self.earlier = self._earlier([r for r in stored if r["job"] == others[-1]]) if others else None

    @property
    def state(self) -> State:
        return self.decisions[self.head].state

    @property
    def evaluations(self) -> int:
        return len(self._asked)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def in_force(self) -> list[Decision]:
        return [self.decisions[number] for number in self._path()]

    def trace(self) -> list[float]:
        """Each chi2 on the way from the start to here."""
        values = (chi2 for decision in self.in_force() for chi2 in (*decision.trace, decision.chi2))
        return [chi2 for chi2, _ in groupby(values) if not math.isnan(chi2)]

    def script(self) -> str:
        lines = (decision.replay or decision.command for decision in self.in_force()[1:])
        return "\n".join([_SCRIPT_TITLE, "restart", *lines, ""])

    def count(self, requests: Iterable[Request]) -> None:
        """Count a round. A point that was asked for before is no new evaluation."""
        keys = {digest(request.point.tobytes(), bytes([request.jacobian]))[:16] for request in requests}
        if new := keys - self._asked:
            self._asked |= new
            self._unsaved += sorted(new)
            self.rounds += 1

    def begin(self, state: State, chi2: float) -> None:
        """The start is stored only with the first decision, so that a mere look leaves nothing behind."""
        self.decisions[0] = Decision(state, chi2)

    def add(self, decision: Decision) -> None:
        stored = {key: getattr(decision, key) for key in _STORED}
        number = self._last + 1
        with deferred():
            self._write({**stored, "changes": records.changes(self.state, decision.state), "head": number})
            self.decisions[number] = decision
            self.head, self._last, self._redo = number, number, []
            self.revision += 1

    def undo(self, moves: int) -> None:
        """Take back the last moves. A step with its trials is one move, and a Jacobian alone is none."""
        path = self._path()
        if len(path) == 1:
            raise SteeringError("This is the start: there is nothing to undo.")
        while moves > 0 and len(path) > 1:
            while len(path) > 2 and self.decisions[path[-1]].verb == "jacobian":
                path.pop()
            if self.decisions[path.pop()].verb in ("accept", *_PREPARING):
                while self.decisions[path[-1]].verb in _PREPARING:
                    path.pop()
            moves -= 1
        self.go(path[-1])

    def undo_to(self, position: int) -> None:
        if not 0 <= position < len(path := self._path()):
            raise SteeringError(f"There is no decision {position}. They run from 0 to {len(path) - 1}.")
        self.go(path[position])

    def go(self, head: int) -> None:
        if head != self.head:
            self._move(head, [*self._redo, self.head])

    def redo(self) -> None:
        if not self._redo:
            raise SteeringError("There is nothing to redo.")
        self._move(self._redo[-1], self._redo[:-1])

    def _path(self) -> list[int]:
        """The numbers of the decisions in force, from the start."""
        path = [self.head]
        while path[-1]:
            path.append(self.decisions[path[-1]].parent)
        return path[::-1]

    def _move(self, head: int, redo: list[int]) -> None:
        with deferred():
            self._write({"head": head, "redo": redo})
            self.head, self._redo = head, redo
            self.revision += 1

    def _write(self, record: Record) -> None:
        stamp = {"version": records.VERSION, "job": self._job}
        if not self._headed:
            first = self.decisions[0]
            heading = {"parts": self._parts, "names": self._names, "chi2": first.chi2}
            self._journal.append(
                records.KIND, stamp | heading | {"changes": records.changes(None, first.state)}
            )
            self._headed = True
        self._journal.append(records.KIND, {**stamp, **record, "asked": self._unsaved, "rounds": self.rounds})
        self._unsaved = []

    def _earlier(self, stored: Sequence[Record]) -> Earlier | None:
        decisions = _decisions(stored)
        if not (move := _last_move(stored, decisions)):
            return None
        heading = next(record for record in stored if "parts" in record)
        end, names = decisions[move["head"]].state, heading["names"]
        return Earlier(
            [part for part, content in self._parts.items() if heading["parts"].get(part) != content],
            dict(zip(names[0], end.point.tolist(), strict=True)),
            [dict(zip(n, on.tolist(), strict=True)) for n, on in zip(names, end.switches, strict=True)],
        )


def _decisions(stored: Sequence[Record]) -> dict[int, Decision]:
    """By number. Where the disk has damaged a record, those that build on it are left out too."""
    decisions: dict[int, Decision] = {}
    for record in stored:
        if "parts" in record:
            decisions[0] = Decision(records.first_state(record["changes"]), record["chi2"])
        elif record.get("parent") in decisions:
            state = records.changed(decisions[record["parent"]].state, record["changes"])
            decisions[record["head"]] = Decision(state, **{key: record[key] for key in _STORED})
    return decisions


def _last_move(stored: Sequence[Record], decisions: Mapping[int, Decision]) -> Record | None:
    moves = (record for record in reversed(stored) if "head" in record)
    return next((r for r in moves if all(n in decisions for n in (r["head"], *r.get("redo", ())))), None)
