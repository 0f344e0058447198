"""Lines exported from the NIST Atomic Spectra Database, as tab-delimited text or CSV."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.levels.formats.fields import number
from knolls_models.levels.lines import Line, LineList, warn
from knolls_models.levels.observations import without_loops
from knolls_models.levels.units import AIR_LIMIT, PER_CENTIMETRE, parse_unit, to_wavenumber
from knolls_models.tables import Table, parse_table

_OBSERVED = r"(?i)\bobs_(wl_air|wl_vac|wn)\s*\(([^()]{1,12})\)"


class _Level(NamedTuple):
    spectrum: str
    name: str
    energy: str


def is_export(text: str) -> bool:
    return bool(re.search(r"(?i)\b(obs|ritz)_(wl_air|wl_vac|wn)\s*\(", text[:20000]))


def parse_export(text: str, source: Path) -> LineList:
    """The observed lines that have an uncertainty and both levels. Equal values are blends."""
    rows = text.split("\n")
    # The header stands again wherever the wavelengths change between vacuum and air.
    headers = [k for k, row in enumerate(rows) if re.search(_OBSERVED, row)]
    if not headers:
        raise InputError.at(source, None, "the export has no observed values. Export it again with them.")
    found: list[tuple[Line, _Level, _Level]] = []
    unusable: list[int] = []
    for start, stop in zip(headers, [*headers[1:], len(rows)], strict=True):
        if any(row.strip() for row in rows[start + 1 : stop]):
            table = parse_table("\n" * start + "\n".join(rows[start:stop]), source, header=True)
            found += _lines(table, unusable)
    if not found:
        cause = "no line has an observed value, an uncertainty and both its levels. Export more of them."
        raise InputError.at(source, None, cause)
    if unusable:
        cause = "the line lacks an observed value, an uncertainty or a level, and is left out."
        warn(source, unusable[0], cause, len(unusable))
    labels = _labels({level for _, *ends in found for level in ends})
    lines = [replace(line, lower=labels[lower], upper=labels[upper]) for line, lower, upper in found]
    return without_loops(LineList(lines, source=str(source)))


def _lines(table: Table, unusable: list[int]) -> list[tuple[Line, _Level, _Level]]:
    heading = next(filter(None, (re.search(_OBSERVED, name) for name in table.names)), None)
    kind = heading[1].casefold() if heading else ""
    uncertainty_name = f"unc_obs_{kind[:2]}"
    if not heading or uncertainty_name not in table or not ("Ei" in table or "conf_i" in table):
        cause = "the export lacks the uncertainties or the levels. Export it again with both ticked."
        raise InputError.at(table.source, table.header_line, cause)
    try:
        unit = parse_unit(heading[2])[0]
    except ValueError as error:
        raise InputError.at(table.source, table.header_line, str(error)) from None
    names = [heading.string, uncertainty_name, "wn", "intens", "line_ref", "element", "sp_num"]
    names += [name for end in "ik" for name in (f"conf_{end}", f"term_{end}", f"J_{end}", f"E{end}")]
    found = []
    for row, *cells in zip(table.lines.tolist(), *(_cells(table, name) for name in names), strict=True):
        value, uncertainty, wavenumber, intensity, tag, element, stage = cells[:7]
        spectrum = f"{unicodedata.normalize('NFKC', element).strip('.').title()} {stage}".strip()
        lower, upper = (
            _Level(spectrum, " ".join(filter(None, end[:3])), end[3]) for end in (cells[7:11], cells[11:])
        )
        if not (value and uncertainty and any(lower[1:]) and any(upper[1:])):
            unusable.append(row)
            continue
        try:
            measured, sigma = _number(value, "the observed value"), _number(uncertainty, "the uncertainty")
            check = _number(wavenumber, "the wavenumber") if wavenumber else math.nan
        except ValueError as error:
            raise InputError.at(table.source, row, str(error)) from None
        air = kind == "wl_air" and _in_air(measured, unit, check)
        flags = "B" * ("bl" in intensity) + "Q" * ("?" in value + intensity)
        line = Line(
            "",
            "",
            measured,
            sigma,
            unit,
            air=air,
            flags=flags,
            weight=1.0,
            intensity=intensity,
            tag=tag,
            row=row,
        )
        found.append((line, lower, upper))
    return found


def _cells(table: Table, name: str) -> list[str]:
    """A column's text, without the ="..." that the CSV form puts around it for spreadsheets."""
    if name not in table:
        return [""] * len(table)
    return [cell.removeprefix("=").strip('" ') for cell in table.text(name).tolist()]


def _number(text: str, what: str) -> float:
    """A number without the database's brackets and marks. The last comma or point is the decimal one."""
    digits = re.sub(r"\s|[.,](?=\d{3}[.,])", "", text[:100].strip("[]()?*+ "))
    return number(digits.replace(",", "."), what)


def _in_air(wavelength: float, unit: str, wavenumber: float) -> bool:
    """Under a heading that says air, short and long wavelengths may still be in vacuum."""
    if unit not in PER_CENTIMETRE or not wavelength or PER_CENTIMETRE[unit] / abs(wavelength) > AIR_LIMIT:
        return False
    vacuum, air = (to_wavenumber(wavelength, unit, medium) for medium in (False, True))
    return 5000 <= vacuum <= 50000 or not abs(wavenumber - vacuum) < abs(wavenumber - air)


def _labels(levels: set[_Level]) -> dict[_Level, str]:
    """Configuration, term and J; with the spectrum and the energy only where they are needed."""
    several = len({level.spectrum for level in levels}) > 1
    uses = Counter(level[:2] for level in levels)
    return {
        level: " ".join(
            filter(
                None,
                [
                    level.spectrum * several,
                    level.name,
                    level.energy * (uses[level[:2]] > 1 or not level.name),
                ],
            )
        )
        for level in levels
    }
