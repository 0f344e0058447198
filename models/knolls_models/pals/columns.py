"""Spectra in plain tables: a row for each channel, and a column for each spectrum."""

import re
from pathlib import PurePath

import numpy as np

from knolls_models.errors import InputError
from knolls_models.pals.instruments import NANOSECONDS, stated_width
from knolls_models.pals.spectrum import Spectrum
from knolls_models.tables import Table, parse_table
from knolls_solver.problem import Vector

_GROUPED = re.compile(r"0|[1-9]\d{0,2}(?:[.,]\d{3})*")


def read_columns(text: str, source: str) -> list[Spectrum]:
    """A table: each column is a spectrum, except evenly rising ones, which are channel numbers or times."""
    table = parse_table(text, source)
    if len(table) < 8:
        raise InputError.at(
            source, None, f"{len(table)} rows are not a spectrum. Give a row for each channel."
        )
    width, first = stated_width("\n".join([*table.preamble, *table.names])), 1
    places, top = range(1, len(table.names) + 1), table.take(slice(8))
    numeric = [k for k in places if any(re.search(r"^\W*\d", cell) for cell in top.text(k))]
    if not any(top.text(k)[0].strip("- ") for k in numeric):
        table = table.take(slice(1, None))  # A row of units, for columns that have none.
    columns = {k: _numbers(table, k) for k in numeric}
    axes = [
        k for k, column in columns.items() if k <= 2 and np.median(np.diff(column)) > 0 and _rises(column)
    ]
    for k in axes:
        step = _step(table, columns[k])
        unit = re.search(
            r"(?<![a-z])([pnu\N{MICRO SIGN}]?s)(?![a-z])",
            f"{table.names[k - 1]} {table.units[k - 1]}".lower(),
        )
        if unit:
            width = step * NANOSECONDS[unit[1]]
        elif step == 1 and columns[k][0] % 1 == 0:
            first = int(columns[k][0])
        elif step < 0.5:  # No spectrometer has channels below 0.5 ps.
            width = width or (step if step > 1e-6 else step * NANOSECONDS["s"])
    others = [k for k in columns if k not in axes]
    spectra = [k for k in others if not _is_error(columns[k], columns.get(k - 1))]
    if not spectra:
        raise InputError.at(source, None, "no column holds counts. Give the channels and their counts.")
    name, details = PurePath(source).name, {"format": "columns"}
    return [
        Spectrum(
            columns[k], width, f"{name} {table.names[k - 1]}" if spectra[1:] else name, first, source, details
        )
        for k in spectra
    ]


def _numbers(table: Table, column: int) -> Vector:
    """Among whole numbers below 1000, 1.234 and 1,234 are whole numbers too."""
    cells = table.text(column).tolist()
    if not "".join(cells).isdecimal() and min(map(len, cells)) < 4 and all(map(_GROUPED.fullmatch, cells)):
        return np.array([cell.replace(".", "").replace(",", "") for cell in cells], dtype=float)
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


def _is_error(column: Vector, before: Vector | None) -> bool:
    """Whether a column only holds the roots of the counts before it."""
    return (
        before is not None and before.max() > 9 and np.allclose(column, np.sqrt(np.abs(before)), 0.01, 1.01)
    )
