"""A plain table: lower, upper, value, uncertainty, and optionally unit, flags, weight and group."""

import math
import re
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.levels.formats.fields import parse_flags, unknown_flags
from knolls_models.levels.lines import Line, LineList, warn
from knolls_models.levels.units import PER_CENTIMETRE, parse_unit, to_wavenumber
from knolls_models.tables import Table, read_table

_REQUIRED = ("lower", "upper", "value", "uncertainty")
_NO_HEADER = (
    f"there is no header with the columns {', '.join(_REQUIRED)}. Add one. For LOPT's files, name the "
    "parameter file; for a MARVEL list, give --segments."
)
# Wavelengths between these wavenumbers are usually given in air.
_USUALLY_AIR = (5000, 50000)


def read_line_table(source: Path, text: str) -> LineList:
    """`text` is the file's content, or empty for a spreadsheet."""
    # Another kind of file would only draw a complaint about its rows.
    if text.strip() and not re.search("(?i)" + "|".join(_REQUIRED), text):
        raise InputError.at(source, None, _NO_HEADER)
    table = read_table(source)
    if not any(name in table for name in _REQUIRED):
        raise InputError.at(source, table.header_line, _NO_HEADER)
    units = _header_units(table)
    columns = zip(
        table.text("lower").tolist(),
        table.text("upper").tolist(),
        table.numbers("value", missing=True).tolist(),
        table.numbers("uncertainty", missing=True).tolist(),
        _optional(table, "unit", "units"),
        _optional(table, "flags", "flag"),
        table.numbers("weight", missing=True).tolist() if "weight" in table else [math.nan] * len(table),
        _optional(table, "group"),
        table.lines.tolist(),
        strict=True,
    )
    lines, unsaid = [], []
    for lower, upper, value, uncertainty, unit_text, flag_text, weight, group_text, row in columns:
        try:
            unit, medium = parse_unit(unit_text or units)
            if flag_text and unknown_flags(flag_text):
                raise ValueError(f'"{flag_text[:40]}" has an unknown flag. Use A, V, B, Q, M or P.')
            flags, air, group = parse_flags(flag_text)
            if not re.fullmatch(r"([0-9]{1,9}([.,]0*)?)?", group_text):
                raise ValueError(f'the group is "{group_text[:40]}". Give a whole number, or leave it empty.')
            for name, amount in ("value", value), ("uncertainty", uncertainty):
                if math.isnan(amount) and "M" not in flags and "P" not in flags:
                    raise ValueError(f"the line has no {name}. Give it one, or flag it P (predicted).")
        except ValueError as error:
            raise InputError.at(source, row, str(error)) from None
        air = medium if air is None else air
        if (
            air is None
            and unit in PER_CENTIMETRE
            and value
            and (_USUALLY_AIR[0] <= to_wavenumber(value, unit, False) <= _USUALLY_AIR[1])
        ):
            unsaid.append(row)
        lines.append(
            Line(
                lower,
                upper,
                value,
                uncertainty,
                unit,
                air=bool(air),
                flags=flags,
                weight=None if math.isnan(weight) else weight,
                group=int(re.split("[.,]", group_text)[0]) if group_text else group,
                row=row,
            )
        )
    if unsaid:
        text = 'the wavelength is taken to be in vacuum. Give its unit as "nm air" or "nm vac" to say which.'
        warn(source, unsaid[0], text, len(unsaid))
    return LineList(lines, source=str(source))


def _optional(table: Table, *names: str) -> list[str]:
    cells: list[str] = next((table.text(name).tolist() for name in names if name in table), [""] * len(table))
    return cells


def _header_units(table: Table) -> str:
    """The unit in a heading such as "value (MHz)", or in a row of units; else cm-1."""
    units = []
    for key in ("value", "uncertainty"):
        name = table.name(key)
        text = table.units[table.names.index(name)] or re.sub(rf"(?i)^\s*{key}\s*/?", "", name)
        if text.strip(" -") and text != name:
            try:
                units.append((parse_unit(text)[0], text))
            except ValueError as error:
                raise InputError.at(table.source, table.header_line, str(error)) from None
        elif not units:
            units.append(("cm-1", "cm-1"))
    if units[0][0] != units[-1][0]:
        cause = "the value and the uncertainty have different units. Give both in the same one."
        raise InputError.at(table.source, table.header_line, cause)
    return units[0][1]
