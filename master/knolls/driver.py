"""The automatic loop: ask the search for a round, evaluate it, tell the search."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from knolls.evaluator import Evaluator
from knolls.farm.interrupts import deferred
from knolls.farm.pool import borrowed, mark_interrupted
from knolls.journal import Journal
from knolls.progress import Progress
from knolls_protocol.codec import digest
from knolls_solver.problem import ModelError, Request
from knolls_solver.solution import Search, Solution

INTERRUPTED = "Interrupted; this is the best point so far."

_solver_turn = threading.RLock()


class _OutOfTime(TimeoutError):
    pass


class _Plan:
    """The width of each round. A resumed fit must plan as it did before, to ask for the same points.

    A round is named by a chain of digests over all the requests before it, so a stored width applies
    exactly as long as the fit retraces its steps.
    """

    def __init__(self, journal: Journal | None, evaluator: Evaluator, width: int | None) -> None:
        self._journal, self._evaluator, self._width = journal, evaluator, width
        self._stored: dict[str, int] = {}
        self._chain = ""
        if self._journal is not None:
            self._chain = evaluator.fingerprint
            for record in self._journal.records("width"):
                if record is not None:
                    self._stored[record[0]] = record[1]
                elif width is not None:
                    self._stored.clear()  # That fit ended, so a width given now is a new wish.

    def width(self) -> int:
        if self._chain in self._stored:
            return self._stored[self._chain]
        width = self._width or slots(self._evaluator)
        if self._journal is not None:
            self._journal.append("width", [self._chain, width])
        return width

    def advance(self, requests: Sequence[Request]) -> None:
        if self._journal is not None:
            self._chain = digest(self._chain.encode(), *(request.point.tobytes() for request in requests))
            if not requests and self._journal.records("width")[-1] is not None:
                self._journal.append("width", None)


def drive(
    search: Search,
    evaluator: Evaluator,
    *,
    width: int | None = None,
    max_time: float | None = None,
    progress: Progress | None = None,
    resumable: bool = True,
) -> Solution:
    """Run a search to its end. Ctrl-C, or the end of `max_time` seconds, stops it at its best point.

    A search that is not `resumable` shares the journal's results, but leaves no decisions in it.
    """
    deadline = None if max_time is None else time.monotonic() + max_time
    pool, outer_watch = evaluator.pool, evaluator.watch
    journal = evaluator.journal if resumable else None
    plan = _Plan(journal, evaluator, width)
    resuming = journal is not None and len(journal) > 0

    def watch(done: int, total: int) -> None:
        if deadline is not None and time.monotonic() > deadline and search.history:
            raise _OutOfTime
        if progress:
            progress.tasks(done, total, pool)
        if outer_watch:
            outer_watch(done, total)

    evaluator.watch = watch
    mark_interrupted(pool, False)
    try:
        while requests := _ask(search, plan.width()):
            plan.advance(requests)
            computed = evaluator.computed
            evaluations = evaluator.evaluate(requests)
            with _solving():
                search.tell(evaluations)
            del evaluations
            if progress:
                resuming &= evaluator.computed == computed
                progress.round(search.history, pool, recalled=resuming)
        plan.advance(())
    except KeyboardInterrupt:
        mark_interrupted(pool, True)
        if not search.history:
            raise
        search.stop(INTERRUPTED)
        return search.solution()
    except _OutOfTime:
        search.stop(f"The time budget of {max_time:g} s is spent; this is the best point so far.")
        return search.solution()
    except ModelError:
        _retry_failures(journal)
        raise
    finally:
        evaluator.watch = outer_watch
        if progress:
            progress.clear()
    with _solving():
        solution = search.solution()
    if not solution.converged:
        _retry_failures(journal)
    return solution


def slots(evaluator: Evaluator) -> int:
    """How many tasks the pool can run at once. This waits for its first workers."""
    with borrowed(evaluator.pool) as (backend, _):
        while not backend.await_workers():
            if evaluator.watch:
                evaluator.watch(0, 0)
    return evaluator.pool.slots


def _retry_failures(journal: Journal | None) -> None:
    """A failure that ended the fit may have a cause that the user mends before the next run."""
    if journal is not None:
        journal.retry()


def _ask(search: Search, width: int) -> Sequence[Request]:
    with _solving():
        return search.ask(width)


@contextmanager
def _solving() -> Iterator[None]:
    """A step of the solver, which Ctrl-C must not leave half done.

    BLAS rounds differently with each number of threads, and a resumed fit must match to the bit. The limit
    is the whole process's, so fits in several threads take turns.
    """
    with _solver_turn, deferred(), _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
