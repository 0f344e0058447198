"""The [model] table of a job with builtin = "diatomic"."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knolls.job.definition import ModelInputs
from knolls.job.function import shipped
from knolls_models.diatomic.model import ARGUMENTS
from knolls_models.diatomic.pair import MAX_QUANTUM_NUMBER
from knolls_models.diatomic.potentials import MLR_TERM
from knolls_models.diatomic.scattering import STATISTICS
from knolls_models.errors import InputError
from knolls_models.model import ModelSpec
from knolls_models.settings import Section, suggestion
from knolls_models.text import parse_number
from knolls_protocol.recipe import Recipe, ShippedFile
from knolls_solver.problem import Mask, Vector

_MLR_KEYS = ("p", "q", "r_ref", "dispersion_units")
KEYS = (
    *("builtin", "potential", "masses", "reduced_mass", "property", "core", "quantum", "statistics", "files"),
    *_MLR_KEYS,
)
_UNITS = {"T": "K", "E": "cm-1", "reduced_mass": "Da"}
_PARAMETERS = {"lennard-jones": ("De", "re"), "morse": ("De", "re", "beta"), "mlr": ("De", "re", "beta0")}


def diatomic_spec(model: Section, inputs: ModelInputs) -> ModelSpec:
    potential, files = _potential(model, inputs)
    config = {
        "names": list(inputs.names),
        "parts": [part.rows for part in inputs.parts],
        "potential": potential,
        "mlr": _mlr(model) if potential == "mlr" else None,
        "core": _core(model),
        "quantum": model.flag("quantum", True),
        "statistics": model.choice("statistics", STATISTICS, "boltzmann"),
        "columns": _columns(model, inputs),
    }
    recipe = Recipe("knolls_models.diatomic.model:build", config, files, inputs.timeout)
    return ModelSpec(recipe, inputs.parts)


def _potential(model: Section, inputs: ModelInputs) -> tuple[str | list[str], dict[str, ShippedFile]]:
    given = model.text("potential", "")
    form = "-".join(given.casefold().replace("_", " ").split())
    if ":" not in given and form not in _PARAMETERS:
        forms = ", ".join(f'"{name}"' for name in _PARAMETERS)
        raise model.error("potential", f'must be one of {forms}, or your own "file.py:function".')
    for key in _MLR_KEYS:
        if key in model and form != "mlr":
            raise model.error(key, 'belongs to potential = "mlr". Remove it.')
    if ":" in given:
        file, name, files = shipped(model, "potential", inputs)
        return [file, name], files
    _check_parameters(model, form, inputs.names)
    return form, {}


def _check_parameters(model: Section, form: str, names: Sequence[str]) -> None:
    needed = _PARAMETERS[form]
    takes = f'is "{form}", which takes {", ".join(needed)}' + ", beta1, ... and C6, C8, ..." * (form == "mlr")
    for name in names:
        if name not in needed and not (form == "mlr" and MLR_TERM.fullmatch(name)):
            remedy = (
                "Rename or remove it: De is the well's depth in cm-1, and re the distance of its minimum."
            )
            raise model.error("potential", f'{takes}, but not "{name}". {remedy}')
    missing = [name for name in needed if name not in names]
    if form == "mlr" and not any(name.startswith("C") for name in names):
        missing.append("C6")
    if missing:
        raise model.error("potential", f"{takes}. Add {missing[0]} to [parameters].")


def _mlr(model: Section) -> dict[str, Any]:
    power = model.integer("p", minimum=1)
    return {
        "powers": [power, model.integer("q", power, minimum=1)],
        "reference": model.number("r_ref", None, positive=True),
        "atomic": model.choice("dispersion_units", ("cm-1", "atomic"), "cm-1") == "atomic",
    }


def _core(model: Section) -> float:
    if not 0 <= (core := model.number("core", 0.0)) < 20:
        raise model.error("core", f"is {core:g}. Give the hard wall's radius in angstroms, below 20.")
    return core


def _columns(model: Section, inputs: ModelInputs) -> dict[str, NDArray[Any]]:
    kinds = _kinds(model, inputs)
    columns: dict[str, NDArray[Any]] = {"property": kinds, "reduced_mass": _masses(model, inputs)}
    for name in dict.fromkeys(name for kind in np.unique(kinds) for name in ARGUMENTS[kind]):
        needed = np.isin(kinds, [kind for kind, names in ARGUMENTS.items() if name in names])
        values = _numbers(inputs, name, needed)
        if name in ("J", "J2"):
            values = np.nan_to_num(values, nan=0.0, posinf=np.inf)
        if name in ("T", "E"):
            good, wanted = (values > 0) & np.isfinite(values), "a number above 0"
        else:
            good = (values >= 0) & (values < MAX_QUANTUM_NUMBER) & (values == np.round(values))
            wanted = f"a whole number from 0 to {MAX_QUANTUM_NUMBER - 1}"
        for row in np.flatnonzero(needed & ~good)[:1]:
            raise _row_error(inputs, row, f'"{kinds[row]}" needs {wanted} in a column "{name}". Give it one.')
        columns[name] = values
    return columns


def _kinds(model: Section, inputs: ModelInputs) -> NDArray[np.str_]:
    default = model.choice("property", ARGUMENTS, "")
    cells = _column(inputs, "property")
    if cells is not None and cells.dtype.kind == "f" and np.isnan(cells).all():
        cells = None
    if cells is None and not default:
        raise model.error(
            "property", f'is missing, and {inputs.source} has no column "property". Add either.'
        )
    kinds = []
    for row, cell in enumerate([""] * len(inputs.lines) if cells is None else cells.tolist()):
        kinds.append("_".join(str(cell).casefold().replace("-", " ").split()) or default)
        if kinds[-1] not in ARGUMENTS:
            nearest = suggestion(str(cell), ARGUMENTS, "properties")
            raise _row_error(inputs, row, f'"{cell}" is not a property of the diatomic model. {nearest}')
    return np.array(kinds)


def _masses(model: Section, inputs: ModelInputs) -> Vector:
    default = model.number("reduced_mass", np.nan, positive=True)
    if atoms := model.numbers("masses", None, size=2):
        if "reduced_mass" in model:
            raise model.error("reduced_mass", "and masses are both given. Keep one.")
        if min(atoms) <= 0:
            raise model.error("masses", "must be above 0. Give the two atoms' masses in daltons.")
        default = atoms[0] * atoms[1] / sum(atoms)
    masses = _numbers(inputs, "reduced_mass", np.ones(len(inputs.lines), dtype=bool))
    masses[np.isnan(masses)] = default
    if np.isnan(masses).any():
        raise model.error("masses", "is missing. Add the two atoms' masses in daltons, as in [39.96, 39.96].")
    for row in np.flatnonzero((masses <= 0) | np.isinf(masses))[:1]:
        raise _row_error(inputs, row, f"reduced_mass is {masses[row]:g}. Give a mass above 0.")
    return masses


def _column(inputs: ModelInputs, name: str) -> NDArray[Any] | None:
    """In any letter case, and with no unit or the right one, as in "T (K)"."""
    wanted = {_letters(name), _letters(name + _UNITS.get(name, ""))}
    alike = (values for key, values in inputs.columns.items() if _letters(key) in wanted)
    return inputs.columns.get(name, next(alike, None))


def _letters(name: str) -> str:
    return re.sub(r"[\s_()\[\]/^-]", "", name.casefold())


def _numbers(inputs: ModelInputs, name: str, needed: Mask) -> Vector:
    """A column's numbers in the rows that need them; NaN elsewhere, and where the cell is empty."""
    cells = _column(inputs, name)
    values = np.full(len(needed), np.nan)
    if cells is None:
        return values
    for row in np.flatnonzero(needed).tolist():
        try:
            values[row] = parse_number(str(cells[row]).strip() or "nan")
        except ValueError as error:
            raise _row_error(inputs, row, f'{error}, in column "{name}". Correct it.') from None
    return values


def _row_error(inputs: ModelInputs, row: int, text: str) -> InputError:
    return InputError.at(inputs.source, int(inputs.lines[row]), text)
