"""Every point that was ever evaluated, so that none is asked for twice.

The solver's parts are generators that yield a `Round` and then read its answers here. Speculation is no more
than putting points here early.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from knolls_solver.problem import Evaluation, Request, Vector

T = TypeVar("T")

_KEPT_BYTES = 2**25


class Round(NamedTuple):
    needed: list[Request]
    spare: Callable[[int], Iterable[Request]] | None = None
    """Given the round's width, what might save a later round: the most promising first."""


Asking = Generator[Round, None, T]


class Ledger:
    def __init__(self, size: int) -> None:
        self._seen: set[bytes] = set()
        self._kept: dict[bytes, Evaluation] = {}
        self._bytes = 0
        self._forgotten = Evaluation(np.full(size, np.nan))
        self.error = ""
        """The model's words at its latest failure."""
        self.width = 1
        """Of the latest round."""

    def __contains__(self, point: Vector) -> bool:
        return _key(point) in self._seen

    def __getitem__(self, point: Vector) -> Evaluation:
        """A point that was let go counts as failed: the search has since found a better one."""
        return self._kept.get(_key(point), self._forgotten)

    def add(self, point: Vector, evaluation: Evaluation) -> None:
        key = _key(point)
        self._seen.add(key)
        self._bytes += _weight(evaluation) - (_weight(self._kept[key]) if key in self._kept else 0)
        self._kept[key] = evaluation
        self.error = evaluation.error or self.error

    def fetch(
        self, requests: Sequence[Request], spare: Callable[[int], Iterable[Request]] | None = None
    ) -> Asking[None]:
        if needed := self._new(requests, len(requests)):
            yield Round(needed, spare)

    def fill(self, round: Round, width: int, most: int) -> list[Request]:
        """The round with speculation in the slots that would stand idle, and `most` requests at most."""
        self.width = width
        size = min(len(round.needed) + -len(round.needed) % width, most)
        if round.spare is None or size <= len(round.needed):
            return round.needed
        return self._new([*round.needed, *round.spare(width)], size)

    def trim(self) -> None:
        """Let the oldest values go, if they are large."""
        while self._bytes > _KEPT_BYTES:
            self._bytes -= _weight(self._kept.pop(next(iter(self._kept))))

    def _new(self, requests: Sequence[Request], most: int) -> list[Request]:
        new: dict[bytes, Request] = {}
        for request in requests:
            if len(new) < most and (key := _key(request.point)) not in self._seen:
                new.setdefault(key, request)
        return list(new.values())


def _key(point: Vector) -> bytes:
    return (point + 0.0).tobytes()  # The sum turns -0 into 0.


def _weight(evaluation: Evaluation) -> int:
    return evaluation.values.nbytes + (0 if evaluation.jacobian is None else evaluation.jacobian.nbytes)
