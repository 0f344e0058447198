"""The [data] table of a job: which file, which rows, and which columns were measured."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from knolls.job.hints import HINTS
from knolls_models.errors import InputWarning
from knolls_models.formula import FormulaError, parse
from knolls_models.formula.operations import constant
from knolls_models.formula.steps import text_test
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
    section.only(*KEYS, hints=HINTS)
    file = section.text("file")
    with section.blaming("file"):
        path = find_input(file, section.source)
    whole = _named(section, _read(section, path))
    measured = {"observed": column_name(section, "observed", whole)}
    if name := _sigma_column(section, whole, measured["observed"]):
        measured["sigma"] = name
    table = whole
    for condition in section.texts("select", []):
        table = _select(section, table, condition, measured)
    table = table.having(place(table, measured["observed"]))
    observed = table.numbers(place(table, measured["observed"]))
    sigma = _sigma(section, table, measured)

    count = f"{len(table)} of {len(whole)}" if len(table) < len(whole) else len(table)
    given = section.values.get("sigma", "none")
    roles = f"observed: {measured['observed']}; sigma: {measured.get('sigma', given)}"
    about = f"{path.name}, {count} row{'s' * (len(whole) > 1)}; {roles}"
    return Data(path, table, observed, sigma, list(measured.values()), about)


def column_name(section: Section, key: str, table: Table) -> str:
    """The table's own name for the column that a key gives."""
    column = section.column(key)
    if column not in table and isinstance(column, str) and table.header_line is not None:
        nearest = suggestion(column, table.names, "columns")
        raise section.error(key, f'is "{column}", but {table.source} has no such column. {nearest}')
    with section.blaming(key):
        return table.name(column)


def place(table: Table, name: str) -> int:
    """A column's number, which is unambiguous even where its name is repeated."""
    return table.names.index(name) + 1


def matching(section: Section, key: str, table: Table, column: str, text: str) -> Vector:
    """1 in the rows where a column holds a text, in any letter case, and 0 in the others."""
    if column not in table:
        nearest = suggestion(column, table.names, "columns")
        raise section.error(key, f'uses "{column}", which is not a column. {nearest}')
    cells, position = np.unique(table.text(column), return_inverse=True)
    equal = [cell.strip().casefold() == text.strip().casefold() for cell in cells.tolist()]
    if not any(equal):
        cause = f'tests for "{text}", which no row has in "{column}". {suggestion(text, cells, "values")}'
        warnings.warn(str(section.error(key, cause)), InputWarning, 1)
    return np.array(equal, dtype=float)[position]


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


def _sigma_column(section: Section, table: Table, observed: str) -> str | None:
    """None if sigma is not a column: absent, one number or a formula."""
    given = section.values.get("sigma")
    if isinstance(given, bool | list | dict):
        raise section.error("sigma", "must be a column, one number or a formula. Correct it, or remove it.")
    if type(given) is int and given > 0:
        hint = f"For one sigma in every row, write sigma = {given}.0."
        if given not in table or table.name(given) == observed:
            cause = "the observed column" if given in table else "a column that the data do not have"
            raise section.error("sigma", f"is the whole number {given}, which means {cause}. {hint}")
        if isinstance(section.values["observed"], str) or given < place(table, observed):
            text = f'means the column "{table.name(given)}". {hint}'
            warnings.warn(str(section.error("sigma", text)), InputWarning, 1)
    elif not isinstance(given, str) or (given not in table and _is_formula(given)):
        return None
    if (name := column_name(section, "sigma", table)) == observed:
        raise section.error("sigma", "is the observed column. Name the column of uncertainties.")
    return name


def _is_formula(text: str) -> bool:
    try:
        return parse(text).names != [text.strip()]
    except FormulaError:
        return False


def _sigma(section: Section, table: Table, measured: dict[str, str]) -> Vector | None:
    if "sigma" in measured:
        sigma, origin = table.numbers(place(table, measured["sigma"])), f'in column "{measured["sigma"]}"'
        remedy = "Give the row a positive uncertainty, or remove it."
    elif isinstance(text := section.values.get("sigma"), str):
        sigma, origin = _computed(section, "sigma", text, table, measured), f'by sigma = "{text[:80]}"'
        remedy = 'Make the formula positive in every row, as in "sqrt(max(y, 1))".'
    else:
        uniform = section.number("sigma", None, positive=True)
        return None if uniform is None else np.full(len(table), uniform)
    if len(bad := np.flatnonzero(~((sigma > 0) & np.isfinite(sigma)))):
        if len(bad) > 1 and "sigma" in measured:
            remedy += f' To leave out all {len(bad)} such rows, add select = "sigma > 0" under [data].'
        raise table.error(bad[0], f"sigma is {sigma[bad[0]]:g} {origin}. {remedy}")
    return sigma


def _select(section: Section, table: Table, condition: str, measured: dict[str, str]) -> Table:
    shown = f'"{condition[:80]}"'
    verdict = _computed(section, "select", condition, table, measured)
    unknown = np.isnan(verdict)
    if not np.isin(verdict[~unknown], (0, 1)).all():
        raise section.error("select", f'has {shown}. Write a comparison, as in "1300 < x < 9000".')
    if not (verdict == 1).any():
        raise section.error("select", f"leaves no rows after {shown}. Widen the condition.")
    if count := unknown.sum():
        text = f"{count} rows with no value for {shown} were left out; this is the first."
        text = text if count > 1 else f"1 row with no value for {shown} was left out."
        warnings.warn(str(table.error(int(unknown.argmax()), text)), InputWarning, 1)
    return table.take(verdict == 1)


def _computed(section: Section, key: str, text: str, table: Table, measured: dict[str, str]) -> Vector:
    """A formula in the columns, `row`, `observed` and `sigma`, for every row."""
    try:
        formula = parse(text)
    except FormulaError as error:
        raise section.error(key, f'has "{text[:80]}", where {error}') from None
    values = {}
    for name in formula.names:
        if test := text_test(name):
            values[name] = matching(section, key, table, *test)
        elif name in table or name in measured:
            values[name] = table.numbers(
                name if name in table else place(table, measured[name]), missing=True
            )
        elif name == "row":
            values[name] = table.rows.astype(float)
        elif constant(name) is None:
            nearest = suggestion(name, table.names, "columns")
            raise section.error(key, f'uses "{name}", which is not a column. {nearest}')
    return np.full(len(table), formula.evaluate(values), dtype=float)
