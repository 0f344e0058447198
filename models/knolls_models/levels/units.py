"""Units of wavelength, frequency and energy, and the refractive index of standard air."""

import re
import unicodedata
from functools import lru_cache
from typing import TypeVar

from knolls_models.levels.network.arrays import Floats

Amount = TypeVar("Amount", float, Floats)

PER_CENTIMETRE = {"A": 1e8, "nm": 1e7, "mcm": 1e4}
"""How many of each unit of wavelength make a centimetre."""

PER_WAVENUMBER = {
    "cm-1": 1.0,
    "eV": 1.239841875e-4,  # CODATA 2006, as in LOPT
    "Hz": 29979245800.0,
    "kHz": 29979245.8,
    "MHz": 29979.2458,
    "GHz": 29.9792458,
    "THz": 0.0299792458,
}
"""How many of each other unit make 1 cm-1."""

AIR_LIMIT = 60000.0
"""The largest wavenumber in air. The formula for its index has a pole at 62,700 cm-1."""

_SPELLINGS = (
    {unit.casefold(): unit for unit in [*PER_CENTIMETRE, *PER_WAVENUMBER]}
    | dict.fromkeys(["å", "aa", "ang", "angstrom", "angstroms", "ångström"], "A")
    | dict.fromkeys(["um", "μm", "micron", "microns"], "mcm")
    | dict.fromkeys(["cm^-1", "cm\u22121", "cm\u20131", "1/cm", "/cm", "cm**-1", "cm^{-1}"], "cm-1")
)


@lru_cache(maxsize=64)
def parse_unit(text: str) -> tuple[str, bool | None]:
    """A unit's own name, and whether the text says air (as in "nm air"), vacuum or neither. Or ValueError."""
    folded = unicodedata.normalize("NFKC", text[:40]).casefold()
    medium = re.search(r"air|vac(uum)?", folded)
    name = re.sub(r"air|vac(uum)?|[\s_()\[\]]", "", folded)
    if name not in _SPELLINGS:
        units = ", ".join([*PER_CENTIMETRE, *PER_WAVENUMBER])
        raise ValueError(f'"{text[:40]}" is not a unit. Use one of {units}.')
    return _SPELLINGS[name], medium and medium[0] == "air"


def refractive_index(wavenumber: Amount) -> Amount:
    """The five-parameter formula of Peck and Reeder, J. Opt. Soc. Am. 62 (1972) 958."""
    squared = (wavenumber / 1e4) ** 2
    return 1 + 1e-8 * (8060.51 + 2480990 / (132.274 - squared) + 17455.7 / (39.32957 - squared))


def to_wavenumber(value: float, unit: str, air: bool) -> float:
    if unit in PER_WAVENUMBER:
        return value / PER_WAVENUMBER[unit]
    wavenumber = inverse = PER_CENTIMETRE[unit] / value
    # Each round gains at least two digits, and above 200 nm almost four.
    for _ in range(8 if air else 0):
        wavenumber = inverse / refractive_index(wavenumber)
    return wavenumber


def from_wavenumber(wavenumber: Floats, unit: str, air: bool) -> Floats:
    if unit in PER_WAVENUMBER:
        return wavenumber * PER_WAVENUMBER[unit]
    return PER_CENTIMETRE[unit] / wavenumber / (refractive_index(wavenumber) if air else 1)
