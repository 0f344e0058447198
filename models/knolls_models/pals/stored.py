"""The spectra in a file, found by its content. Finding them is quick, and each is read where it is fitted."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

from knolls_models.errors import InputError
from knolls_models.pals import instruments
from knolls_models.pals.collection import Piece, cut, text_blocks
from knolls_models.pals.columns import Damaged, read_columns
from knolls_models.pals.counts import Layout, fields, is_number, lines_of, read_counts
from knolls_models.pals.spectrum import Spectrum
from knolls_models.text import read_bytes, read_text

_WIDE = 4
"""Rows with this many numbers or more may be a block of counts, and narrower ones are a table's."""


class Stored(NamedTuple):
    """A spectrum that is not read yet, as plain data."""

    kind: Literal["titled", "single", "columns", "several", "read", "unreadable"]
    label: str
    file: str
    content: Any
    """Its text; for "read" the fields of a Spectrum; for "unreadable" the reason."""
    line: int = 0
    layout: Layout | None = None

    @classmethod
    def restore(cls, fields: Sequence[Any]) -> "Stored":
        flat = cls(*fields)
        return flat._replace(layout=flat.layout and Layout(*flat.layout))

    @classmethod
    def of(cls, spectrum: Spectrum) -> "Stored":
        return cls("read", spectrum.label, spectrum.file, vars(spectrum))

    def read(self) -> Spectrum:
        match self.kind:
            case "titled":
                counts = read_counts(self.content, self.file, self.line, self.layout)
                width = instruments.stated_width(f"{self.label}\n{self.content[:500]}")
                return Spectrum(counts, width, self.label, 1, self.file, {"format": "counts under a title"})
            case "single":
                return instruments.read_single(self.content, self.file)
            case "columns":
                found, *others = read_columns(self.content, self.file)
                if isinstance(found, Damaged):
                    raise found.fault
                if others:
                    cause = "the first column is neither evenly rising channel numbers nor times."
                    raise InputError.at(self.file, None, f"{cause} Give one row a channel, in their order.")
                return found
            case "read":
                return Spectrum(**self.content)
        raise InputError(self.content)


def find_spectra(path: Path, layout: Layout | None = None) -> Iterator[Stored]:
    """Never raises InputError: a file that cannot be read gives one entry that says why."""
    try:
        for stored in _find(path, layout):
            if stored.kind == "several":
                read = (
                    instruments.read_picoquant if instruments.is_picoquant(stored.content) else read_columns
                )
                for found in read(stored.content, stored.file):
                    if isinstance(found, Damaged):
                        yield Stored("unreadable", found.label, stored.file, str(found.fault))
                    else:
                        yield Stored.of(found)
            else:
                yield stored
    except InputError as error:
        yield Stored("unreadable", path.name, str(path), str(error))


def first_in_own_format(path: Path) -> Stored | None:
    """The beginning of a file, unless that is a plain table or no text."""
    try:
        first = next(_find(path, None))
    except InputError:
        return None
    table = first.kind in ("columns", "several") and not instruments.is_picoquant(first.content)
    return None if table else first


def _find(path: Path, layout: Layout | None) -> Iterator[Stored]:
    source, blocks = str(path), text_blocks(path)
    try:
        head = next(blocks)
    except InputError:
        if binary := instruments.read_chn(read_bytes(path), source):
            yield Stored.of(binary)
            return
        raise
    if not head.strip():
        raise InputError.at(path, None, "the file is empty. Leave it out.")
    if (single := instruments.is_single(head)) or instruments.is_picoquant(head):
        yield Stored("single" if single else "several", path.name, source, head + "".join(blocks))
        return

    size = layout and lines_of(layout)
    pieces = cut(chain([head], blocks), size)
    ahead = list(islice(pieces, 3))
    width = max(map(_width, ahead))
    if _is_collection(ahead, width) or (size and layout and layout.exact and ahead[0].title):
        for piece in chain(ahead, pieces):
            yield Stored("titled", piece.title or path.name, source, piece.text, piece.line, layout)
    else:
        yield Stored("several" if width > 2 else "columns", path.name, source, read_text(path))


def _rows(piece: Piece) -> list[list[str]]:
    """Some rows of numbers from near the start of a piece, behind any heading."""
    lines = [fields(line) for line in piece.text[:20_000].split("\n", 40)[:40]]
    return [row for row in lines if row and all(is_number(word.rstrip(":")) for word in row[:3])][-8:]


def _width(piece: Piece) -> int:
    return max(map(len, _rows(piece)), default=0)


def _is_collection(ahead: list[Piece], width: int) -> bool:
    """Whether the counts run along the rows, or else are several equal columns below one another."""
    if width < _WIDE:
        return len(ahead) > 1 and ahead[0].rows >= 50 and ahead[0].rows in (piece.rows for piece in ahead[1:])
    piece = max(ahead, key=_width)
    try:
        firsts = [float(row[0].rstrip(":")) for row in _rows(piece)]
    except ValueError:
        return True
    steps = [after - before for before, after in pairwise(firsts)]
    if len(steps) > 2 and min(steps) > 0 and max(steps) < 1.4 * min(steps):
        # Numbered rows are a table's, unless each number is that of the row's first channel.
        return steps[0] == width - 1
    return not (len(fields(piece.title)) == width and any(mark in piece.title for mark in ",;\t"))
