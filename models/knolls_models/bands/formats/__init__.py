"""Spectrum files, recognised by their content."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

from knolls_models.bands.formats import decks, exports, jcamp, opus
from knolls_models.bands.formats.exports import Columns
from knolls_models.bands.formats.units import evident_units
from knolls_models.bands.spectrum import Spectrum
from knolls_models.errors import InputError, InputWarning
from knolls_models.tables import Table
from knolls_models.text import decode, read_bytes

Reading = Spectrum | InputError
"""A faulty deck of a series stops no other."""


def sniff(path: str | os.PathLike[str]) -> list[Spectrum] | None:
    """The spectra of a JCAMP-DX file, an OPUS file or a card deck; None for any other content."""
    if (readings := _own_format(Path(path))) is None:
        return None
    return list(map(_described, _sound(readings)))


def sniff_table(table: Table) -> list[Spectrum] | None:
    """The spectrum of a two-column export; None for any other table."""
    return list(map(_described, exports.spectra_of(table, Columns()))) if exports.is_export(table) else None


def read(
    path: str | os.PathLike[str],
    *,
    units: str | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    sigma: str | int | None = None,
) -> list[Spectrum]:
    """Every spectrum in a file. `units` overrules the file; `x`, `y` and `sigma` choose a table's columns."""
    return _sound(read_each(Path(path), units, Columns(x, () if y is None else [y], sigma)))


def read_each(path: Path, units: str | None, columns: Columns) -> list[Reading]:
    readings = _own_format(path) or exports.read(path, columns)
    return [found if isinstance(found, InputError) else _with_units(found, units) for found in readings]


def _own_format(path: Path) -> list[Reading] | None:
    data = read_bytes(path)
    if data.startswith(opus.MAGIC):
        return [*opus.read(path)]
    try:
        text = decode(data, path)
    except InputError:
        return None  # A workbook, or something that the table reader will name.
    if jcamp.is_jcamp(text):
        return [*jcamp.parse(text, path)]
    return decks.parse(text, path) if decks.is_deck(text) else None


def _sound(readings: list[Reading]) -> list[Spectrum]:
    for reading in readings:
        if isinstance(reading, InputError):
            raise reading
    return [reading for reading in readings if isinstance(reading, Spectrum)]


def _described(spectrum: Spectrum) -> Spectrum:
    units = _with_units(spectrum, None, quiet=True).units
    details = {key: text for key, text in spectrum.details.items() if text}
    return replace(spectrum, units=units, details=details | {"read as": units or "unknown; give --units"})


def _with_units(spectrum: Spectrum, units: str | None, quiet: bool = False) -> Spectrum:
    if units or spectrum.units:
        return replace(spectrum, units=units or spectrum.units)
    units = evident_units(spectrum.x, spectrum.y)
    if units and not quiet:
        text = f"{spectrum.label}: the ordinates look like {units}, and are taken so. --units says otherwise."
        warnings.warn(text, InputWarning, stacklevel=2)
    return replace(spectrum, units=units)
