"""The ordinates of a JCAMP-DX (X++(Y..Y)) table: plain, packed, squeezed, differences and duplicates."""

import math
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError, InputWarning

MAX_POINTS = 5_000_000

Lines = Sequence[tuple[int, str]]
"""Each line's number in the file, and its text."""

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_PLAIN = re.compile(rf"{_DECIMAL}(?:[Ee][+-]?\d+)?|\?|[^\s,;]")
# E and e are also digits of the squeezed form, so there an exponent needs a point and a sign.
_COMPRESSED = re.compile(rf"[+-]?\d*\.\d*[Ee][+-]\d+|{_DECIMAL}|[@%A-Za-s]\d*\.?\d*|\?|[^\s,;]")
_SQUEEZED = {c: str(k) for k, c in enumerate("ihgfedcba@ABCDEFGHI", start=-9)}
_DIFFERENCE = {c: str(k) for k, c in enumerate("rqponmlkj%JKLMNOPQR", start=-9)}
_DUPLICATE = {c: str(k) for k, c in enumerate("STUVWXYZs", start=1)}


class Row(NamedTuple):
    line: int
    abscissa: float
    ordinates: list[float]
    checked: bool
    """Whether it ends in a difference, so that the next row repeats its last ordinate as a check."""


def plain_numbers(line: int, text: str, source: Path) -> list[float]:
    """The numbers of an uncompressed line; ? is a missing one."""
    return [_number(token, line, source) for token in _PLAIN.findall(text)]


def decode(lines: Lines, points: int | None, source: Path) -> list[Row]:
    """The rows of a table that should hold `points` ordinates, without the check values."""
    lines = [(line, text) for line, text in lines if text.strip()]
    if all(_is_plain(text) for _, text in lines):
        parsed = [(line, plain_numbers(line, text, source)) for line, text in lines]
        return [Row(line, numbers[0], numbers[1:], False) for line, numbers in parsed if numbers]
    rows, room = [], (points or MAX_POINTS) + len(lines)
    for line, text in lines:
        rows.append(_expand(line, text, room, source))
        room -= len(rows[-1].ordinates)
    if sum(len(row.ordinates) for row in rows) == points:
        return rows  # Some programs write differences with no check values.
    return _drop_checks([row for row in rows if row.ordinates], source)


def _is_plain(text: str) -> bool:
    # "4400E839" is an abscissa and a squeezed ordinate; a plain line has a separator between the two.
    if re.search(r"[@%A-DF-Za-df-s]|[Ee](?![+-]?\d)|(?<![\d.])[Ee]", text):
        return False
    if "e" not in text.lower():
        return True
    words = _PLAIN.findall(text.lower())
    return len(words) > 1 and "e" not in words


def _expand(line: int, text: str, room: int, source: Path) -> Row:
    first, *tokens = _COMPRESSED.findall(text) or [text]
    values: list[float] = []
    step: float | None = None
    for token in tokens:
        head, digits = token[0], token[1:]
        if head in _DIFFERENCE and values:
            step = float(_DIFFERENCE[head] + digits)
            values.append(values[-1] + step)
        elif head in _DUPLICATE and values:
            count = float(_DUPLICATE[head] + digits) - 1
            if len(values) + count > room:
                cause = f'"{token[:20]}" repeats a value beyond the number of points (NPOINTS).'
                raise InputError.at(source, line, f"{cause} The file is damaged; export it again.")
            last = values[-1]
            values += [last + (step or 0) * k for k in range(1, int(count) + 1)]
        else:
            step = None
            values.append(_number(_SQUEEZED[head] + digits if head in _SQUEEZED else token, line, source))
    return Row(line, _number(first, line, source), values, step is not None)


def _drop_checks(rows: list[Row], source: Path) -> list[Row]:
    kept = rows[:1]
    for before, row in pairwise(rows):
        if not before.checked:
            kept.append(row)
            continue
        expected, found = before.ordinates[-1], row.ordinates[0]
        # Writers that round each difference on its own may be off by one.
        if abs(found - expected) > 1:
            cause = f"the check value is {found:.12g}, but the line before ends at {expected:.12g}."
            if row is not rows[-1] or len(row.ordinates) > 1:
                raise InputError.at(source, row.line, f"{cause} The file is damaged; export it again.")
            text = f"{source}, line {row.line}: {cause} This closing check is ignored."
            warnings.warn(text, InputWarning, stacklevel=2)
        kept.append(row._replace(ordinates=row.ordinates[1:]))
    return kept


def _number(token: str, line: int, source: Path) -> float:
    try:
        return math.nan if token == "?" else float(token)
    except ValueError:
        cause = f'"{token[:20]}" cannot stand here in a JCAMP-DX table.'
        raise InputError.at(source, line, f"{cause} Correct the line, or export the file again.") from None
