"""A pool of workers, whatever they are."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from itertools import count
from numbers import Integral
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from knolls.farm.backend import Backend, PoolStatus
from knolls_models.errors import InputError
from knolls_protocol.messages import MAX_DEPTH, MAX_SLOTS

Key = str | os.PathLike[str] | None

_CHOICES = "a number of local processes, tcp://HOST:PORT, mpi, files:DIR or dask://HOST:PORT"


class Pool:
    """Workers that stay up from one fit to the next. Use it in a `with` block. Threads take turns by rounds.

    `workers` is None or 0 (this process), a number of local processes (-1 for one a CPU), an address as for
    `--workers`, an Executor, a Dask client, or a callable `workers(function, points)`. `key` is the key
    file for `tcp://`. With `detach`, a `files:` pool writes its tasks and raises ResultsPending.
    """

    def __init__(self, workers: Any = None, *, key: Key = None, detach: bool = False) -> None:
        self._backend: Backend | None = _open(workers, key, detach)
        self._tickets = count()
        self._turn = threading.RLock()
        self._interrupted = False

    @property
    def slots(self) -> int:
        """How many tasks can run at once; for workers that come and go, the most so far."""
        return backend_of(self).slots

    def status(self) -> PoolStatus:
        """The workers and their progress. Any thread may ask."""
        return self._backend.status() if self._backend else PoolStatus([], 0, 0)

    def close(self) -> None:
        backend, self._backend = self._backend, None
        if backend:
            backend.close(not self._interrupted)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._interrupted |= error is not None
        self.close()


def admit(workers: Any) -> None:
    """Under MPI every rank runs the program. Rank 0 alone gets past this, to the journal and the outputs."""
    if isinstance(workers, str) and workers == "mpi":
        from knolls.farm.mpi import enter

        enter()


def backend_of(pool: Pool) -> Backend:
    if pool._backend is None:
        raise InputError("This pool is closed. Fit inside its `with` block, or open a new one.")
    return pool._backend


def mark_interrupted(pool: Pool, interrupted: bool) -> None:
    """Remote workers outlive a pool whose last fit was cut short, ready for its resumption."""
    pool._interrupted = interrupted


@contextmanager
def borrowed(pool: Pool) -> Iterator[tuple[Backend, Iterator[int]]]:
    """The pool's backend and fresh tickets. If the block is cut short, its tasks are withdrawn."""
    with pool._turn:
        backend = backend_of(pool)
        try:
            yield backend, pool._tickets
        except BaseException:
            if pool._backend:
                backend.withdraw()
            raise


@contextmanager
def pool_for(workers: Any, key: Key = None) -> Iterator[Pool]:
    """The caller's own pool, left open, or a new one for this block."""
    if isinstance(workers, Pool):
        yield workers
    else:
        with Pool(workers, key=key) as pool:
            yield pool


def _open(workers: Any, key: Key, detach: bool) -> Backend:
    if isinstance(workers, str) and workers.strip().removeprefix("-").isdecimal():
        workers = int(workers)
    if detach and not (isinstance(workers, str) and workers.startswith("files:")):
        raise InputError("--detach exchanges tasks through a folder. Add --workers files:DIR.")
    if workers is None or (isinstance(workers, Integral) and workers == 0):
        from knolls.farm.inprocess import InProcess

        return InProcess()
    if isinstance(workers, Integral):
        return _open_local(int(workers))
    if isinstance(workers, str):
        return _open_address(workers, key, detach)
    from knolls.farm import executors

    if hasattr(workers, "nthreads") and hasattr(workers, "scheduler_info"):
        return executors.Dask(workers)
    if isinstance(workers, Executor):
        return executors.Executed(workers)
    if callable(workers):
        return executors.Mapped(workers)
    raise InputError(
        f"workers cannot be a {type(workers).__name__}. Give {_CHOICES}; or a Pool, an Executor, "
        "or a callable such as a multiprocessing pool's `map`."
    )


def _open_local(slots: int) -> Backend:
    from knolls.farm.farm import Farm
    from knolls.farm.local import LocalTransport
    from knolls_workers.host import usable_cpus

    if not -1 <= slots <= MAX_SLOTS:
        raise InputError(f"There cannot be {slots} local workers. Give a number from 0 to {MAX_SLOTS}.")
    return Farm(LocalTransport(usable_cpus() if slots == -1 else slots))


def _open_address(address: str, key: Key, detach: bool) -> Backend:
    from knolls.farm.farm import Farm

    if address == "mpi":
        from knolls.farm.mpi import MPITransport

        return Farm(MPITransport())
    if address.startswith("tcp://"):
        from knolls.farm.zeromq import ZeroMQTransport
        from knolls_workers.zeromq_front import find_keys

        # Only these workers outlive their master and hand over their results, so only they work ahead.
        return Farm(ZeroMQTransport(address, find_keys(key)), depth=MAX_DEPTH)
    if address.startswith("files:") and (folder := address.removeprefix("files:")):
        from knolls.farm.detached import Detached
        from knolls.farm.spool import SpoolTransport

        path = Path(folder).expanduser()
        return Detached(path) if detach else Farm(SpoolTransport(path))
    if address.startswith("dask://"):
        from knolls.farm.executors import Dask

        return Dask.connect(address)
    raise InputError(f'"{address}" names no workers. Give {_CHOICES}.')
