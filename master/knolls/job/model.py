"""The [model] table of a job: which kind of model it is, and the recipe that its workers get."""

import warnings
from collections.abc import Sequence

from knolls.job import diatomic, function
from knolls.job.data import Data, column_name, matching, place
from knolls.job.definition import ModelInputs
from knolls.job.durations import read_duration
from knolls.job.hints import HINTS
from knolls_models.errors import InputWarning
from knolls_models.formula import FormulaError, parse
from knolls_models.formula.operations import constant
from knolls_models.formula.steps import text_test
from knolls_models.model import ModelSpec, Part, split_rows
from knolls_models.settings import Section, suggestion
from knolls_protocol.recipe import Recipe

COMMON_KEYS = ("split", "timeout")
KEYS = {"python": function.KEYS, "formula": ("formula",), "builtin": diatomic.KEYS}
"""The key that marks each kind of model, and all of that kind's keys. A program has its own."""


def model_kind(model: Section) -> str:
    kind = next((kind for kind in (*KEYS, "command", "programs") if kind in model), None)
    if kind in KEYS:
        own = KEYS[kind]
    else:
        from knolls.job import program

        own = program.KEYS
    model.only(*COMMON_KEYS, *own, *(key for keys in KEYS.values() for key in keys), "command", hints=HINTS)
    if kind is None:
        remedy = 'Add python = "model.py:predict", formula = "...", builtin = "diatomic" or command = [...].'
        raise model.error(None, f"does not say what calculates the data. {remedy}")
    for key in model:
        if key not in (*COMMON_KEYS, *own):
            raise model.error(key, f"does not go with model.{kind}. Remove one of them.")
    return kind


def read_model(model: Section, names: Sequence[str], data: Data) -> ModelSpec:
    kind, table = model_kind(model), data.table
    by = table.columns[column_name(model, "split", table)] if "split" in model else None
    parts = split_rows(len(table), by)
    timeout = read_duration(model, "timeout")
    if kind == "formula":
        return _formula_spec(model, names, data, parts, timeout)
    inputs = ModelInputs(
        names=names,
        columns=data.columns,
        measured={name: table.numbers(place(table, name)) for name in data.measured},
        parts=parts,
        timeout=timeout,
        source=data.path,
        lines=table.lines.tolist(),
        names_column=table.text("name").tolist() if "name" in table else None,
    )
    if kind == "python":
        return function.function_spec(model, inputs, table.names)
    if kind == "builtin":
        model.choice("builtin", ["diatomic"])
        return diatomic.diatomic_spec(model, inputs)
    from knolls.job.program import program_spec

    return program_spec(model, inputs)


def _formula_spec(
    model: Section, names: Sequence[str], data: Data, parts: Sequence[Part], timeout: float | None
) -> ModelSpec:
    text, table = model.text("formula"), data.table
    try:
        used = parse(text).names
    except FormulaError as error:
        raise model.error("formula", f"cannot be read: {error}") from None
    columns = {}
    for name in used:
        if name in names:
            if name in table.names and name not in data.measured:
                cause = f'uses "{name}", which is both a parameter and a column of {table.source}'
                raise model.error("formula", f"{cause}. Rename the parameter.")
        elif test := text_test(name):
            columns[name] = matching(model, "formula", table, *test)
        elif name in table and (name in table.names or constant(name) is None):
            columns[name] = table.numbers(name)
        elif constant(name) is None:
            nearest = suggestion(name, [*names, *table.names], "parameters and columns")
            nearest = "For a power of e, write exp(...)." if name == "e" else nearest
            cause = f'uses "{name}", which is neither in [parameters] nor a column of {table.source}'
            raise model.error("formula", f"{cause}. {nearest}")
    if unused := [name for name in names if name not in used]:
        text_of_warning = f"does not use {', '.join(unused[:10])} of [parameters]."
        warnings.warn(str(model.error("formula", text_of_warning)), InputWarning, 1)
    config = {
        "formula": text,
        "names": list(names),
        "columns": columns,
        "parts": [part.rows for part in parts],
    }
    return ModelSpec(Recipe("knolls_models.formula.model:build", config, timeout=timeout), parts)
