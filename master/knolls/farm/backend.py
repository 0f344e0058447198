"""The interface between a pool and each of the ways that it can run tasks."""

from collections.abc import Callable
from typing import NamedTuple

from knolls_protocol.messages import Result
from knolls_protocol.recipe import Recipe

Deliver = Callable[[int, Result, str], None]
"""Takes a task's ticket, its result, and the name of the worker that gave it."""


class WorkerStatus(NamedTuple):
    name: str
    slots: int
    busy: int
    done: int
    note: str = ""


class PoolStatus(NamedTuple):
    workers: list[WorkerStatus]
    queued: int
    running: int


class Backend:
    """Tasks are submitted under tickets, and each is delivered once by some later `collect`."""

    slots = 1
    detached = False
    """Whether `collect` never waits, and raises ResultsPending instead."""

    def submit(self, recipe: Recipe, ticket: int, task: bytes, kind: int) -> None:
        raise NotImplementedError

    def collect(self, deliver: Deliver) -> None:
        """Deliver what has finished. Returns within a fraction of a second, unless it computes itself."""
        raise NotImplementedError

    def idle(self) -> None:
        """Between rounds, take note of the workers that come and go. This never waits."""

    def wind_down(self, deliver: Deliver) -> None:
        """Before a withdrawal: start no more tasks, and deliver those that have finished or are about to."""

    def withdraw(self) -> None:
        """Nobody waits any more for the tasks that are still out."""
        raise NotImplementedError

    def status(self) -> PoolStatus:
        return PoolStatus([], 0, 0)

    def await_workers(self) -> bool:
        """Wait briefly for a first worker; True once there has been one."""
        return True

    def close(self, finished: bool) -> None:
        """Remote workers are sent home if the work is `finished`, and otherwise wait for a resumed run."""
