"""Spectra in tables: one column of abscissas, and one or more of ordinates."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from knolls_models.bands.formats.units import named_units
from knolls_models.bands.spectrum import Spectrum
from knolls_models.errors import InputError, InputWarning
from knolls_models.tables import Table, read_table
from knolls_solver.problem import Vector

_LEAST_ROWS = 20
_ABSCISSA = re.compile(r"(?i)wave|wellen|shift|cm.?.?(1|¹)|1/cm|^x$")
_UNCERTAINTY = re.compile(r"(?i)\b(err(or)?s?|sigma|uncert\w*|std\w*|esd|sd|dy)\b")
_STATEMENT = re.compile(
    r"(?i)^\W*(?:y[ _-]?(?:units?|axis|label|type)|vertical axis|ordinate|data ?type|mode)\W+(.+)"
)


@dataclass(frozen=True)
class Columns:
    """Which columns of a table to read, by name or by number from 1, and its decimal mark if in doubt."""

    x: str | int | None = None
    y: Sequence[str | int] = ()
    sigma: str | int | None = None
    decimal: str | None = None


def read(path: Path, columns: Columns) -> list[Spectrum]:
    return spectra_of(read_table(path, decimal=columns.decimal), columns)


def is_export(table: Table) -> bool:
    """Whether it is two columns of numbers, the first of which only rises or only falls."""
    if len(table.names) != 2 or len(table) < _LEAST_ROWS:
        return False
    x, y = table.columns.values()
    if x.dtype.kind != "f" or y.dtype.kind != "f" or np.isnan(y).all():
        return False
    return bool((np.diff(x) > 0).all() or (np.diff(x) < 0).all())


def spectra_of(table: Table, columns: Columns) -> list[Spectrum]:
    path = Path(table.source)
    if len(table.names) < 2:
        raise InputError.at(path, int(table.lines[0]), "a spectrum needs two columns, x and y. Export both.")
    named = [name for name in table.names if _ABSCISSA.search(name)]
    x = table.name(columns.x or (named[0] if named else 1))
    sigma = None if columns.sigma is None else table.name(columns.sigma)
    ordinates = [table.name(y) for y in columns.y] or _ordinates(table, x, sigma)
    spectra = []
    for name in ordinates:
        place = table.names.index(name)
        # Some programs write several spectra side by side, each behind its own abscissas.
        before = [other for other in named if table.names.index(other) < place]
        abscissa = before[-1] if before and columns.x is None else x
        rows = table.having(name)
        y = rows.numbers(name)
        heading = f"{name} {table.units[place]}"
        stated = [found[1] for line in table.preamble if (found := _STATEMENT.match(line))]
        units = next(
            filter(None, (named_units(text, y) for text in [*stated[::-1], heading, table.units[place]])),
            None,
        )
        units = units or ("intensity" if "raman" in abscissa.lower() else None)
        details = {"format": "table", "x units": abscissa if table.header_line else ""}
        label = path.name if len(ordinates) == 1 else f"{path.name}: {name}"
        spectra.append(Spectrum(rows.numbers(abscissa), y, units, label, _sigma(rows, sigma), details))
    return spectra


def _ordinates(table: Table, x: str, sigma: str | None) -> list[str]:
    """Every other column of numbers, but for uncertainties and further abscissas."""
    others = [name for name in table.names if name not in (x, sigma)]
    if len(others) > 1:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            filled = {name: column for name in others if (column := table.column(name)).dtype.kind == "f"}
        usable = [
            name
            for name, column in filled.items()
            if np.isfinite(column).any()
            and not (_UNCERTAINTY.search(name.replace("_", " ")) or _ABSCISSA.search(name))
            and not (name == table.names[0] and np.all(np.diff(column) == 1))
        ] or others[:1]
        if unused := [name for name in others if name not in usable and not _ABSCISSA.search(name)]:
            text = f"not read as spectra: {', '.join(unused[:10])}. To use them, give --y or --sigma."
            warnings.warn(f"{table.source}: {text}", InputWarning, stacklevel=2)
        return usable
    if not others:
        raise InputError.at(
            table.source, None, "no column is left for the ordinates. Correct --x or --sigma."
        )
    return others


def _sigma(rows: Table, name: str | None) -> Vector | None:
    if name is None:
        return None
    sigma = rows.numbers(name)
    for row in np.flatnonzero(sigma <= 0)[:1]:
        cause = f'sigma is {sigma[row]:g} in column "{name}".'
        raise rows.error(int(row), f"{cause} Give the row a positive uncertainty, or remove it.")
    return sigma
