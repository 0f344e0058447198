"""The [data] table of a job: which file, which rows, and which columns were measured."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from knolls_models.errors import InputWarning
from knolls_models.formula import FormulaError, constant, parse
from knolls_models.model import Columns
from knolls_models.paths import find_input
from knolls_models.settings import Section, suggestion
from knolls_models.tables import Table, read_table
from knolls_solver.problem import Vector

KEYS = (
    *("file", "observed", "sigma", "select", "columns", "x", "label", "group"),
    *("separator", "decimal", "header", "sheet"),
)


@dataclass(frozen=True)
class Data:
    path: Path
    table: Table
    """The rows that are fitted."""
    observed: Vector
    sigma: Vector | None
    measured: Sequence[str]
    """The names of the observed column, and of the sigma column if there is one."""
    about: str

    @cached_property
    def columns(self) -> Columns:
        """All but the measured ones. A formula never asks, so a fault in a column it ignores is harmless."""
        return {name: self.table.columns[name] for name in self.table.names if name not in self.measured}


def read_data(section: Section) -> Data:
    section.only(*KEYS)
    path = find_input(section.text("file"), section.source, section.line("file"))
    whole = _named(section, _read(section, path))
    measured = {"observed": column_name(section, "observed", whole)}
    if "sigma" in section and not isinstance(section.values["sigma"], float):
        measured["sigma"] = _sigma_column(section, whole, measured["observed"])
    table = whole
    for condition in section.texts("select", []):
        table = _select(section, table, condition, measured)
    table = table.having(place(table, measured["observed"]))
    observed = table.numbers(place(table, measured["observed"]))
    sigma = _sigma(section, table, measured.get("sigma"))

    count = f"{len(table)} of {len(whole)}" if len(table) < len(whole) else len(table)
    uniform = "none" if sigma is None else f"{sigma[0]:g}"
    roles = f"observed: {measured['observed']}; sigma: {measured.get('sigma', uniform)}"
    about = f"{path.name}, {count} row{'s' * (len(whole) > 1)}; {roles}"
    return Data(path, table, observed, sigma, list(measured.values()), about)


def column_name(section: Section, key: str, table: Table) -> str:
    """The table's own name for the column that a key gives."""
    column = section.column(key)
    if column not in table and isinstance(column, str) and table.header_line is not None:
        nearest = suggestion(column, table.names, "columns")
        raise section.error(key, f'is "{column}", but {table.source} has no such column. {nearest}')
    return table.name(column)


def place(table: Table, name: str) -> int:
    """A column's number, which is unambiguous even where its name is repeated."""
    return table.names.index(name) + 1


def _read(section: Section, path: Path) -> Table:
    separator = section.text("separator", None)
    decimal = section.choice("decimal", (".", ","), None)
    return read_table(
        path,
        separator=separator,
        decimal=decimal,
        header=section.flag("header", None),
        sheet=section.column("sheet", None),
    )


def _named(section: Section, table: Table) -> Table:
    names = section.texts("columns", None)
    if names is None:
        return table
    if len(names) > len(table.names):
        cause = f"has {len(names)} names, but {table.source} has {len(table.names)} columns"
        raise section.error("columns", f"{cause}. Give one name a column, in their order.")
    names += table.names[len(names) :]
    if len(set(names)) < len(names):
        raise section.error("columns", "gives two columns one name. Rename one of them.")
    return replace(table, names=tuple(names))


def _sigma_column(section: Section, table: Table, observed: str) -> str:
    name = column_name(section, "sigma", table)
    number = section.values["sigma"]
    hint = f" For one sigma in every row, write sigma = {number}.0." if isinstance(number, int) else ""
    if name == observed:
        raise section.error("sigma", f"is the observed column. Name the column of uncertainties.{hint}")
    if hint and table.header_line is not None and number < place(table, observed):
        warnings.warn(str(section.error("sigma", f'means the column "{name}".{hint}')), InputWarning, 1)
    return name


def _sigma(section: Section, table: Table, name: str | None) -> Vector | None:
    if name is None:
        uniform = section.number("sigma", None, positive=True)
        return None if uniform is None else np.full(len(table), uniform)
    sigma = table.numbers(place(table, name))
    if len(bad := np.flatnonzero(sigma <= 0)):
        cause = f'sigma is {sigma[bad[0]]:g} in column "{name}".'
        remedy = " Give the row a positive uncertainty, or remove it."
        more = f' To leave out all {len(bad)} such rows, add select = "sigma > 0" under [data].'
        raise table.error(bad[0], cause + remedy + more * (len(bad) > 1))
    return sigma


def _select(section: Section, table: Table, condition: str, measured: dict[str, str]) -> Table:
    shown = f'"{condition[:80]}"'
    try:
        formula = parse(condition)
    except FormulaError as error:
        raise section.error("select", f"has {shown}, where {error}") from None
    values = {}
    for name in formula.names:
        if name in table or name in measured:
            key = name if name in table else place(table, measured[name])
            values[name] = table.numbers(key, missing=True)
        elif name == "row":
            values[name] = table.rows.astype(float)
        elif constant(name) is None:
            nearest = suggestion(name, table.names, "columns")
            raise section.error("select", f'uses "{name}", which is not a column. {nearest}')
    verdict = np.broadcast_to(formula.evaluate(values), len(table))
    unknown = np.isnan(verdict)
    if not np.isin(verdict[~unknown], (0, 1)).all():
        raise section.error("select", f'has {shown}. Write a comparison, as in "1300 < x < 9000".')
    if not (verdict == 1).any():
        raise section.error("select", f"leaves no rows after {shown}. Widen the condition.")
    if unknown.any():
        text = f"{unknown.sum()} row(s) with no value for {shown} were left out; this is the first."
        warnings.warn(str(table.error(int(unknown.argmax()), text)), InputWarning, 1)
    return table.take(verdict == 1)
