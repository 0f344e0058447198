"""Batches: many whole fits, each an item, sent in chunks and stored one by one."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from knolls.farm.backend import Backend
from knolls.farm.pool import Pool, backend_of, borrowed
from knolls.journal import Journal
from knolls.progress import Progress
from knolls_protocol.codec import ProtocolError, digest, pack, unpack
from knolls_protocol.messages import DONE, Result
from knolls_protocol.recipe import Recipe

CHUNK_SECONDS = 0.15
"""A chunk lasts about this long: enough to make dispatch cheap, and little to lose or to wait for."""
MAX_CHUNK = 64
MAX_CHUNK_BYTES = 2**20
CHUNKS_A_SLOT = 3
LOOKAHEAD = 4096
"""Finished items wait for those before them. No more than this many, plus some for each slot, are held."""


class Done(NamedTuple):
    value: Any
    error: str = ""


class _Item(NamedTuple):
    number: int
    key: str
    packed: bytes


def run_batch(
    recipe: Recipe,
    items: Iterable[Any],
    pool: Pool,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> Iterator[Done]:
    """Each item's result, in the items' order. Items are read, and results held, only as they are needed."""
    with borrowed(pool) as (backend, tickets):
        batch = _Batch(recipe, items, backend, tickets, journal)
        given = 0
        while True:
            batch.feed(given)
            if given not in batch.finished and not batch.out:
                break
            if given not in batch.finished:
                try:
                    backend_of(pool).collect(batch.deliver)
                except KeyboardInterrupt:
                    backend.wind_down(batch.deliver)
                    raise
                batch.feed(given)
            while given in batch.finished:
                yield batch.finished.pop(given)
                given += 1
            if progress:
                progress.items(given, pool)
    if progress:
        progress.clear()


class _Batch:
    def __init__(
        self,
        recipe: Recipe,
        items: Iterable[Any],
        backend: Backend,
        tickets: Iterator[int],
        journal: Journal | None,
    ) -> None:
        self._recipe, self._backend, self._tickets, self._journal = recipe, backend, tickets, journal
        self._items = enumerate(items)
        self._read = 0
        self._exhausted = False
        self._seconds: float | None = None
        self._singles: list[_Item] = []
        self.out: dict[int, list[_Item]] = {}
        self.finished: dict[int, Done] = {}

    def feed(self, given: int) -> None:
        """Keep every slot supplied. A detached pool takes all the items at once, one to a task."""
        while self._singles:
            self._submit([self._singles.pop()])
        slots = max(1, self._backend.slots)
        while not self._exhausted and not (
            given in self.finished and self._read - given >= MAX_CHUNK * slots
        ):
            full = (
                len(self.out) >= CHUNKS_A_SLOT * slots or self._read - given > LOOKAHEAD + MAX_CHUNK * slots
            )
            if full and not self._backend.detached:
                return
            if chunk := self._next_chunk():
                self._submit(chunk)

    def deliver(self, ticket: int, result: Result, where: str) -> None:
        chunk = self.out.pop(ticket)
        values = _values(result, len(chunk))
        if values is None and len(chunk) > 1:
            self._singles += chunk  # Find the one that is to blame.
        elif values is None:
            error = result.error or "the worker's answer was malformed"
            self.finished[chunk[0].number] = Done(None, f"{error} (on {where})" if where else error)
        else:
            each = result.seconds / len(chunk)
            self._seconds = each if self._seconds is None else 0.8 * self._seconds + 0.2 * each
            for item, (value, done) in zip(chunk, values, strict=True):
                self.finished[item.number] = done
                if self._journal is not None:
                    self._journal.store(item.key, value)

    def _next_chunk(self) -> list[_Item]:
        """Up to a chunk of new items; the stored ones that lie between are finished at once."""
        size = 1
        if self._seconds is not None and not self._backend.detached:
            size = max(1, min(MAX_CHUNK, int(CHUNK_SECONDS / max(self._seconds, 1e-9))))
        chunk: list[_Item] = []
        weight = 0
        for number, item in self._items:
            self._read = number + 1
            packed = pack(item)
            key = "" if self._journal is None else digest(self._recipe.name.encode(), packed)
            if self._journal is not None and (stored := self._journal.recall(key)):
                self.finished[number] = Done(*unpack(stored))
                return chunk
            chunk.append(_Item(number, key, packed))
            weight += len(packed)
            if len(chunk) >= size or weight >= MAX_CHUNK_BYTES:
                return chunk
        self._exhausted = True
        return chunk

    def _submit(self, chunk: list[_Item]) -> None:
        ticket = next(self._tickets)
        self.out[ticket] = chunk
        self._backend.submit(self._recipe, ticket, pack(["fit", [item.packed for item in chunk]]), 0)


def _values(result: Result, count: int) -> list[tuple[bytes, Done]] | None:
    if result.status != DONE:
        return None
    try:
        values = [(value, Done(*unpack(value))) for value in unpack(result.value)]
    except (ProtocolError, TypeError):
        return None
    return values if len(values) == count and all(isinstance(d.error, str) for _, d in values) else None
