"""The outputs of a batch, written as its results arrive, so that memory does not grow with the batch."""

import json
import re
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TextIO, TypeVar

import msgpack

from knolls.output import write_csv
from knolls_workers.atomic import replacing

T = TypeVar("T")

SMALL_BATCH = 10
"""By default a batch of up to this many spectra has a plot for each, and a larger one for its first."""


def plot_budget(items: Iterable[T], wanted: int | None) -> tuple[int, Iterator[T]]:
    """How many of the first items get a plot, and the items again. It looks only a little ahead."""
    rest = iter(items)
    if wanted is not None:
        return wanted, rest
    ahead = list(islice(rest, SMALL_BATCH + 1))
    return (SMALL_BATCH if len(ahead) <= SMALL_BATCH else 1), chain(ahead, rest)


class Stems:
    """File names for users' labels: harmless in a shell, and distinct where letter case is ignored."""

    def __init__(self, *reserved: str) -> None:
        self._taken = {name.casefold() for name in reserved}

    def __call__(self, label: str) -> str:
        base = re.sub(r"[^\w.]+", "-", unicodedata.normalize("NFC", label))[:50].strip("-.") or "spectrum"
        stem, copy = base, 1
        while stem.casefold() in self._taken:
            copy += 1
            stem = f"{base}-{copy}"
        self._taken.add(stem.casefold())
        return stem


@contextmanager
def text_stream(path: Path) -> Iterator[TextIO]:
    """A text file that takes its name only if the block succeeds."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="replace") as stream:
        yield stream


@contextmanager
def json_stream(path: Path, key: str, version: int) -> Iterator[Callable[[object], None]]:
    """Write `{"version": version, key: [...]}`, an entry a line. Entries may hold no NaN and no arrays."""
    with text_stream(path) as stream:
        stream.write(f'{{"version": {version}, {json.dumps(key)}: [')
        separator = "\n"

        def add(entry: object) -> None:
            nonlocal separator
            stream.write(separator + json.dumps(entry, allow_nan=False))
            separator = ",\n"

        yield add
        stream.write("\n]}\n")


@contextmanager
def csv_stream(path: Path) -> Iterator[Callable[[Mapping[str, object]], None]]:
    """Write rows of plain values whose columns may differ. They wait on disk until all columns are known."""
    header: list[str] = []
    known: set[str] = set()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=path.parent) as spool:

        def add(row: Mapping[str, object]) -> None:
            if not known.issuperset(row):
                _merge(header, list(row))
                known.update(row)
            spool.write(msgpack.packb(row, unicode_errors="replace"))

        yield add
        spool.seek(0)
        write_csv(path, header, ([row.get(name) for name in header] for row in msgpack.Unpacker(spool)))


def _merge(header: list[str], names: Sequence[str]) -> None:
    """Put each new name behind the one that it follows in its own row."""
    position = 0
    for name in names:
        if name not in header:
            header.insert(position, name)
        position = header.index(name) + 1
