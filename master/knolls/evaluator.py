"""Rounds of evaluations: from the journal where they are stored, otherwise from a pool and into it."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from knolls.farm.pool import Pool, borrowed
from knolls.journal import Journal
from knolls_models.errors import InputError
from knolls_models.model import Calculated, ModelSpec
from knolls_protocol.codec import ProtocolError, digest, pack, unpack
from knolls_protocol.messages import DONE, UNFIT, Result
from knolls_solver.problem import Evaluation, Mask, Request

Watch = Callable[[int, int], None]

_FAILURES_KEPT = 20


class _Piece(NamedTuple):
    """A task: one part of the requests that share it."""

    requests: list[int]
    part: int
    task: bytes
    key: str


class Evaluator:
    """`watch(done, total)` is called as a round's tasks finish, and while it waits; it may raise."""

    def __init__(
        self, spec: ModelSpec, pool: Pool, journal: Journal | None = None, watch: Watch | None = None
    ) -> None:
        self.spec, self.pool, self.journal, self.watch = spec, pool, journal, watch
        self.computed = 0
        """The evaluations that were made, and not recalled."""
        self.seconds: dict[int, float] = {}
        """The latest time of each part that was computed."""
        self._failures: deque[str] = deque(maxlen=_FAILURES_KEPT)
        self._size = spec.size
        self._recipe = spec.recipe
        if spec.measured:
            self._recipe = replace(spec.recipe, config={**spec.recipe.config, "measured": spec.measured})
        self._measured = {name: digest(pack(column)) for name, column in spec.measured.items()}

    @property
    def failures(self) -> list[str]:
        """The latest failures, each with its worker."""
        return list(self._failures)

    @cached_property
    def fingerprint(self) -> str:
        """Names all that a result depends on but the point, and the measured columns that it reads."""
        recipe = self.spec.recipe
        config = {name: value for name, value in recipe.config.items() if name != "timeout"}
        content = recipe.identity or replace(recipe, config=config, timeout=None).name
        return digest(content.encode(), pack([part.rows for part in self.spec.parts]))

    def evaluate(self, requests: Sequence[Request], rows: Mask | None = None) -> list[Evaluation]:
        """One round. Given `rows`, the parts that have none of them are not run, and come back NaN."""
        parts = [k for k, part in enumerate(self.spec.parts) if rows is None or rows[part.rows].any()]
        answers: list[dict[int, Calculated]] = [{} for _ in requests]
        missing: dict[bytes, _Piece] = {}
        for number, (point, jacobian) in enumerate(requests):
            for part in parts:
                seen = np.array(point, dtype=float)
                if unused := self.spec.parts[part].unused:
                    seen[list(unused)] = 0
                task = pack(["evaluate", seen, part, bool(jacobian)])
                key = "" if self.journal is None else digest(self.fingerprint.encode(), task)
                if (stored := self._recall(key, requests[number], part)) is not None:
                    answers[number][part] = stored
                else:
                    missing.setdefault(task, _Piece([], part, task, key)).requests.append(number)
        if missing:
            self._compute([*missing.values()], requests, answers, len(parts))
        # Each request's pieces are let go as it is assembled, for they may be a Jacobian's worth of memory.
        return [self._assemble(request, answers.pop(0)) for request in requests]

    def _compute(
        self,
        missing: list[_Piece],
        requests: Sequence[Request],
        answers: list[dict[int, Calculated]],
        parts: int,
    ) -> None:
        def deliver(ticket: int, result: Result, where: str) -> None:
            sharing, part, _, key = waiting.pop(ticket)
            error = result.error if result.status != DONE else ""
            if error and where:
                error += f"\n  on {where}"
            answer = self._read(result.value, error, requests[sharing[0]], part)
            self.seconds[part] = result.seconds
            for request in sharing:
                answers[request][part] = answer
                self.computed += len(answers[request]) == parts
            if self.journal is not None and result.status != UNFIT:
                read = {name: self._measured.get(name, "") for name in answer.read}
                if error:
                    read = {**self._measured, "": str(self._recipe.timeout)}
                flawed = bool(answer.note) or not np.isfinite(answer.values).all()
                self.journal.store(key, pack([result.value, error, read]), flawed=flawed)

        with self.spec.running(), borrowed(self.pool) as (backend, tickets):
            if backend.detached and (self.journal is None or self.journal.path is None):
                raise InputError("A detached fit must remember its earlier rounds. Give it journal=PATH.")
            waiting = dict(zip(islice(tickets, len(missing)), missing, strict=True))
            for ticket, piece in waiting.items():
                backend.submit(self._recipe, ticket, piece.task, piece.part)
            try:
                while waiting:
                    if self.watch:
                        self.watch(len(missing) - len(waiting), len(missing))
                    backend.collect(deliver)
            except (KeyboardInterrupt, TimeoutError):
                backend.wind_down(deliver)
                raise

    def _recall(self, key: str, request: Request, part: int) -> Calculated | None:
        stored = None if self.journal is None else self.journal.recall(key)
        if stored is None:
            return None
        value, error, read = unpack(stored)
        # A failure also depends on the time-out, which goes under the empty name.
        current = {**self._measured, "": str(self._recipe.timeout)}
        if any(current.get(name) != was for name, was in read.items()):
            return None
        return self._read(value, error, request, part)

    def _read(self, value: bytes, error: str, request: Request, part: int) -> Calculated:
        """A worker's answer, checked; a failure is NaN with a note."""
        size = len(self.spec.parts[part].rows)
        answer = error or _checked(value, size, len(request.point) if request.jacobian else None)
        if isinstance(answer, str):
            answer = Calculated(np.full(size, np.nan), note=answer)
        if answer.note:
            if len(self.spec.parts) > 1:
                answer = answer._replace(note=f"{self.spec.parts[part].name}: {answer.note}")
            if answer.note not in self._failures:
                self._failures.append(answer.note)
        return answer

    def _assemble(self, request: Request, answers: dict[int, Calculated]) -> Evaluation:
        if len(self.spec.parts) == len(answers) == 1 and self._in_order:
            return Evaluation(answers[0].values, answers[0].jacobian, answers[0].note)
        values = np.full(self._size, np.nan)
        jacobian = None
        for part, answer in answers.items():
            values[self.spec.parts[part].rows] = answer.values
            if answer.jacobian is not None:
                if jacobian is None:
                    jacobian = np.full((self._size, len(request.point)), np.nan)
                jacobian[self.spec.parts[part].rows] = answer.jacobian
        notes = [answers[part].note for part in sorted(answers) if answers[part].note]
        return Evaluation(values, jacobian, "\n".join(notes[:3]))

    @cached_property
    def _in_order(self) -> bool:
        return bool(np.array_equal(self.spec.parts[0].rows, np.arange(self._size)))


def _checked(value: bytes, size: int, columns: int | None) -> Calculated | str:
    try:
        answer = unpack(value)
    except ProtocolError:
        answer = None
    match answer:
        case [np.ndarray() as values, None | np.ndarray() as jacobian, list(read), str(note)] if (
            values.dtype == float
            and (jacobian is None or jacobian.dtype == float)
            and all(isinstance(name, str) for name in read)
        ):
            if values.shape != (size,):
                return f"the model returned an array of shape {values.shape}; it must give {size} values"
            if columns is None or jacobian is None:
                return Calculated(values, None, read, note)
            if jacobian.shape != (size, columns):
                return f"the model's Jacobian has shape {jacobian.shape}; it must be {(size, columns)}"
            return Calculated(values, jacobian, read, note)
    return "the worker's answer was malformed"
