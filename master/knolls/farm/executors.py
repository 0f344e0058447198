"""Pools that do their own scheduling: an Executor, a Dask client, or a map-like callable."""

import queue
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from typing import Any

import numpy as np

from knolls.farm.backend import Backend, Deliver, PoolStatus, WorkerStatus
from knolls.farm.scheduler import TICK
from knolls_models.errors import InputError
from knolls_protocol.codec import pack, unpack
from knolls_protocol.messages import DONE, UNFIT, Result
from knolls_protocol.recipe import Recipe
from knolls_workers.guest import Guest, run_task
from knolls_workers.host import split_address
from knolls_workers.runner import describe


def slots_of(executor: object) -> int:
    """No public interface gives an executor's size, but these attributes are long-lived."""
    sizes = (getattr(executor, name, None) for name in ("_max_workers", "_processes", "num_workers"))
    return next((size for size in sizes if isinstance(size, int) and size > 0), 1)


def _lost(error: BaseException) -> InputError:
    cause = str(error).partition("\n")[0].rstrip(".") or "its tasks were cancelled"
    return InputError(f"The executor or cluster has stopped: {cause}. Start it anew, and fit again.")


class Executed(Backend):
    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self.slots = slots_of(executor)
        self._recipe: Recipe | None = None
        self._guest: Any = None
        self._futures: dict[int, Any] = {}
        self._finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._done = 0

    def submit(self, recipe: Recipe, ticket: int, task: bytes, kind: int) -> None:
        try:
            if recipe is not self._recipe:
                self._recipe, self._guest = recipe, self._share(Guest(recipe))
            future = self._futures[ticket] = self._start(task)
        except Exception as error:
            raise _lost(error) from error
        future.add_done_callback(lambda _: self._finished.put(ticket))

    def collect(self, deliver: Deliver) -> None:
        try:
            ticket = self._finished.get(timeout=TICK)
        except queue.Empty:
            return
        if (future := self._futures.pop(ticket, None)) is not None:
            try:
                result = future.result()
            except (BrokenExecutor, CancelledError) as error:
                raise _lost(error) from error  # It says nothing of the point, so the solver must not hear it.
            except Exception as error:
                result = Result("", "", UNFIT, error=f"the executor failed: {describe(error)}")
            self._done += 1
            deliver(ticket, result, "")

    def wind_down(self, deliver: Deliver) -> None:
        with suppress(InputError):  # Ctrl-C may have ended the executor's processes too.
            while not self._finished.empty():
                self.collect(deliver)

    def withdraw(self) -> None:
        while self._futures:
            self._futures.popitem()[1].cancel()

    def status(self) -> PoolStatus:
        busy = min(self.slots, len(self._futures))
        worker = WorkerStatus(type(self._executor).__name__, self.slots, busy, self._done)
        return PoolStatus([worker], len(self._futures) - busy, busy)

    def _share(self, guest: Guest) -> Any:
        return guest

    def _start(self, task: bytes) -> Any:
        return self._executor.submit(run_task, self._guest, task)


class Dask(Executed):
    def __init__(self, client: Any, *, owned: bool = False) -> None:
        super().__init__(client)
        self._owned = owned
        self.slots = sum(client.nthreads().values())

    @classmethod
    def connect(cls, address: str) -> "Dask":
        split_address(address)
        try:
            from distributed import Client
        except ImportError:
            raise InputError("dask:// needs Dask. Install knolls with its `dask` extra.") from None
        try:
            scheduler = "tcp" + address.removeprefix("dask")
            client = Client(scheduler, timeout=15, set_as_default=False)  # type: ignore[no-untyped-call]
        except OSError:
            raise InputError(
                f"No Dask scheduler answers at {address}. Start it, or mend the address."
            ) from None
        return cls(client, owned=True)

    def await_workers(self) -> bool:
        self.slots = max(self.slots, sum(self._executor.nthreads().values()), 1)
        return True  # An adaptive cluster starts no workers until it has tasks.

    def close(self, finished: bool) -> None:
        self._guest = None
        if self._owned:
            self._executor.close()

    def _share(self, guest: Guest) -> Any:
        # A task's result, unlike scattered data, is made again if the worker that holds it dies.
        return self._executor.submit(Guest.itself, guest, pure=False)

    def _start(self, task: bytes) -> Any:
        return self._executor.submit(run_task, self._guest, task, pure=False)


class Mapped(Backend):
    """`workers(function, points)`, called once a round. For a plain model these are plain arrays."""

    def __init__(self, mapper: Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]) -> None:
        if "unordered" in getattr(mapper, "__name__", ""):
            raise InputError("workers(function, points) must keep the points' order. Use `map` or `imap`.")
        self._mapper = mapper
        self.slots = slots_of(getattr(mapper, "__self__", None))
        self._guest: Guest | None = None
        self._waiting: dict[int, bytes] = {}

    def submit(self, recipe: Recipe, ticket: int, task: bytes, kind: int) -> None:
        if self._guest is None or self._guest.recipe is not recipe:
            self._guest = Guest(recipe)
        self._waiting[ticket] = task

    def collect(self, deliver: Deliver) -> None:
        assert self._guest
        waiting, self._waiting = self._waiting, {}
        answers = iter(self._mapper(_Mapping(self._guest), [_as_point(task) for task in waiting.values()]))
        for ticket in waiting:
            answer = next(answers, None)
            if answer is None:
                raise InputError("workers(function, points) must return function(point) for every point.")
            if not isinstance(answer, Result):
                answer = Result("", "", DONE, pack([np.asarray(answer, dtype=float), None, [], ""]))
            deliver(ticket, answer, "")
        with suppress(StopIteration):
            next(answers)  # A mapper that is a generator runs to its end.

    def withdraw(self) -> None:
        self._waiting.clear()


def _as_point(task: bytes) -> Any:
    match unpack(task):
        case ["evaluate", point, 0, False]:
            return point
    return task


class _Mapping:
    def __init__(self, guest: Guest) -> None:
        self._guest = guest

    def __call__(self, point: Any) -> Any:
        task = point if isinstance(point, bytes) else pack(["evaluate", np.asarray(point), 0, False])
        result = run_task(self._guest, task)
        if result.status == DONE and task is not point:
            values, _, read, note = unpack(result.value)
            return result if read or note else values
        return result
