"""The spectra in a file, found by its content. Finding them is quick, and each is read where it is fitted."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from knolls_models.errors import InputError
from knolls_models.pals import instruments
from knolls_models.pals.arrangement import is_collection, row_width, whole_rows
from knolls_models.pals.collection import cut, text_blocks
from knolls_models.pals.columns import Damaged, read_columns
from knolls_models.pals.counts import Layout, lines_of, read_counts
from knolls_models.pals.spectrum import Spectrum
from knolls_models.tables import parse_table, read_table
from knolls_models.tables.workbook import is_workbook
from knolls_models.text import read_bytes, read_text


class Stored(NamedTuple):
    """A spectrum that is not read yet, as plain data."""

    kind: Literal["titled", "single", "columns", "several", "workbook", "read", "unreadable"]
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
                found, *others = read_columns(parse_table(self.content, self.file), self.file)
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
            if stored.kind in ("several", "workbook"):
                yield from _apart(stored)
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
    table = first.kind in ("columns", "several", "workbook") and not instruments.is_picoquant(first.content)
    return None if table else first


def _apart(stored: Stored) -> Iterator[Stored]:
    """The spectra of a table, which must be read to know how many they are."""
    text, file = stored.content, stored.file
    if instruments.is_picoquant(text):
        yield from map(Stored.of, instruments.read_picoquant(text, file))
        return
    for found in read_columns(
        read_table(file) if stored.kind == "workbook" else parse_table(text, file), file
    ):
        if isinstance(found, Damaged):
            yield Stored("unreadable", found.label, file, str(found.fault))
        else:
            yield Stored.of(found)


def _find(path: Path, layout: Layout | None) -> Iterator[Stored]:
    source, blocks = str(path), text_blocks(path)
    try:
        head = next(blocks)
    except InputError:
        data = read_bytes(path)
        if binary := instruments.read_chn(data, source):
            yield Stored.of(binary)
        elif is_workbook(data):
            yield Stored("workbook", path.name, source, "")
        else:
            raise
        return
    if not head.strip():
        raise InputError.at(path, None, "the file is empty. Leave it out.")
    if (single := instruments.is_single(head)) or instruments.is_picoquant(head):
        yield Stored("single" if single else "several", path.name, source, head + "".join(blocks))
        return

    size = layout and lines_of(layout)
    pieces = cut(chain([head], blocks), size)
    ahead = list(islice(pieces, 3))
    width = max(map(row_width, ahead))
    if is_collection(ahead, width) or (size and layout and layout.exact and ahead[0].title):
        if len(ahead) == 1 and (rows := whole_rows(ahead[0])):
            ahead = [row._replace(title=f"{path.name} {row.title}") for row in rows]
        for piece in chain(ahead, pieces):
            yield Stored("titled", piece.title or path.name, source, piece.text, piece.line, layout)
    else:
        yield Stored("several" if width > 2 else "columns", path.name, source, read_text(path))
