"""The model of a .data file, as the master sees it: a CALCYJ routine or a Python function."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from knolls_models.errors import InputError
from knolls_models.function import ship_function
from knolls_models.inolls.calcyj import COLUMNS, OBSERVED, ROWS
from knolls_models.inolls.datafile import DataFile
from knolls_models.inolls.session import IIN_FILE
from knolls_models.inolls.sources import Sources, defines_calcyj
from knolls_models.model import Columns, ModelSpec, split_rows
from knolls_protocol.recipe import Recipe, ShippedFile
from knolls_solver.problem import Mask

CALCYJ_FACTORY = "knolls_models.inolls.calcyj:build"


def control_columns(file: DataFile) -> Columns:
    """The data's labels, and their controls as jcy1, jcy2, ... and rcy1, rcy2, ..."""
    columns = {"label": np.array(file.data.labels)}
    for prefix, controls in (("jcy", file.data.integers.astype(np.int64)), ("rcy", file.data.reals)):
        columns |= {f"{prefix}{k}": np.array(column) for k, column in enumerate(controls.T, 1)}
    return columns


def function_spec(
    file: DataFile, names: Sequence[str], reference: str, folder: Path, source: Path
) -> ModelSpec:
    name, function, files = ship_function(reference, folder, source)
    parts = split_rows(len(file.sigma))
    config = {
        "function": [name, function],
        "names": list(names),
        "rows": parts[0].rows,
        "columns": control_columns(file),
        "jcp": file.parameters.integers,
        "rcp": file.parameters.reals,
    }
    recipe = Recipe("knolls_models.inolls.function:build", config, files)
    return ModelSpec(recipe, parts, measured={OBSERVED: file.data.values, "sigma": file.sigma})


def calcyj_spec(file: DataFile, sources: Sources) -> ModelSpec:
    """It asks for every derivative, so that any parameter or datum can be switched on."""
    if not defines_calcyj(sources.code):
        remedy = 'Give the Fortran source of SUBROUTINE CALCYJ, or a Python function as "file.py:function".'
        raise InputError.at(sources.paths[0], None, f"there is no CALCYJ here. {remedy}")
    # Only a routine that goes back in the file gets all of it; for any other, the start may change freely.
    consumed = file.consumed if re.search("REWIND|BACKSPACE|FSEEK", sources.code, re.IGNORECASE) else 0
    records = "".join(line + "\n" for line in file.lines[file.consumed - consumed :])
    files = {**sources.files, IIN_FILE: ShippedFile(records.encode())}
    config = {
        "sources": sources.compiled,
        "files": [name for name in files if name not in sources.compiled],
        "flags": _flags(),
        "print_level": file.print_level,
        "consumed": consumed,
        "jcp": file.parameters.integers,
        "rcp": file.parameters.reals,
        "jcy": file.data.integers,
        "rcy": file.data.reals,
    }
    parts = split_rows(len(file.sigma))
    spec = ModelSpec(
        Recipe(CALCYJ_FACTORY, config, files), parts, True, measured={OBSERVED: file.data.values}
    )
    return with_super_jacobian(spec, np.ones_like(file.data.included), np.ones_like(file.parameters.included))


def with_super_jacobian(spec: ModelSpec, data: Mask, parameters: Mask) -> ModelSpec:
    """A CALCYJ model that asks for these derivatives alone."""
    return replace(spec, measured={**spec.measured, ROWS: data, COLUMNS: parameters})


def _flags() -> list[str]:
    try:
        return shlex.split(os.environ.get("FFLAGS", ""))
    except ValueError:
        raise InputError("FFLAGS has a quote that is not closed. Close it.") from None
