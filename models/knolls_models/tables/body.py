"""Gather the rows of a table into columns, and account for every line that is not a row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knolls_models.errors import InputError
from knolls_models.tables.cells import BLANKS, SEPARATORS, split, split_evenly
from knolls_models.tables.layout import Layout, warn
from knolls_models.tables.numbers import is_number
from knolls_models.text import Source
from knolls_solver.problem import Indices

_CHUNK_CELLS = 30_000
_NUMBER_STARTS = frozenset("0123456789-+.\u2212")
_COMMENT_STARTS = frozenset("#%!/`;")

_REMARKS = {
    "note": "text that is not a row of the table was left out",
    "beside": "text to the right of the last column was left out",
    "short": "the row ends early, so its last cells count as empty",
    "hash": "a row that begins with a comment mark was left out",
}


class Body(NamedTuple):
    columns: list[str]
    """Each column's cells, joined by line ends."""
    lines: Indices


def read_body(lines: Sequence[str], layout: Layout, source: Source) -> Body:
    reader = _Rows(lines, layout, source)
    pieces: list[list[str]] = [[] for _ in range(layout.width)]
    numbers = []
    size = max(100, _CHUNK_CELLS // layout.width)
    for start in range(layout.first, layout.end, size):
        columns, kept = reader.read(start, min(start + size, layout.end))
        if kept:
            numbers.append(np.array(kept, dtype=np.intp))
            for piece, cells in zip(pieces, columns, strict=False):
                piece.append("\n".join(cells))
    if not numbers:
        raise InputError.at(source, None, "there are no rows of data. Check that the file was saved whole.")
    reader.report()
    return Body(["\n".join(piece) for piece in pieces], np.concatenate(numbers))


class _Rows:
    def __init__(self, lines: Sequence[str], layout: Layout, source: Source) -> None:
        self._lines, self._layout, self._shape, self._source = lines, layout, layout.shape, source
        self._key = layout.shape.numeric[0] if layout.shape.numeric else 0
        self._remarks: dict[str, list[int]] = {kind: [] for kind in _REMARKS}

    def read(self, start: int, stop: int) -> tuple[Sequence[Sequence[str]], Sequence[int]]:
        """The rows among these lines, as at least the table's number of columns, and their line numbers."""
        lines, separator = self._lines[start:stop], self._shape.separator
        if (columns := split_evenly(lines, separator)) and self._are_plain(columns, "".join(lines)):
            return columns, range(start + 1, stop + 1)
        rows, kept = [], []
        for number, line in enumerate(lines, start + 1):
            cells = split(line, separator)
            if row := cells if self._is_plain(cells, line) else self._unusual(line, number):
                rows.append(row)
                kept.append(number)
        return list(zip(*rows, strict=False)), kept

    def report(self) -> None:
        after = range(self._layout.end, len(self._lines))
        self._remarks["note"] += [k + 1 for k in after if self._shape.cells(self._lines[k])]
        for kind, numbers in self._remarks.items():
            if numbers:
                more = f", here and in {len(numbers) - 1} more lines" if len(numbers) > 1 else ""
                shown = self._lines[numbers[0] - 1].strip()[:60]
                warn(self._source, numbers[0], f"{_REMARKS[kind]}{more}: {shown!r}")

    def _is_plain(self, cells: Sequence[str], line: str) -> bool:
        width = self._layout.width
        return (
            (len(cells) == width or (len(cells) > width and not any(cells[width:])))
            and cells[self._key][:1] in _NUMBER_STARTS
            and cells[self._key][-1].isdigit()
            and cells[0][:1] not in _COMMENT_STARTS
            and "#" not in line
            and "!" not in line
        )

    def _are_plain(self, columns: Sequence[Sequence[str]], text: str) -> bool:
        """`_is_plain` for many rows at once."""
        width = self._layout.width
        return (
            len(columns) >= width
            and not any(map(any, columns[width:]))
            and {cell[:1] for cell in columns[self._key]} <= _NUMBER_STARTS
            and "".join([cell[-1] for cell in columns[self._key]]).isdigit()
            and _COMMENT_STARTS.isdisjoint([cell[:1] for cell in columns[0]] if self._key else ())
            and "#" not in text
            and "!" not in text
        )

    def _unusual(self, line: str, number: int) -> list[str] | None:
        shape, header = self._shape, self._layout.heading.header
        cells = shape.cells(line)
        if not cells:
            return self._commented(line, number)
        if header and cells in (header.names, self._layout.heading.units):
            return None
        if shape.worded(cells) and not shape.is_damaged(cells) and shape.width > 1:
            if shape.is_header(cells) and len(cells) == shape.width and len(shape.numeric) > 1:
                remedy = "Keep one table in a file, or put # before a remark."
                raise self._error(number, f"this looks like the header of a second table. {remedy}")
            if len(cells) != shape.width:
                self._remarks["note"].append(number)
                return None
        if len(cells) > self._layout.width:
            return self._shortened(cells, number)
        return self._padded(cells, line, number)

    def _commented(self, line: str, number: int) -> list[str] | None:
        """Where rows begin with a label, one such as #3 may be meant as a row."""
        cells = split(line, self._shape.separator)
        labelled = bool(self._shape.numeric) and 0 not in self._shape.numeric
        if labelled and any(cells) and self._shape.is_sound(cells):
            if line.startswith('"'):
                return self._padded(cells, line, number)
            self._remarks["hash"].append(number)
        return None

    def _shortened(self, cells: list[str], number: int) -> list[str]:
        width, separator = self._layout.width, self._shape.separator
        last, extra = cells[width - 1], next(cell for cell in cells[width:] if cell)
        if not is_number(extra) and not self._shape.worded(cells):
            if width - 1 in self._shape.numeric or not last:
                self._remarks["beside"].append(number)
                return cells
            if not is_number(last):
                return [*cells[: width - 1], separator.join(cells[width - 1 :])]
        remedy = f"Put quotes around a cell with {SEPARATORS[separator]} in it, or remove the extra cells."
        raise self._error(number, f"the row has {len(cells)} cells, but the table {width} columns. {remedy}")

    def _padded(self, cells: list[str], line: str, number: int) -> list[str]:
        shape, width = self._shape, self._layout.width
        if shape.numeric and len(cells) <= shape.numeric[-1]:
            # Between blanks nothing shows which cell is missing, unless all but the first are.
            doubtful = len(cells) > 1 if any(map(is_number, cells)) else shape.is_damaged(cells)
            if shape.separator == BLANKS and doubtful:
                cause = f"the row has {len(cells)} cells, but the table {width} columns."
                raise self._error(
                    number, f"{cause} Keep a blank between values, and write nan for a missing one."
                )
            if len(split(line, shape.separator)) <= shape.numeric[-1]:
                if line.count('"') % 2:
                    raise self._error(number, "a quote is not closed. Close or remove it.")
                if not any(map(is_number, cells)):
                    self._remarks["note"].append(number)
                    return []
                self._remarks["short"].append(number)
        return cells + [""] * (width - len(cells))

    def _error(self, number: int, text: str) -> InputError:
        return InputError.at(self._source, number, text)
