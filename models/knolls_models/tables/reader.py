"""Reading a table, step by step: text, separator, layout, rows, columns."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

from knolls_models.errors import InputError, InputWarning
from knolls_models.tables.body import read_body
from knolls_models.tables.cells import BLANKS, SEPARATORS, find_separator, join_quoted, unquote_rows
from knolls_models.tables.layout import Layout, find_layout, warn
from knolls_models.tables.numbers import Column
from knolls_models.tables.table import Table
from knolls_models.tables.workbook import is_workbook, read_sheet
from knolls_models.text import Source, read_bytes, recognise
from knolls_solver.problem import Indices

MAX_LINES = 10_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
MAX_LINE_LENGTH = 1_000_000

_SPELLED: dict[str | None, str] = {"\\t": "\t", "tab": "\t"}
"""A tab is hard to type in a shell."""
_FULL_WIDTH = re.compile("[\uff0b\uff0d\uff0e\uff10-\uff19]+")
"""Digits, signs and points as an East Asian keyboard types them."""


def read_table(
    path: Source,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a text file or an .xlsx workbook. The options settle what the content leaves open."""
    data = read_bytes(path)
    if is_workbook(data):
        name, lines, others = read_sheet(data, path, sheet)
        if others and sheet is None:
            text = f'{os.fspath(path)}: sheet "{name}" was read; the others are {", ".join(others[:10])}.'
            warnings.warn(text, InputWarning, stacklevel=2)
        lines = [line if line.isascii() else _normalised(line) for line in lines]
        return _table(lines, path, "\t", decimal, header, {"format": "xlsx", "sheet": name})
    text, encoding = recognise(data, path)
    del data
    table = _parse(text, path, separator, decimal, header, {"format": "table", "encoding": encoding})
    if not encoding.startswith("utf") and (foreign := re.search(r"[^\0-\x7f]", text)):
        line = text.count("\n", 0, foreign.start()) + 1
        warn(path, line, f"the text is not UTF-8, so its letters were read as {encoding}.")
    return table


def parse_table(
    text: str,
    source: Source,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Table:
    """Read decoded text. `separator` is one of , ; | a tab, or a blank for any run of blanks."""
    return _parse(text, source, separator, decimal, header, {"format": "table"})


def _parse(
    text: str,
    source: Source,
    separator: str | None,
    decimal: str | None,
    header: bool | None,
    details: dict[str, str],
) -> Table:
    separator = _SPELLED.get(separator, separator)
    if separator not in (None, *SEPARATORS):
        raise InputError.at(source, None, f'{separator!r} is no separator. Give ",", ";", "|", "\\t" or " ".')
    if text.count("\n") > MAX_LINES:
        raise InputError.at(
            source, None, f"the table exceeds the limit of {MAX_LINES} lines. Split or thin it."
        )
    if not text.isascii():
        text = _normalised(text)
    if declared := re.match(r'(?i)"?sep=([,;|\t])"?$', text[:8].partition("\n")[0]):
        separator, text = separator or declared[1], text[declared.end() :]
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        cause = f"the line exceeds the limit of {MAX_LINE_LENGTH} characters. Write one row a line."
        raise InputError.at(source, lines.index(longest) + 1, cause)
    if '"' in text and (unquoted := unquote_rows(lines)) is not lines:
        lines, text = unquoted, "\n".join(unquoted)
    if separator is None:
        separator = find_separator(lines)
        if separator == decimal and '"' not in text:
            separator = BLANKS
    if (joined := join_quoted(text, separator)) != text:
        lines = joined.split("\n")
    if separator == "|":
        lines = [line.strip().removeprefix("|") for line in lines]
    return _table(lines, source, separator, decimal, header, details | {"separator": SEPARATORS[separator]})


def _normalised(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\u200b", "")
    return _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)


def _table(
    lines: Sequence[str],
    source: Source,
    separator: str,
    decimal: str | None,
    header: bool | None,
    details: dict[str, str],
) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError.at(source, None, f'{decimal!r} is no decimal mark. Give "." or ",".')
    layout = find_layout(lines, source, separator, header)
    if layout.width > MAX_COLUMNS or layout.width * (layout.end - layout.first) > MAX_CELLS:
        limits = f"{MAX_COLUMNS} columns and {MAX_CELLS} cells"
        raise InputError.at(source, None, f"the table exceeds the limits of {limits}. Split it.")
    body = read_body(lines, layout, source)

    @cache
    def marks() -> set[str]:
        commas = [column for column, joined in zip(columns, body.columns, strict=True) if "," in joined]
        if not any(column.marks for column in commas):
            return set()
        return {mark for column in columns for mark in column.marks}

    columns = [Column(joined, decimal, marks) for joined in body.columns]
    return _assemble(columns, body.lines, lines, layout, os.fspath(source), details)


def _assemble(
    columns: list[Column],
    numbers: Indices,
    lines: Sequence[str],
    layout: Layout,
    source: str,
    details: dict[str, str],
) -> Table:
    header, units, others = layout.heading
    names = _padded(header.names if header else (), layout.width)
    # A sheet's table need not begin in column A, and a line may begin with its separator.
    start = next((k for k, column in enumerate(columns) if names[k] or not column.blank), 0)
    return Table(
        source,
        _unique(names[start:]),
        tuple(_padded(units, layout.width)[start:]),
        header.place + 1 if header else None,
        tuple(lines[: header.place if header else layout.first]),
        details,
        np.arange(1, len(numbers) + 1),
        numbers,
        columns[start:],
        [other.names[start:] for other in reversed(others)],
    )


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return [*cells[:width], *[""] * (width - len(cells))]


def _unique(names: Sequence[str]) -> tuple[str, ...]:
    """Name the nameless by their place, and number the repeats of a name: y, y (2)."""
    seen: Counter[str] = Counter()
    unique: dict[str, None] = {}
    for place, written in enumerate(names, 1):
        name = stem = " ".join(written.split()) or f"col{place}"
        while name in unique:
            seen[stem] += 1
            name = f"{stem} ({seen[stem] + 1})"
        unique[name] = None
    return tuple(unique)
