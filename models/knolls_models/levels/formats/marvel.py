"""MARVEL's list of transitions, and its segment file with the unit of each source.

A row is the value, two uncertainties (or one), the upper level's labels, as many of the lower, and a tag.
"""

import re
from collections import Counter
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.levels.formats.fields import number
from knolls_models.levels.lines import Line, LineList, warn
from knolls_models.levels.observations import without_loops
from knolls_models.levels.units import parse_unit
from knolls_models.text import read_text

_ROW = r"\s*-?[\d.]+(e[-+]?\d+)?\s+[\d.]+(e[-+]?\d+)?(\s+\S+){2,}\s+\S*[a-z]\S*\.\d+\s*"


def is_list(text: str) -> bool:
    rows = _rows(text[:2000])[:1]
    return any(re.fullmatch(_ROW, " ".join(fields), re.IGNORECASE) for _, fields in rows)


def read_marvel(source: Path, segments: Path) -> LineList:
    units = _segments(segments)
    rows = _rows(read_text(source))
    if not rows:
        raise InputError.at(source, None, "the file has no transitions. Check its name.")
    width = Counter(len(fields) for _, fields in rows).most_common(1)[0][0]
    lines, negative = [], []
    for row, fields in rows:
        try:
            if re.match(r"[-\u2212][\d.]", fields[0]):
                negative.append(row)
            else:
                lines.append(_line(fields, width, units, segments, row))
        except ValueError as error:
            raise InputError.at(source, row, str(error)) from None
    if negative:
        warn(source, negative[0], "the value is negative, so the line is left out.", len(negative))
    return without_loops(LineList(lines, source=str(source)))


def _rows(text: str) -> list[tuple[int, list[str]]]:
    rows = enumerate((line.split() for line in text.split("\n")), 1)
    return [(row, fields) for row, fields in rows if fields and fields[0][0] not in "#&"]


def _line(
    fields: list[str], width: int, units: dict[str, tuple[str, bool | None]], segments: Path, row: int
) -> Line:
    if len(fields) != width or width < 5:
        raise ValueError(
            f"the row has {len(fields)} fields{f', and most have {width}' * (len(fields) != width)}. Give a "
            "value, two uncertainties, the upper labels, as many lower labels, and a tag."
        )
    numbers = 3 - width % 2
    value = number(fields[0], "the value")
    uncertainty = [number(text, "the uncertainty") for text in fields[1:numbers]][-1]
    labels, half = fields[numbers:-1], (width - numbers) // 2
    name = fields[-1] if fields[-1] in units else fields[-1].rpartition(".")[0] or fields[-1]
    if name not in units:
        raise ValueError(f'the source "{name}" is not in {segments}. Add it there, with its unit.')
    unit, air = units[name]
    lower, upper = " ".join(labels[half:]), " ".join(labels[:half])
    return Line(lower, upper, value, uncertainty, unit, air=bool(air), tag=name, row=row)


def _segments(source: Path) -> dict[str, tuple[str, bool | None]]:
    units: dict[str, tuple[str, bool | None]] = {}
    for row, fields in _rows(read_text(source)):
        try:
            if len(fields) < 2:
                raise ValueError("the source has no unit. Write a source and its unit on each line.")
            unit = parse_unit(fields[1])
            if units.setdefault(fields[0], unit) != unit:
                raise ValueError(f'the source "{fields[0]}" has another unit above. Keep one of them.')
        except ValueError as error:
            raise InputError.at(source, row, str(error)) from None
    return units
