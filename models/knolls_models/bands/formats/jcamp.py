"""JCAMP-DX: simple and compound files, and the pages of NTUPLES."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from knolls_models.bands.formats import asdf
from knolls_models.bands.formats.units import named_units
from knolls_models.bands.spectrum import Spectrum
from knolls_models.errors import InputError, InputWarning
from knolls_models.text import parse_number
from knolls_solver.problem import Vector

_TABLES = ("XYDATA", "XYPOINTS", "DATATABLE", "PEAKTABLE")
_DETAILS = {
    "TITLE": "title",
    "DATATYPE": "data type",
    "XUNITS": "x units",
    "YUNITS": "y units",
    "PAGE": "page",
}


class Record(NamedTuple):
    line: int
    value: str
    more: list[tuple[int, str]]
    """The lines that continue it."""


@dataclass
class Block:
    source: Path
    records: dict[str, Record] = field(default_factory=dict)

    def text(self, label: str) -> str:
        return self.records[label].value if label in self.records else ""

    def number(self, label: str) -> float | None:
        text = self.text(label)
        if text in ("", "?"):
            return None
        try:
            if np.isfinite(value := parse_number(text.split()[0].rstrip(",;").replace(",", "."))):
                return value
        except ValueError:
            pass
        raise self.error(label, f'{label} is "{text[:30]}", which is not a number. Correct it.')

    def error(self, label: str, text: str) -> InputError:
        return InputError.at(self.source, self.records[label].line, text)

    def warn(self, line: int, text: str) -> None:
        warnings.warn(f"{self.source}, line {line}: {text}", InputWarning, stacklevel=2)


def is_jcamp(text: str) -> bool:
    labels = {_label(found) for found in re.findall(r"(?m)^[ \t]*##([^=\n]{1,40})=", text[:200_000])}
    return "JCAMPDX" in labels or not labels.isdisjoint(_TABLES)


def parse(text: str, source: Path) -> list[Spectrum]:
    """Every spectrum in the file. Peak tables count only where there is nothing else."""
    tables = list(_tables(text, source))
    tables = [table for table in tables if table[1] != "PEAKTABLE"] or tables
    if not tables:
        remedy = "Export the spectrum itself, with its ##XYDATA or ##XYPOINTS."
        raise InputError.at(source, None, f"this JCAMP-DX file holds no table of points. {remedy}")
    spectra = []
    for k, (block, label) in enumerate(tables, start=1):
        x, y = _points(block, label)
        _check_header(block, y)
        details = {"format": "JCAMP-DX"} | {name: block.text(key) for key, name in _DETAILS.items()}
        emitted = re.search("RAMAN|NMR|MASS|EMISSION|FLUOR", block.text("DATATYPE").upper())
        units = named_units(block.text("YUNITS"), y) or ("intensity" if emitted else None)
        name = source.name if len(tables) == 1 else f"{source.name} #{k}"
        spectra.append(Spectrum(x, y, units, name, details={k: v for k, v in details.items() if v}))
    return spectra


def _label(text: str) -> str:
    return re.sub(r"[\s/_-]", "", text).upper()


def _tables(text: str, source: Path) -> Iterator[tuple[Block, str]]:
    """Each table's label, in a block that holds the records which describe it."""
    block = Block(source)
    found: list[tuple[Block, str]] = []
    record = Record(0, "", [])
    for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), start=1):
        line = line.partition("$$")[0].strip()
        if not line.startswith("##"):
            record.more.append((number, line))
            continue
        name, _, value = line[2:].partition("=")
        label, record = _label(name), Record(number, value.strip(), [])
        if label in ("TITLE", "END"):
            block = Block(source)
        elif label == "PAGE" or (label in _TABLES and label in block.records):
            block = Block(source, dict(block.records))
        block.records[label] = record
        if label in _TABLES:
            found.append((block, label))
    for block, label in found:
        yield _page(block) if label == "DATATABLE" else block, label


def _page(block: Block) -> Block:
    """A page of NTUPLES, with the attributes of its two variables under the labels of a simple block."""

    def entries(label: str) -> list[str]:
        record = block.records.get(label, Record(0, "", []))
        return [entry.strip() for entry in "".join([record.value, *(t for _, t in record.more)]).split(",")]

    symbols = [symbol.upper() for symbol in entries("SYMBOL")]
    form = block.text("DATATABLE").upper().partition(")")[0]
    pattern = "|".join(map(re.escape, sorted(filter(None, symbols), key=len, reverse=True)))
    used = list(dict.fromkeys(re.findall(pattern, form))) if pattern else []
    if len(used) < 2:
        raise block.error(
            "DATATABLE", "the table's variables are not among those of ##SYMBOL. Correct either."
        )
    records = dict(block.records)
    for label, axis, name in [
        *(("FIRST", 0, "FIRSTX"), ("LAST", 0, "LASTX"), ("FACTOR", 0, "XFACTOR"), ("UNITS", 0, "XUNITS")),
        *(("FACTOR", 1, "YFACTOR"), ("UNITS", 1, "YUNITS"), ("VARDIM", 0, "NPOINTS")),
    ]:
        value = "".join(entries(label)[symbols.index(used[axis]) :][:1])
        if value and name not in records and (name != "NPOINTS" or "++" in form):
            records[name] = Record(block.records[label].line, value, [])
    return Block(block.source, records)


def _points(block: Block, label: str) -> tuple[Vector, Vector]:
    table, count = block.records[label], block.number("NPOINTS")
    if count is not None and not (count.is_integer() and 1 <= count <= asdf.MAX_POINTS):
        cause = f"NPOINTS is {count:g}, and must be a whole number from 1 to {asdf.MAX_POINTS:,}."
        raise block.error("NPOINTS", f"{cause} Correct it, or export a part of the spectrum.")
    points = None if count is None else int(count)
    read = _evenly if "++" in table.value else _pairs
    readings = [table.more]
    if not any("." in text for _, text in table.more):  # Then commas between digits may be decimal.
        decimal = [(line, re.sub(r"(?<=\d),(?=\d)", ".", text)) for line, text in table.more]
        if decimal != table.more:
            readings.insert(0 if "," in block.text("FIRSTX") + block.text("LASTX") else 1, decimal)
    for lines in readings:
        x, y = read(block, label, lines, points)
        if len(y) and points in (None, len(y)):
            return x, y * (block.number("YFACTOR") or 1)
    wanted = "" if points is None else f", but NPOINTS is {points}"
    raise block.error(
        label, f"the table holds {len(y)} points{wanted}. The file is cut short or damaged; export it again."
    )


def _pairs(block: Block, label: str, lines: asdf.Lines, points: int | None) -> tuple[Vector, Vector]:
    """(XY..XY), and the peak tables whose groups add a width or a multiplicity."""
    group = re.search(r"[A-Z]+", block.text(label).upper())
    letters = group[0] if group and len(group[0]) > 1 else "XY"
    if "M" in letters[2:]:
        lines = [(line, re.sub(r"(?<![\d.])[SDTQMU]\b", "0", text)) for line, text in lines]
    numbers = [
        number
        for line, text in lines
        for number in asdf.plain_numbers(line, re.sub("[()]", " ", text), block.source)
    ]
    if len(numbers) % len(letters):
        raise block.error(label, "a point of this table lacks a value. Correct it, or export the file again.")
    groups = np.reshape(numbers, (-1, len(letters)))
    return groups[:, 0] * (block.number("XFACTOR") or 1), groups[:, 1]


def _evenly(block: Block, label: str, lines: asdf.Lines, points: int | None) -> tuple[Vector, Vector]:
    """(X++(Y..Y)). The abscissas come from FIRSTX and LASTX, since those in the table are rounded."""
    rows = [row for row in asdf.decode(lines, points, block.source) if row.ordinates]
    y = np.array([value for row in rows for value in row.ordinates])
    if len(y) < 2 or points not in (None, len(y)):
        return np.full(len(y), block.number("FIRSTX") or 0.0), y
    starts = np.cumsum([0, *(len(row.ordinates) for row in rows[:-1])])
    written = np.array([row.abscissa for row in rows]) * (block.number("XFACTOR") or 1)
    first, last, step = (block.number(name) for name in ("FIRSTX", "LASTX", "DELTAX"))
    first = written[0] if first is None else first
    if last is None and step is not None:
        last = first + np.copysign(step, written[-1] - written[0] or step) * (len(y) - 1)
    if last is None or last == first:
        raise block.error(
            label, "the header gives no LASTX apart from FIRSTX. Add it, or export the file again."
        )
    x = np.linspace(first, last, len(y))
    backwards = np.diff(written) * (last - first) < 0
    if backwards.any() and not backwards.all():
        cause = (
            "the abscissas turn back here, so lines are out of order. Put them in order, or export it again."
        )
        raise InputError.at(block.source, rows[int(np.argmax(backwards)) + 1].line, cause)
    astray = np.abs(written - x[starts]) > 2.01 * abs(x[1] - x[0]) + abs(block.number("XFACTOR") or 1)
    if astray.any():
        k = int(np.argmax(astray))
        text = (
            f"the line begins at {written[k]:g}, but FIRSTX and LASTX, which are used, give {x[starts[k]]:g}."
        )
        block.warn(rows[k].line, text)
    return x, y


def _check_header(block: Block, y: Vector) -> None:
    """Many programs write these three wrongly, so they never overrule the table."""
    if not np.isfinite(y).any():
        return
    found = {"FIRSTY": y[0], "MINY": np.nanmin(y), "MAXY": np.nanmax(y)}
    slack = 0.01 * max(abs(found["MINY"]), abs(found["MAXY"]))
    wrong = []
    for label, value in found.items():
        try:
            stated = block.number(label)
        except InputError:
            continue
        # MINY and MAXY may be those of a plot, and wider than the data.
        excess = (
            0
            if stated is None
            else {"FIRSTY": abs(value - stated), "MINY": stated - value}.get(label, value - stated)
        )
        if excess > slack or (stated is not None and abs(stated) > 3000 * slack):
            wrong.append((block.records[label].line, f"{label} is {stated:g}, not {value:g}"))
    if wrong:
        differences = "; ".join(text for _, text in wrong)
        block.warn(wrong[0][0], f"the header disagrees with the table, which is used: {differences}.")
