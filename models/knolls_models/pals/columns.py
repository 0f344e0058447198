"""Spectra in plain tables: a row for each channel, and a column for each spectrum."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from knolls_models.errors import InputError
from knolls_models.pals.counts import GROUPED
from knolls_models.pals.instruments import NANOSECONDS, stated_width
from knolls_models.pals.spectrum import Spectrum
from knolls_models.tables import Table
from knolls_solver.problem import Vector

_UNIT = re.compile(r"(?<![a-z])([pnu\N{MICRO SIGN}]?s)(?![a-z])")
_COUNTS = re.compile(r"^(?:counts?|measured)(?![a-z])", re.IGNORECASE)


class Damaged(NamedTuple):
    """A column that cannot be read, which spoils no other."""

    label: str
    fault: InputError


def read_columns(table: Table, source: str) -> Iterator[Spectrum | Damaged]:
    """A table: each column is a spectrum, except evenly rising ones, which are channel numbers or times.

    Where some columns are headed as counts, the others are no spectra.
    """
    if len(table) < 8:
        raise InputError.at(
            source, None, f"{len(table)} rows are not a spectrum. Give a row for each channel."
        )
    places, top = range(1, len(table.names) + 1), table.take(slice(8))
    numeric = [k for k in places if any(re.search(r"^\W*\d", cell) for cell in top.text(k))]
    if not any(top.text(k)[0].strip("- ") for k in numeric):
        table = table.take(slice(1, None))  # A row of units, for columns that have none.
    columns: dict[int, Vector] = {}
    faults: dict[int, InputError] = {}
    for k in numeric:
        try:
            columns[k] = _numbers(table, k)
        except InputError as fault:
            if k == numeric[0]:
                raise
            faults[k] = fault
    axes = {k: column for k, column in columns.items() if _rises(column)}
    width, first = _scale(table, axes)
    others = [k for k in numeric if k not in axes and not _is_error(columns, k)]
    spectra = [k for k in others if _COUNTS.search(table.names[k - 1])] or others
    if not spectra:
        raise InputError.at(source, None, "no column holds counts. Give the channels and their counts.")
    for k in spectra:
        label = PurePath(source).name + f" {table.names[k - 1]}" * (len(spectra) > 1)
        if k in faults:
            yield Damaged(label, faults[k])
        else:
            yield Spectrum(columns[k], width, label, first, source, {"format": "columns"})


def _scale(table: Table, axes: Mapping[int, Vector]) -> tuple[float | None, int]:
    """The width of a channel in ns, and the number of the first."""
    width, first = stated_width("\n".join([*table.preamble, *table.names])), 1
    for k, axis in islice(axes.items(), 2):
        step = _step(table, axis)
        if unit := _UNIT.search(f"{table.names[k - 1]} {table.units[k - 1]}".lower()):
            width = step * NANOSECONDS[unit[1]]
        elif step == 1 and axis[0] % 1 == 0:
            first = int(axis[0])
        elif step < 0.5:  # No spectrometer has channels below 0.5 ps.
            width = width or (step if step > 1e-6 else step * NANOSECONDS["s"])
    return width, first


def _numbers(table: Table, column: int) -> Vector:
    """Among whole numbers below 1000, 1.234 and 1,234 are whole numbers too."""
    cells = table.text(column).tolist()
    if not "".join(cells).isdecimal() and min(map(len, cells)) < 4 and all(map(GROUPED.fullmatch, cells)):
        return np.array([re.sub(r"\D", "", cell) for cell in cells], dtype=float)
    return table.numbers(column)


def _rises(column: Vector) -> bool:
    return bool(np.mean(np.diff(column) > 0) > 0.9)


def _step(table: Table, axis: Vector) -> float:
    steps = np.diff(axis)
    if (uneven := np.abs(steps / np.median(steps) - 1) > 0.45).any():
        k = int(uneven.argmax()) + 1
        cause = f"{axis[k]:g} follows {axis[k - 1]:g}, so the channels are not evenly spaced."
        raise table.error(k, f"{cause} Give every channel one row, the empty ones too.")
    return float(f"{(axis[-1] - axis[0]) / (len(axis) - 1):.9g}")


def _is_error(columns: Mapping[int, Vector], k: int) -> bool:
    """Whether a column only holds the roots of the counts beside it."""
    beside = [columns[j] for j in (k - 1, k + 1) if j in columns and k in columns]
    return any(c.max() > 9 and np.allclose(columns[k], np.sqrt(np.abs(c)), 0.01, 1.01) for c in beside)
