"""A sheet of an .xlsx workbook, as the lines of a table with tabs between its cells."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from knolls_models.errors import InputError
from knolls_models.settings import suggestion
from knolls_models.text import Source

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_SHEET_CELLS = 20_000_000
_SHEET_ROWS = 2**20
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


class Sheet(NamedTuple):
    name: str
    lines: list[str]
    others: list[str]
    """The names of the other visible sheets."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook" in data


def read_sheet(data: bytes, source: Source, sheet: str | int | None) -> Sheet:
    """The sheet with this name or number, or else the first visible one that holds numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"the limit of {MAX_UNPACKED_BYTES >> 20} MiB"
                raise InputError.at(source, None, f"unpacked, the workbook exceeds {limit}. Save it as CSV.")
            # openpyxl warns of styles and extensions that it does not know; none bears on the values.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _choose(book.worksheets, archive, source, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes.
        cause = f"the workbook cannot be read ({str(error)[:100]})."
        raise InputError.at(source, None, f"{cause} Save it again, as .xlsx or CSV.") from None


def _choose(sheets: list[Any], archive: zipfile.ZipFile, source: Source, wanted: str | int | None) -> Sheet:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    candidates = visible
    if wanted is not None:
        by_key = {str(place): sheet for place, sheet in enumerate(sheets, 1)}
        if isinstance(wanted, str):
            by_key |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if (key := str(wanted).strip().casefold()) not in by_key:
            hint = suggestion(key, [sheet.title for sheet in sheets], "sheets")
            raise InputError.at(source, None, f'there is no sheet "{wanted}". {hint}')
        candidates = [by_key[key]]
    for sheet in candidates:
        lines = _lines(sheet, source)
        numbers = sum(
            bool(re.search(r"""(^|\t)"?-?[\d.,]+(e[-+]\d+)?"?(\t|$)""", line)) for line in lines[:1000]
        )
        if numbers > 1 or sheet is candidates[-1]:
            _check_formulas(archive.read(sheet._worksheet_path), source)
            return Sheet(sheet.title, lines, [other.title for other in visible if other is not sheet])
    raise InputError.at(source, None, "the workbook has no visible sheet. Name the sheet to read.")


def _lines(sheet: Any, source: Source) -> list[str]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    lines: list[str] = []
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row)
        if cells > MAX_SHEET_CELLS or len(lines) > _SHEET_ROWS:
            raise InputError.at(source, None, f"the sheet exceeds {MAX_SHEET_CELLS} cells. Save it as CSV.")
        lines.append("\t".join(map(_cell, row)).rstrip("\t"))
    width = max((line.count("\t") for line in lines), default=0)
    if width * len(lines) > MAX_SHEET_CELLS:
        raise InputError.at(source, None, f"the sheet exceeds {MAX_SHEET_CELLS} cells. Save it as CSV.")
    return [line and line + "\t" * (width - line.count("\t")) for line in lines]


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(value, float):
        # 1.234 could be taken for thousands; 1.2340 cannot.
        return f"{value!r}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(value)) else repr(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def _check_formulas(xml: bytes, source: Source) -> None:
    """A formula that no spreadsheet program has calculated would pass for an empty cell."""
    for formula in _UNCALCULATED.finditer(xml):
        if b't="str"' not in formula[0]:
            cause = f"the formula in cell {formula[1].decode()}{formula[2].decode()} has no stored value."
            remedy = "Open the workbook in a spreadsheet program and save it again."
            raise InputError.at(source, int(formula[2]), f"{cause} {remedy}")
