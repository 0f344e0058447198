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
from knolls_models.text import decode, read_bytes

Reading = Spectrum | InputError
"""A faulty deck of a series stops no other."""


def sniff(path: str | os.PathLike[str]) -> list[Spectrum] | None:
    """The spectra of a JCAMP-DX file, an OPUS file or a card deck; None for any other content."""
    if (readings := _own_format(Path(path))) is None:
        return None
    spectra = [_with_units(spectrum, None, quiet=True) for spectrum in _sound(readings)]
    return [replace(s, details={**s.details, "read as": s.units or "unknown; give --units"}) for s in spectra]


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


def _with_units(spectrum: Spectrum, units: str | None, quiet: bool = False) -> Spectrum:
    if units or spectrum.units:
        return replace(spectrum, units=units or spectrum.units)
    units = evident_units(spectrum.x, spectrum.y)
    if units and not quiet:
        text = f"{spectrum.label}: the ordinates look like {units}, and are taken so. --units says otherwise."
        warnings.warn(text, InputWarning, stacklevel=2)
    return replace(spectrum, units=units)
