"""An I-NoLLS .data file, read as its Fortran read it.

    title
    NPARM0 NDATA0 NJCP0 NRCP0 NJCY0 NRCY0 NCONS0 IPRINT
    NITER /
    label  P0 ICP0 JCP0... RCP0...         for each parameter
    label  ICC0 coefficients... constant   for each constraint
    label  ICY0 JCY0... RCY0... Y0 UY0     for each datum

A label fills 16 columns, and all else is list-directed.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from knolls_models.errors import InputError, InputWarning
from knolls_models.fortran import NUMBER, Records
from knolls_models.text import read_text
from knolls_solver.problem import Mask, Matrix, Vector

LABEL_WIDTH = 16
MAX_VALUES = 20_000_000
COUNTS = ("NPARM0", "NDATA0", "NJCP0", "NRCP0", "NJCY0", "NRCY0", "NCONS0", "IPRINT")


class Block(NamedTuple):
    """The records of the parameters, of the constraints or of the data."""

    labels: Sequence[str]
    included: Mask
    integers: NDArray[np.int32]
    """The integer controls, a row for each record."""
    reals: Matrix
    """The real controls, or a constraint's coefficients."""
    values: Vector
    """P0, a constraint's constant, or Y0."""


@dataclass(frozen=True)
class DataFile:
    title: str
    print_level: int
    parameters: Block
    constraints: Block
    data: Block
    sigma: Vector
    lines: Sequence[str]
    consumed: int
    """How many of the lines I-NoLLS reads. CALCYJ may read on from there."""


class _Value(NamedTuple):
    name: str
    whole: bool = False
    control: bool = False


def read_data_file(path: Path) -> DataFile:
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    records = Records(text.removesuffix("\n").split("\n"), path)
    title = records.text("the title")[:72].strip()
    parameters, data, jcp, rcp, jcy, rcy, constraints, print_level = _counts(records)
    records.integers(1, "NITER, which is -1 /", default=-1)

    reader = _Reader(records)
    layout = [_Value("P0"), _Value("ICP0", whole=True), *_controls("JCP0", jcp), *_controls("RCP0", rcp)]
    labels, p = reader.table("parameter", parameters, layout)
    layout = [_Value("ICC0", whole=True), *_controls("CONSTM", parameters), _Value("BR")]
    constraint_labels, c = reader.table("constraint", constraints, layout)
    layout = [_Value("ICY0", whole=True), *_controls("JCY0", jcy), *_controls("RCY0", rcy)]
    data_labels, y = reader.table("datum", data, [*layout, _Value("Y0"), _Value("UY0")])
    reader.finish()
    return DataFile(
        title=title,
        print_level=print_level,
        parameters=Block(labels, p[:, 1] == 1, _whole(p[:, 2 : 2 + jcp]), p[:, 2 + jcp :], p[:, 0]),
        constraints=Block(constraint_labels, c[:, 0] == 1, _whole(c[:, :0]), c[:, 1:-1], c[:, -1]),
        data=Block(data_labels, y[:, 0] == 1, _whole(y[:, 1 : 1 + jcy]), y[:, 1 + jcy : -2], y[:, -2]),
        sigma=y[:, -1],
        lines=records.lines,
        consumed=records.line,
    )


def _counts(records: Records) -> list[int]:
    counts = records.integers(len(COUNTS), f"the counts {', '.join(COUNTS)}", default=0)
    for k, (name, count) in enumerate(zip(COUNTS[:-1], counts, strict=False)):
        if count < (least := int(k < 2)):
            raise records.error(f"{name} is {count}. It is a count: give {least} or more.")
    parameters, data, jcp, rcp, jcy, rcy, constraints, print_level = counts
    if parameters * (2 + jcp + rcp + constraints) + data * (3 + jcy + rcy) > MAX_VALUES:
        raise records.error(f"these counts call for more than {MAX_VALUES} values. Check them.")
    if abs(print_level) >= 2**31:
        raise records.error(f"IPRINT is {print_level}. Give 0, 1 or 2.")
    return counts


def _controls(array: str, count: int) -> list[_Value]:
    return [_Value(f"{array}({k + 1})", array.startswith("J"), control=True) for k in range(count)]


def _whole(values: Matrix) -> NDArray[np.int32]:
    return values.astype(np.int32)


class _Reader:
    """Reads labelled records, and warns once of each thing that Fortran would pass over in silence."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._doubts: dict[str, InputError] = {}
        self._last: Sequence[_Value] = ()

    def table(self, kind: str, count: int, layout: Sequence[_Value]) -> tuple[list[str], Matrix]:
        labels, rows = [], []
        for k in range(count):
            label, row = self._record(f"{kind} {k + 1} of {count}", layout)
            labels.append(label)
            rows.append(row)
        self._last = layout
        return labels, np.array(rows, dtype=float).reshape(count, len(layout))

    def finish(self) -> None:
        records = self._records
        following = records.lines[records.line] if not records.at_end else ""
        words = re.split(r"[\s,]+", following[LABEL_WIDTH:].strip())
        if following[:1].isalpha() and len(words) == len(self._last) and all(map(NUMBER.fullmatch, words)):
            cause = (
                "this looks like a datum, but lies beyond NDATA0 and is not fitted. Raise NDATA0 to fit it."
            )
            self._doubts["beyond"] = InputError.at(records.source, records.line + 1, cause)
        for doubt in self._doubts.values():
            warnings.warn(str(doubt), InputWarning, stacklevel=3)

    def _record(self, what: str, layout: Sequence[_Value]) -> tuple[str, list[float]]:
        records = self._records
        while not (line := records.text(what)).strip():
            pass
        first = records.line
        label, column = self._label(line)
        records.line -= 1
        items = records.items(len(layout), what, column)
        try:
            row = [self._number(item, value, what) for item, value in zip(items, layout, strict=True)]
        except InputError:
            if records.line == first:
                self._check_commas(line, what)
                raise
            names = ", ".join(value.name for value in layout[:12]) + ", ..." * (len(layout) > 12)
            raise InputError.at(
                records.source,
                first,
                f'{what} ("{label}") needs {len(layout)} numbers ({names}) after a label that fills '
                f"{LABEL_WIDTH} columns, and lacks them. Pad the label, or check the counts on line 2.",
            ) from None
        self._check_rest(line, what)
        if layout[-1].name == "UY0" and row[0] == 1 and row[-1] <= 0:
            cause = f'the uncertainty UY0 of {what} ("{label}") is {row[-1]:g}.'
            raise records.error(f"{cause} Make it positive, or set ICY0 to 0.")
        return label, row

    def _label(self, line: str) -> tuple[str, int]:
        """The label, and the column behind it."""
        label, tab, _ = line[:LABEL_WIDTH].partition("\t")
        column = len(label) + len(tab)
        in_bytes = line.encode()[:LABEL_WIDTH].decode(errors="ignore")
        # Fortran counts bytes, and an editor characters. Bytes are right if characters would cut a number.
        if not tab and in_bytes.endswith(" ") and NUMBER.match(line[len(in_bytes) : LABEL_WIDTH].strip()):
            label, column = in_bytes, len(in_bytes)
        elif not tab and re.search(r"\s(?:[-+][\d.]*|[\d.]+)$", label) and re.match(r"[\w.]", line[column:]):
            cause = f'the label "{label}" ends inside a number. Begin the values in column {LABEL_WIDTH + 1}.'
            if not label[-1].isdigit() or not line[column].isdigit() or label[:-1].endswith("  "):
                raise self._records.error(cause)
            self._doubts.setdefault("cut", self._records.error(cause))
        return label.strip(), column

    def _number(self, item: str | None, value: _Value, what: str) -> float:
        records, where = self._records, f"{value.name} of {what}"
        if item is None and not value.control:
            self._doubts.setdefault("null", records.error(f"{where} is left out, and taken as 0."))
        if not value.whole:
            return records.real(item, where, 0.0)
        number = records.integer(item, where, 0)
        if not value.control and number not in (0, 1):
            raise records.error(f"{where} is {number}. Give 1 to include it or 0 to leave it out.")
        if abs(number) >= 2**31:
            raise records.error(
                f"{where} is {number}, which no Fortran INTEGER holds. Make it a real control."
            )
        return number

    def _check_commas(self, line: str, what: str) -> None:
        values = line[LABEL_WIDTH:]
        if re.search(r"\d,\d", values) and re.search(r"\d[\s;]+[-+]?\d", values) and "." not in values:
            cause = f"{what} seems to have decimal commas, which part values here. Write points."
            raise self._records.error(cause)

    def _check_rest(self, line: str, what: str) -> None:
        records = self._records
        surplus = re.match(r"[\s,]*([^\s,/]+)", records.rest)
        if not surplus or not NUMBER.fullmatch(surplus[1]) or "*" in surplus[1]:
            return
        self._check_commas(line, what)
        cause = f'{what} has a value too many ("{surplus[1]}"), which is ignored. Check the counts on line 2.'
        self._doubts.setdefault("surplus", records.error(cause))
