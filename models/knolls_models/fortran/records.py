"""A file's records, consumed one READ statement at a time."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from knolls_models.errors import InputError
from knolls_models.fortran.formats import Field, Format
from knolls_models.fortran.numbers import integer, real, whole_numbers

T = TypeVar("T")

_ITEM = re.compile(r"""[,/]|(?:(\d{1,9})\*)?('(?:[^']|'')*'|"(?:[^"]|"")*"|[^\s,/]+)?""", re.ASCII)
_BLANKS = re.compile(r"\s*")


class Records:
    """A cursor over lines. Every method starts on a new line, as a READ does.

    `what` names the things being read, for messages: "the lifetimes". Faults raise InputError.
    """

    def __init__(self, lines: Sequence[str], source: str | os.PathLike[str], line: int = 0) -> None:
        self.lines = lines
        self.source = source
        self.line = line
        """The number of the last line read, from 1; so also the index of the next. It may be set."""
        self.rest = ""
        """What the last `items` left unread on its last line, unless a `/` ended it."""

    @property
    def at_end(self) -> bool:
        return self.line >= len(self.lines)

    def error(self, text: str) -> InputError:
        return InputError.at(self.source, self.line or None, text)

    def text(self, what: str) -> str:
        """The next line, whole."""
        if self.at_end:
            raise self.error(f"the file ends before {what}. Add what is missing, or check the counts above.")
        self.line += 1
        return self.lines[self.line - 1]

    def items(self, count: int, what: str, column: int = 0) -> list[str | None]:
        """READ(*,*) of `count` items, as written but for quotes, beginning after `column` characters.

        Items are parted by blanks or commas and may run over lines; r*c repeats c. An item is None if it is
        null (`,,` or `r*`) or comes after a `/`. The rest of the last line is ignored.
        """
        items: list[str | None] = []
        after_value = False
        line = self.text(what)
        while len(items) < count:
            blanks = _BLANKS.match(line, column)
            column = blanks.end() if blanks else column
            item = _ITEM.match(line, column)
            if item is None or not item[0]:
                line, column = self.text(f"the end of {what}" if items else what), 0
                continue
            column = item.end()
            if item[0] == "/":
                items += [None] * (count - len(items))
            elif item[0] == ",":
                items += [] if after_value else [None]
            elif int(item[1] or 1) == 0:
                raise self.error(f'"{item[0]}" in {what} repeats a value 0 times. Remove it.')
            else:
                items += [_unquoted(item[2])] * min(int(item[1] or 1), count - len(items))
            after_value = item[0] != ","
            if item[0] == "/":
                column = len(line)
        self.rest = line[column:]
        return items

    def reals(self, count: int, what: str, default: float | None = None) -> list[float]:
        """READ(*,*) of finite reals. A null item is `default`, or without one an error."""
        return [self.real(item, what, default) for item in self.items(count, what)]

    def integers(self, count: int, what: str, default: int | None = None) -> list[int]:
        return [self.integer(item, what, default) for item in self.items(count, what)]

    def real(self, item: str | None, what: str, default: float | None = None) -> float:
        """Convert one of the last `items`."""
        value = self._convert(real, item, what, default)
        if item is not None and not math.isfinite(value):
            raise self.error(f'"{item[:40]}" in {what} is not a finite number. Correct it.')
        return value

    def integer(self, item: str | None, what: str, default: int | None = None) -> int:
        return self._convert(integer, item, what, default)

    def formatted(
        self, format: Format, count: int | None, what: str, blank: float = 0.0
    ) -> NDArray[np.float64]:
        """READ(*,format) of `count` numbers. An empty field gives `blank`, and asterisks give NaN.

        With no count, the file is read to its end, and the empty fields at the end are dropped.
        """
        if (counts := self._plain_counts(format, count)) is not None:
            return counts
        values: list[float | None] = []
        for fields in format.records():
            if len(values) >= count if count is not None else self.at_end:
                break
            if self.at_end:
                raise self.error(
                    f"the file ends after {len(values)} of the {count} values of {what}. "
                    f"Check that count, and the format {format.text}."
                )
            wanted = fields if count is None else fields[: count - len(values)]
            try:
                values.extend(_values(self.text(what), wanted))
            except ValueError as fault:
                remedy = f"Check that the format {format.text} describes {what}."
                raise self.error(f"{fault}. {remedy}") from None
        while count is None and values and values[-1] is None:
            values.pop()
        return np.array([blank if value is None else value for value in values], dtype=float)

    def _plain_counts(self, format: Format, count: int | None) -> NDArray[np.float64] | None:
        """A short cut for a spectrum, whose fields are whole numbers set flush right; None for all else."""
        line, texts, widths = self.line, [], list[int]()
        laid_out: dict[int, list[int] | None] = {}
        for fields in format.records():
            if line >= len(self.lines) or len(widths) == count:
                break
            if id(fields) not in laid_out:
                laid_out[id(fields)] = _adjoining_widths(fields)
            if (record := laid_out[id(fields)]) is None:
                return None
            text, line = self.lines[line], line + 1
            if count is not None:
                record = record[: count - len(widths)]
            elif line == len(self.lines):
                record = record[: sum(field.start < len(text.rstrip()) for field in fields)]
            if record:
                start, end = fields[0].start, fields[len(record) - 1].end
                texts.append(text[start:end].ljust(end - start))
                widths += record
        if not widths or count not in (None, len(widths)):
            return None
        if (counts := whole_numbers("".join(texts), np.array(widths))) is not None:
            self.line = line
        return counts

    def _convert(self, convert: Callable[[str], T], item: str | None, what: str, default: T | None) -> T:
        if item is None:
            if default is None:
                raise self.error(f'a value is missing from {what}. Put it between the commas, or before "/".')
            return default
        try:
            return convert(item)
        except ValueError as fault:
            raise self.error(f"{fault}, in {what}. Correct it, or check the counts above.") from None


def _adjoining_widths(fields: Sequence[Field]) -> list[int] | None:
    """None unless the fields adjoin and take digits at their face value."""
    if any(field.decimals or field.scale for field in fields):
        return None
    adjoin = all(left.end == right.start for left, right in pairwise(fields))
    return [field.end - field.start for field in fields] if adjoin else None


def _unquoted(item: str | None) -> str | None:
    if item and len(item) > 1 and item[0] == item[-1] and item[0] in "'\"":
        return item[1:-1].replace(item[0] * 2, item[0])
    return item


def _values(line: str, fields: Sequence[Field]) -> Iterator[float | None]:
    shift = 0
    for start, end, decimals, scale, blanks_are_zeros in fields:
        text = line[start - shift : end - shift]
        if "," in text:  # A comma ends a field early, and the next starts behind it.
            text = text.partition(",")[0]
            shift += end - start - len(text) - 1
        digits = text.lstrip().replace(" ", "0" if blanks_are_zeros else "")
        if digits.isdecimal() and not decimals and not scale:
            yield float(digits)
        elif not digits or digits.isspace():
            yield None
        else:
            try:
                yield real(digits, decimals, scale)
            except ValueError:
                raise ValueError(f'"{text}" in columns {start + 1} to {end} is not a number') from None
