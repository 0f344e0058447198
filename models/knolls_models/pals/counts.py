"""Rows of counts, read by a Fortran format or as they stand."""

import re
from collections import Counter
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from knolls_models.errors import InputError
from knolls_models.fortran import Format, Records, real
from knolls_solver.problem import Vector

_SEPARATORS = str.maketrans(',;"', "   ")
GROUPED = re.compile(r"0|[1-9]\d{0,2}(?:[., ]\d{3})*")
_DECIMAL_COMMAS = re.compile(r"\s*\d+,\d+(?:[eE][-+]?\d+)?(?:[\s;]+\d+,\d+(?:[eE][-+]?\d+)?)*[\s;]*")


class Layout(NamedTuple):
    """How a control file says that its spectrum is written."""

    channels: int
    format: str
    """`*` is the free format."""
    exact: bool = True
    """False for spectra other than the control file's own, whose length and layout may differ."""


class Lines(NamedTuple):
    """How many records a format takes for a spectrum."""

    skipped: int
    """Before the first count."""
    total: int


@lru_cache(maxsize=8)
def compiled(text: str) -> Format:
    return Format(text)


@lru_cache(maxsize=8)
def lines_of(layout: Layout) -> Lines | None:
    if layout.format == "*":
        return None
    skipped = total = read = 0
    for fields in compiled(layout.format).records():
        if read >= layout.channels:
            break
        read, total = read + len(fields), total + 1
        skipped += not read
    return Lines(skipped, total)


def fields(line: str) -> list[str]:
    return line.translate(_SEPARATORS).split()


def is_number(word: str) -> bool:
    try:
        real(word)
    except ValueError:
        return False
    return True


def read_counts(text: str, source: str, line: int, layout: Layout | None = None) -> Vector:
    """The counts in `text`, which begins behind line number `line` of its file.

    A format is used only where the text is laid out by it: Fortran would silently misread other text.
    """
    rows = list(enumerate(text.split("\n"), line + 1))
    filled = [(number, row) for number, row in rows if row and not row.isspace()]
    size = layout and lines_of(layout)
    if layout is None or size is None:
        counts = _free(filled, source)
    else:
        # A blank line counts only as a record that the format skips. Fortran would read zeros from others.
        body = filled
        if len(filled) != size.total:
            body = [*rows[: size.skipped], *(row for row in filled if row[0] > line + size.skipped)]
        if _aligned(body, layout, size) and (layout.exact or not size.skipped or len(body) == size.total):
            return _formatted(body, source, layout, size)
        counts = _free(filled, source)
    if layout is None or not layout.exact:
        return counts
    if len(counts) < layout.channels:
        raise _too_short(source, filled[-1][0] if filled else line, layout)
    return counts[: layout.channels]


def _too_short(source: str, line: int, layout: Layout) -> InputError:
    cause = f"the spectrum ends here, before its {layout.channels} channels in the format {layout.format}."
    return InputError.at(source, line, f"{cause} Restore what is missing, or correct the control file.")


def _aligned(rows: list[tuple[int, str]], layout: Layout, size: Lines) -> bool:
    """Whether the first rows' numbers end where the format's fields do."""
    checked = 0
    first = islice(compiled(layout.format).records(), size.skipped + 3)
    for (_, row), wanted in zip(rows[:-1] or rows, first, strict=False):
        for cell in (row[field.start : field.end].ljust(field.end - field.start) for field in wanted):
            if len(cell.split()) != 1 or cell[-1].isspace() or "\t" in cell or "," in cell:
                return False
            checked += 1
        if wanted and not layout.exact and row[wanted[-1].end :].strip():
            return False
    return checked > 0


def _formatted(rows: list[tuple[int, str]], source: str, layout: Layout, size: Lines) -> Vector:
    if layout.exact and len(rows) < size.total:
        raise _too_short(source, rows[-1][0], layout)
    records = _Rows(rows[: size.total] if layout.exact else rows, source)
    counts = records.formatted(compiled(layout.format), None, "the spectrum")
    return counts[: layout.channels] if layout.exact else counts


class _Rows(Records):
    """Some lines of a file, whose errors give the file's own line numbers."""

    def __init__(self, rows: list[tuple[int, str]], source: str) -> None:
        super().__init__([row for _, row in rows], source)
        self._rows = rows

    def error(self, text: str) -> InputError:
        return InputError.at(self.source, self._rows[max(self.line - 1, 0)][0], text)


def _free(rows: list[tuple[int, str]], source: str) -> Vector:
    """Numbers between blanks, commas or semicolons, less a heading and a column of channel numbers."""
    while rows and not all(map(is_number, fields(rows[0][1]))) and len(rows) > 1 and _is_heading(rows[0][1]):
        rows = rows[1:]
    if not rows:
        return np.zeros(0)
    if len(fields(rows[0][1])) < 80 and all(_DECIMAL_COMMAS.fullmatch(row) for _, row in rows[:20]):
        rows = [(number, row.replace(",", ".")) for number, row in rows]
    text = "\n".join(row for _, row in rows)
    if "\t" in text or ";" in text:
        text = _ungrouped(text)
    cells = [row.split() for row in text.replace(":", " ").translate(_SEPARATORS).split("\n")]
    width = Counter(map(len, cells)).most_common(1)[0][0]
    if width > 1 and len(rows) > 3:
        cells = _untouched(rows, cells, width)
        for (line, row), found in zip(rows[1:-1], cells[1:-1], strict=True):
            if len(found) < width and re.search(r"\d *([\t;,]) *\1 *\d", row):
                raise InputError.at(source, line, "a count is missing between two separators. Put it back.")
        # In a block of equal rows, a first row of another length holds times and totals.
        if len(cells[0]) != width and all(len(row) == width for row in cells[1:-1]):
            rows, cells = rows[1:], cells[1:]
    counts = _numbers(rows, cells, source)
    if width > 1 and len(rows) > 3 and (np.diff(counts[::width]) == width - 1).all():
        return np.delete(counts, slice(None, None, width))
    return counts


def _ungrouped(text: str) -> str:
    """Cells between tabs or semicolons, without the marks that a spreadsheet puts between thousands."""
    cells = [cell.strip(' "') for cell in re.split(r"[\t;\n]", text)]
    if all(GROUPED.fullmatch(cell) for cell in cells if cell) and any(map(str.isdecimal, cells)):
        return re.sub(r"(?<=\d)[., ](?=\d)", "", text)
    return text


def _is_heading(row: str) -> bool:
    words = fields(row)
    return len(words) < 4 or 2 * sum(map(is_number, words)) <= len(words) + 1


def _untouched(rows: list[tuple[int, str]], cells: list[list[str]], width: int) -> list[list[str]]:
    """Part the numbers that fill their fields and so touch, at the columns where those of other rows end."""
    model = next(row for (_, row), found in zip(rows, cells, strict=True) if len(found) == width).rstrip()
    ends = [word.end() for word in re.finditer(r"\S+", model)]
    return [
        [row[start:end] for start, end in zip([0, *ends], ends, strict=False)]
        if len(found) < width == len(ends) and len(row.rstrip()) == len(model) and "\t" not in row
        else found
        for (_, row), found in zip(rows, cells, strict=True)
    ]


def _numbers(rows: list[tuple[int, str]], cells: list[list[str]], source: str) -> Vector:
    try:
        return np.array([cell for row in cells for cell in row], dtype=float)
    except ValueError:
        numbers: list[float] = []
    for (line, _), row in zip(rows, cells, strict=True):
        try:
            numbers += map(real, row)
        except ValueError as fault:
            raise InputError.at(source, line, f"{fault}. Correct the count.") from None
    return np.array(numbers)
