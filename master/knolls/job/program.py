"""The [model] of a job that runs programs: which program calculates which rows."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from knolls.job.definition import ModelInputs
from knolls_models.errors import InputError, InputWarning
from knolls_models.model import ModelSpec, Part
from knolls_models.program.definition import PROGRAM_KEYS, Definition, read_program
from knolls_models.program.pest import Names
from knolls_models.program.plan import Plan, Task
from knolls_models.program.spelling import Quantizer
from knolls_models.program.templates import narrowest
from knolls_models.settings import Section, suggestion
from knolls_models.text import parse_number
from knolls_protocol.recipe import Recipe
from knolls_solver.problem import Indices, Mask

KEYS = (*PROGRAM_KEYS, "programs")
FACTORY = "knolls_models.program.model:build"

# A run stops itself at its timeout, and so keeps its folder. The worker's own limit is a backstop, which
# leaves this many seconds for building and copying.
_GRACE = 600.0
_NOBODY = -1


def program_spec(model: Section, inputs: ModelInputs) -> ModelSpec:
    definitions = _definitions(model, inputs.names)
    widths = narrowest((t for definition in definitions for t in definition.templates), len(inputs.names))
    if all(definition.templates for definition in definitions) and not all(widths):
        unused = ", ".join(name for name, width in zip(inputs.names, widths, strict=True) if not width)
        cause = f"has no template field for {unused}, so the fit cannot determine it. Add one, or remove it."
        warnings.warn(str(model.error(None, cause)), InputWarning, stacklevel=2)
    parts, tasks = zip(*_tasks(definitions, inputs), strict=True)
    plan = Plan(
        parameters=list(inputs.names),
        widths=widths,
        programs=[definition.program for definition in definitions],
        tasks=list(tasks),
        timeout=inputs.timeout,
    )
    files = {name: file for definition in definitions for name, file in definition.files.items()}
    recipe = Recipe(FACTORY, plan, files, inputs.timeout and inputs.timeout + _GRACE)
    return ModelSpec(recipe, parts, quantize=Quantizer(widths) if any(widths) else None)


def _definitions(model: Section, parameters: Sequence[str]) -> list[Definition]:
    if "programs" not in model:
        return [read_program(model, parameters)]
    for key in PROGRAM_KEYS:
        if key in model and key != "files":
            raise model.error(key, "belongs to one program. Move it under that one's [[model.programs]].")
    sections = [section.only("name", "rows", *PROGRAM_KEYS) for section in model.sections("programs")]
    if not sections:
        raise model.error("programs", "is empty. Give each program a table [[model.programs]].")
    definitions = [read_program(section, parameters, model.texts("files", [])) for section in sections]
    names = [definition.program["name"] for definition in definitions]
    for k, definition in enumerate(definitions):
        if names.count(names[k]) > 1:
            definition.program["name"] += f" {k + 1}"
    return definitions


def _tasks(definitions: Sequence[Definition], inputs: ModelInputs) -> Iterator[tuple[Part, Task]]:
    """A program with instructions gives all of its rows in one run. Any other runs once for each `split`."""
    owners, names = _owners(definitions, inputs)
    for k, definition in enumerate(definitions):
        name = definition.program["name"]
        if not (owners == k).any():
            cause = "calculates none of the data, and will not be run."
            warnings.warn(str(definition.section.error(None, cause)), InputWarning, stacklevel=2)
            continue
        widths = narrowest(definition.templates, len(inputs.names))
        unused = [index for index, width in enumerate(widths) if definition.templates and not width]
        whole = definition.instructions or len(inputs.parts) == 1
        for part in [Part("", np.arange(len(owners)))] if whole else inputs.parts:
            if (rows := part.rows[owners[part.rows] == k]).size:
                task = Task(
                    program=k,
                    size=len(rows),
                    names=None if names is None else [names[row] for row in rows],
                    columns=None if definition.instructions else _columns(inputs, rows),
                )
                yield Part(name if whole else f"{name}, {part.name}", rows, unused), task


def _owners(definitions: Sequence[Definition], inputs: ModelInputs) -> tuple[Indices, list[str] | None]:
    """Each row's program, and its name as the instructions spell it."""
    observations = _observations(definitions)
    names = None if inputs.names_column is None else [name.strip() for name in inputs.names_column]
    owners = np.full(len(inputs.lines), _NOBODY)
    if any(definition.instructions for definition in definitions):
        if names is None:
            remedy = 'Add a column "name", with the name that the instruction files give each row.'
            raise InputError.at(inputs.source, None, f"the rows have no names. {remedy}")
        known, lookup = list(observations), Names(observations)
        for row, name in enumerate(names):
            if (index := lookup.find(name)) is not None:
                names[row], owners[row] = known[index], observations[known[index]]

    rest = None
    for k, definition in enumerate(definitions):
        section = definition.section
        if "rows" in section:
            if definition.instructions:
                raise section.error("rows", "is not needed: the instructions name the rows. Remove it.")
            chosen = _chosen(section.section("rows"), inputs)
            for row in np.flatnonzero(chosen & (owners != _NOBODY))[:1]:
                both = f"{definitions[owners[row]].program['name']} and {definition.program['name']}"
                raise _row_error(inputs, row, f"{both} would both calculate this row. Leave it to one.")
            owners[chosen] = k
        elif not definition.instructions:
            if rest is not None:
                raise section.error("rows", 'is missing. Say which are its own: rows = { kind = "virial" }.')
            rest = k
    for row in np.flatnonzero(owners == _NOBODY)[:1]:
        if rest is None and names and observations:
            nearest = suggestion(names[row], observations, "names read")
            raise _row_error(inputs, row, f'no instruction file reads "{names[row]}". {nearest}')
        if rest is None:
            raise _row_error(inputs, row, "no program calculates this row. Add it to one program's rows.")
        owners[owners == _NOBODY] = rest
    return owners, names


def _observations(definitions: Sequence[Definition]) -> dict[str, int]:
    """The program that reads each name."""
    programs: dict[str, int] = {}
    places: dict[str, str] = {}
    for k, definition in enumerate(definitions):
        for instructions in definition.instructions:
            for item in instructions.observations:
                if item.text in places:
                    cause = f'"{item.text}" is read already, in {places[item.text]}. Give it another name.'
                    raise InputError.at(instructions.source, item.line, cause)
                programs[item.text], places[item.text] = k, f"{instructions.source}, line {item.line}"
    return programs


def _chosen(rows: Section, inputs: ModelInputs) -> Mask:
    """The rows that hold, in each named column, one of the given values."""
    chosen = np.ones(len(inputs.lines), dtype=bool)
    columns = list(inputs.columns)
    for key in rows:
        if (index := Names(columns).find(key)) is None:
            raise rows.error(key, f"is not a column of the data. {suggestion(key, columns, 'columns')}")
        given = rows.values[key]
        wanted = {_comparable(value) for value in (given if isinstance(given, list) else [given])}
        chosen &= [_comparable(cell) in wanted for cell in inputs.columns[columns[index]].tolist()]
    return chosen


def _comparable(value: object) -> float | str:
    try:
        return parse_number(str(value))
    except ValueError:
        return str(value).strip().casefold()


def _columns(inputs: ModelInputs, rows: Indices) -> dict[str, list[Any]]:
    """The rows as strict JSON holds them."""
    return {
        name: [None if isinstance(c, float) and not math.isfinite(c) else c for c in column[rows].tolist()]
        for name, column in inputs.columns.items()
    }


def _row_error(inputs: ModelInputs, row: int, text: str) -> InputError:
    return InputError.at(inputs.source, int(inputs.lines[row]), text)
