"""Running tasks in this process, one at a time."""

import warnings
from collections import deque

from knolls.farm.backend import Backend, Deliver, PoolStatus, WorkerStatus
from knolls_models.errors import InputWarning
from knolls_protocol.messages import Assign
from knolls_protocol.recipe import Recipe
from knolls_workers.runner import Loaded


class InProcess(Backend):
    def __init__(self) -> None:
        self._loaded: Loaded | None = None
        self._waiting: deque[tuple[int, bytes]] = deque()
        self._done = 0

    def submit(self, recipe: Recipe, ticket: int, task: bytes, kind: int) -> None:
        if self._loaded is None or self._loaded.recipe is not recipe:
            self.close(True)
            self._loaded = Loaded(recipe)
            if recipe.timeout and "timeout" not in recipe.config:
                text = "The timeout has no effect in the master's own process. Use one worker or more."
                warnings.warn(text, InputWarning, stacklevel=1)
        self._waiting.append((ticket, task))

    def collect(self, deliver: Deliver) -> None:
        assert self._loaded
        ticket, task = self._waiting[0]
        result = self._loaded.run(Assign("", "", task))
        self._waiting.popleft()
        self._done += 1
        deliver(ticket, result, "")

    def withdraw(self) -> None:
        self._waiting.clear()

    def status(self) -> PoolStatus:
        busy = min(1, len(self._waiting))
        return PoolStatus(
            [WorkerStatus("this process", 1, busy, self._done)], len(self._waiting) - busy, busy
        )

    def close(self, finished: bool) -> None:
        if self._loaded:
            self._loaded.close()
            self._loaded = None
