"""A table that has been read: its columns by name or number, as numbers or as text."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knolls_models.errors import InputError
from knolls_models.settings import suggestion
from knolls_models.tables.layout import warn
from knolls_models.tables.numbers import Column, Numbers, is_number
from knolls_models.text import CODE_PAGES
from knolls_solver.problem import Indices, Mask, Vector

Key = str | int
"""A column's name, in any case, or its number from 1."""

MAX_TEXT_CHARACTERS = 250_000_000

_NO_LABELS = {"", "nan", "NaN", "NA", "N/A", "n/a", "#N/A"}
_UNIT_SUFFIX = re.compile(r"\s*(\(.*\)|\[.*\]|/.+)$")


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    names: tuple[str, ...]
    """Unique. A column with no name is called col1, col2, ... by its place."""
    units: tuple[str, ...]
    """From a row of units; empty texts without one."""
    header_line: int | None
    preamble: tuple[str, ...]
    """The lines above the header, or above the data."""
    details: Mapping[str, str]
    """How the file was understood: its encoding, separator and so on."""
    rows: Indices
    """Each row's place among the file's rows of data, from 1."""
    lines: Indices
    """Each row's line in the file, from 1."""
    _cells: Sequence[Column] = field(repr=False)
    _aliases: Sequence[Sequence[str]] = field(repr=False)
    """Other lines that could have been meant as the header."""

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, key: Key) -> bool:
        return bool(self._matches(key))

    @property
    def columns(self) -> Mapping[str, NDArray[Any]]:
        """Every `column` by name. Each is converted when it is asked for."""
        return _Columns(self)

    def name(self, key: Key) -> str:
        """A column's name as the table has it."""
        return self.names[self._index(key)]

    def column(self, key: Key) -> NDArray[Any]:
        """Floats, with NaN for gaps, if every filled cell is a number; else text."""
        index = self._index(key)
        values, unread, ambiguous = self._numbers(index)
        if (
            np.isnan(self._cells[index].numbers.values).all()
            and not unread.any()
            and not {*self._cells[index].cells()} <= _NO_LABELS
        ):
            # Na, none and a minus sign stand for a gap only among numbers.
            return self.text(index + 1)
        if not unread.any():
            if (row := self._cells[index].first_term) is not None:
                self._doubt_term(index, row)
            return values
        if (ambiguous == unread).all():
            raise self._unreadable(index, unread, ambiguous)
        if np.count_nonzero(~np.isnan(values)) >= np.count_nonzero(unread):
            row = int(unread.argmax())
            cause = f"{self._cell(index, row)} is not a number, so the whole column is read as text."
            warn(self.source, int(self.lines[row]), cause)
        return self.text(index + 1)

    def numbers(self, key: Key, *, missing: bool = False) -> Vector:
        """Finite numbers. A gap is refused, unless `missing` lets it be NaN."""
        index = self._index(key)
        values, unread, ambiguous = self._numbers(index)
        if unread.any():
            raise self._unreadable(index, unread, ambiguous)
        if (wrong := np.isinf(values) if missing else ~np.isfinite(values)).any():
            row = int(wrong.argmax())
            gap = f'column "{self.names[index]}" has no value'
            cause = gap if np.isnan(values[row]) else f"{self._cell(index, row)} is not finite"
            raise self.error(row, f"{cause}. Give it a number, or remove the row.")
        return values

    def text(self, key: Key) -> NDArray[np.str_]:
        """The cells as they were written, but for no-break spaces, which would set equal labels apart."""
        index = self._index(key)
        cells = [cell.replace("\xa0", " ") for cell in self._cells[index].cells()]
        if len(cells) != len(self) or (np.diff(self.rows) < 0).any():
            cells = [cells[row - 1] for row in self.rows.tolist()]
        longest = max(cells, key=len, default="")
        if len(longest) * len(cells) > MAX_TEXT_CHARACTERS:
            cause = f'a cell of {len(longest)} characters in column "{self.names[index]}" is too long'
            raise self.error(cells.index(longest), f"{cause} for so many rows. Shorten it.")
        return np.array(cells, dtype=np.str_)

    def take(self, which: Mask | Indices | slice) -> "Table":
        """Some of the rows. What is wrong in the others no longer matters."""
        return replace(self, rows=self.rows[which], lines=self.lines[which])

    def having(self, key: Key) -> "Table":
        """The rows with a value in this column. A warning counts the others."""
        index = self._index(key)
        values, unread, _ = self._numbers(index)
        gaps = np.isnan(values) & ~unread
        lack = f'no value in column "{self.names[index]}"'
        if gaps.all():
            raise InputError.at(self.source, None, f"the rows have {lack}. Choose another column.")
        if count := np.count_nonzero(gaps):
            text = f"{count} rows with {lack} were left out; this is the first."
            warn(
                self.source,
                int(self.lines[gaps][0]),
                text if count > 1 else f"1 row with {lack} was left out.",
            )
        return self.take(~gaps)

    def error(self, row: int, text: str) -> InputError:
        """An error at the line of a row, which is counted from 0."""
        return InputError.at(self.source, int(self.lines[row]), text)

    def _numbers(self, index: int) -> Numbers:
        values, unread, ambiguous = self._cells[index].numbers
        taken = self.rows - 1
        return Numbers(values[taken], unread[taken], ambiguous[taken])

    def _doubt_term(self, index: int, row: int) -> None:
        for taken in np.flatnonzero(self.rows == row + 1).tolist():
            cause = f"{self._cell(index, taken)} is read as a number with a D exponent."
            warn(self.source, int(self.lines[taken]), f"{cause} If it is a label, write it as in 1D_2.")

    def _written(self, index: int, row: int) -> str:
        return self._cells[index].cells()[int(self.rows[row]) - 1]

    def _cell(self, index: int, row: int) -> str:
        return f'"{self._written(index, row)[:60]}" in column "{self.names[index]}"'

    def _unreadable(self, index: int, unread: Mask, ambiguous: Mask) -> InputError:
        row = int(unread.argmax())
        cell = self._written(index, row)
        if ambiguous[row]:
            readings = f"{cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}"
            remedy = (
                "Save the table with decimal points and no marks for thousands, or name its decimal mark: "
                'decimal = "," or "." under [data] in a job file, or --decimal for knolls read.'
            )
            return self.error(row, f"{self._cell(index, row)} is ambiguous: it may be {readings}. {remedy}")
        if is_number(cell) and " " not in cell:
            cause = f"{self._cell(index, row)} does not have the column's decimal mark."
            return self.error(row, f"{cause} Use points throughout, or commas throughout.")
        remedy = "Correct it, or put # before the line."
        return self.error(row, f"{self._cell(index, row)} is not a number. {remedy}")

    def _index(self, key: Key) -> int:
        matches = self._matches(key)
        if len(matches) == 1:
            return matches[0]
        if matches:
            places = " and ".join(str(k + 1) for k in matches[:5])
            cause = f'"{key}" fits columns {places}. Rename one of them, or give the column by its number.'
        elif isinstance(key, int):
            cause = f"there is no column {key}. The columns are numbered from 1 to {len(self.names)}."
        elif self.header_line is None:
            cause = (
                f'there is no column "{key}", for no line above the data has a name for each of the '
                f"{len(self.names)} columns. Add such a header, or give the column by its number."
            )
        else:
            cause = f'there is no column "{key}". {suggestion(key, self.names, "columns")}'
        raise InputError.at(self.source, self.header_line, cause)

    def _matches(self, key: Key) -> list[int]:
        """The columns that fit a key best: exactly, in another case, without a unit, or by number."""
        if isinstance(key, int):
            return [key - 1] if 1 <= key <= len(self.names) else []
        if key in self.names and f"{key} (2)" not in self.names:
            return [self.names.index(key)]
        spellings = {key, *self._respellings(key)}
        for names in (self.names, *self._aliases):
            for form in (_tidy, _folded, _bare):
                wanted = {(_folded if form is _bare else form)(spelling) for spelling in spellings}
                places = [k for k, name in enumerate(names) if form(re.sub(r" \(\d+\)$", "", name)) in wanted]
                if places and key.strip():
                    return [k for k in places if k < len(self.names)]
        # The % of a first name such as %T looks like a comment mark.
        if key[:1] in ("%", "#") and self._matches(key[1:].lstrip("%#")) == [0]:
            return [0]
        number = re.fullmatch(r"(?i)(?:col(?:umn)? ?)?([0-9]{1,9})", key.strip())
        return self._matches(int(number[1])) if number else []

    def _respellings(self, name: str) -> list[str]:
        """How a name would have been read if the file's code page was guessed wrongly."""
        guess = self.details.get("encoding", "")
        if name.isascii() or guess not in CODE_PAGES:
            return []
        return [name.encode(page, "replace").decode(guess, "replace") for page in CODE_PAGES]


class _Columns(Mapping[str, NDArray[Any]]):
    def __init__(self, table: Table) -> None:
        self._table = table
        self._places = {name: place for place, name in enumerate(table.names, 1)}

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._table.column(self._places[name])

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def _folded(name: str) -> str:
    return _tidy(name).casefold()


def _bare(name: str) -> str:
    return _UNIT_SUFFIX.sub("", _folded(name)[:200])
