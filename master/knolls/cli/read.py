"""knolls read"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np

from knolls.output import text_table, to_json
from knolls_models.errors import InputError
from knolls_models.tables import Table, read_table

VERSION = 1
_SHOWN_COLUMNS = 60
_SHOWN_SPECTRA = 20


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print every value, as one JSON document.")
@click.option("--separator", help='Between the cells of a table: "," ";" "|", "\\t", or " " for blanks.')
@click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark.")
@click.option("--header/--no-header", default=None, help="Whether a table names its columns.")
@click.option("--sheet", help="The name or number of a workbook's sheet.")
def command(file: Path, as_json: bool, **options: Any) -> int:
    """Show how FILE is understood: a table, a workbook, or a spectrum in an instrument's format.

    The options are those of [data] in a job file. They are seldom needed, and make FILE a table.
    """
    spectra = None if any(value is not None for value in options.values()) else _spectra(file)
    if spectra is not None:
        click.echo(to_json(_spectra_document(spectra)) if as_json else _spectra_text(file, spectra))
    else:
        table = read_table(file, **options)
        spectra = _exported(table)
        click.echo(to_json(_table_document(table, spectra)) if as_json else _table_text(table, spectra))
    return 0


def _spectra(path: Path) -> Sequence[Any] | None:
    from knolls_models.bands import formats as band_formats
    from knolls_models.pals import formats as lifetime_formats

    return lifetime_formats.sniff(path) or band_formats.sniff(path)


def _exported(table: Table) -> Sequence[Any]:
    """The spectrum that a table of two columns may be. What is wrong with it as one is no fault here."""
    from knolls_models.bands.formats import sniff_table

    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return sniff_table(table) or ()
    return ()


def _spectra_document(spectra: Sequence[Any]) -> dict[str, Any]:
    return {
        "version": VERSION,
        "spectra": [{"label": s.label, "details": dict(s.details), "x": s.x, "y": s.y} for s in spectra],
    }


def _spectra_text(path: Path, spectra: Sequence[Any]) -> str:
    blocks = [f"{path}: {len(spectra)} {'spectrum' if len(spectra) == 1 else 'spectra'}"]
    for spectrum in spectra[:_SHOWN_SPECTRA]:
        facts = {**spectrum.details, "points": str(len(spectrum.x))}
        if len(spectrum.x):
            facts |= {"x": f"{spectrum.x[0]:.10g} to {spectrum.x[-1]:.10g}", "y": _extent(spectrum.y)}
        lines = [f"  {_printable(key)}: {_printable(value, 100)}" for key, value in facts.items()]
        blocks.append("\n".join([_printable(spectrum.label, 100), *lines]))
    return "\n\n".join(blocks + _more(len(spectra) - _SHOWN_SPECTRA))


def _table_document(table: Table, spectra: Sequence[Any]) -> dict[str, Any]:
    return {
        "version": VERSION,
        "columns": dict(table.columns),
        "units": {name: unit for name, unit in zip(table.names, table.units, strict=True) if unit},
        **(_spectra_document(spectra) if spectra else {}),
    }


def _table_text(table: Table, spectra: Sequence[Any]) -> str:
    header = f"header in line {table.header_line}" if table.header_line else "no header"
    facts = [
        f"{table.source}: a table of {len(table)} rows and {len(table.names)} columns",
        "; ".join(f"{key}: {_printable(value)}" for key, value in table.details.items() if key != "format"),
        f"{header}; data in lines {table.lines[0]} to {table.lines[-1]}",
        *(f"as a spectrum for knolls bands, y is: {_printable(s.details['read as'], 200)}" for s in spectra),
    ]
    rows = [_column_row(table, place) for place in range(1, min(len(table.names), _SHOWN_COLUMNS) + 1)]
    columns = text_table(["", "name", "unit", "kind", "empty", "first", "last", "range"], rows, left=4)
    return "\n\n".join(["\n".join(facts), columns, *_more(len(table.names) - _SHOWN_COLUMNS)])


def _column_row(table: Table, place: int) -> list[str]:
    values = table.column(place)
    if values.dtype.kind == "f":
        facts = [
            "numbers",
            str(np.isnan(values).sum()),
            f"{values[0]:.10g}",
            f"{values[-1]:.10g}",
            _extent(values),
        ]
    else:
        facts = ["text", str((values == "").sum()), _printable(values[0]), _printable(values[-1]), ""]
    return [str(place), _printable(table.names[place - 1]), _printable(table.units[place - 1]), *facts]


def _extent(values: Any) -> str:
    known = values[~np.isnan(values)]
    return f"{known.min():.6g} to {known.max():.6g}" if len(known) else ""


def _printable(text: str, most: int = 30) -> str:
    """A file's text, cut short and unable to control the terminal."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[: most + 1])
    return shown if len(shown) <= most else shown[: most - 3] + "..."


def _more(count: int) -> list[str]:
    return [f"... and {count} more; --json prints all."] if count > 0 else []
