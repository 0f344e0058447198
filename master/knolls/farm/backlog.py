"""The queue of waiting tasks, longest expected first, and the measured times that order it."""

import heapq
import math
from collections import deque

_MEMORY = 0.3
"""The weight of the latest time in a running mean."""


class Backlog:
    """A task's kind is its part of the model. A kind that has never been timed goes first."""

    def __init__(self) -> None:
        self.expected: dict[int, float] = {}
        """Seconds for a task of each kind, on a worker of pace 1."""
        self._queues: dict[int, deque[str]] = {}
        self._order: list[tuple[float, int]] = []

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self, key: str, kind: int, *, first: bool = False) -> None:
        if kind not in self._queues:
            self._queues[kind] = deque()
            heapq.heappush(self._order, self._rank(kind))
        if first:
            self._queues[kind].appendleft(key)
        else:
            self._queues[kind].append(key)

    def peek(self) -> str:
        return self._queues[self._longest()][0]

    def pop(self) -> str:
        kind = self._longest()
        key = self._queues[kind].popleft()
        if not self._queues[kind]:
            del self._queues[kind]
            if not self._queues:
                self._order.clear()
        return key

    def clear(self) -> None:
        self._queues.clear()
        self._order.clear()

    def measure(self, kind: int, seconds: float, pace: float) -> float:
        """Learn from a finished task, and return its worker's new pace (2 is twice as slow as usual)."""
        seconds = max(seconds, 1e-6)
        expected = self.expected.get(kind, seconds / pace)
        self.expected[kind] = expected + _MEMORY * (seconds / pace - expected)
        if kind in self._queues:
            if len(self._order) > 4 * len(self._queues) + 64:
                self._order = sorted(map(self._rank, self._queues))
            heapq.heappush(self._order, self._rank(kind))
        surprise = min(max(seconds / (pace * expected), 0.1), 10.0)
        return min(max(pace * math.pow(surprise, _MEMORY), 1e-3), 1e3)

    def _longest(self) -> int:
        # Entries that a later measurement has outdated are dropped as they come to the top.
        while (kind := self._order[0][1]) not in self._queues or self._order[0] != self._rank(kind):
            heapq.heappop(self._order)
        return kind

    def _rank(self, kind: int) -> tuple[float, int]:
        return -self.expected.get(kind, math.inf), kind
