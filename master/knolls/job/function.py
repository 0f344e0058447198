"""The [model] table of a job with python = "file.py:function"."""

import glob
from collections.abc import Sequence
from pathlib import Path

from knolls.job.definition import ModelInputs
from knolls_models.function.shipping import ShippedFunction, ship_function
from knolls_models.model import ModelSpec, ship_files
from knolls_models.settings import Section
from knolls_protocol.recipe import Recipe

KEYS = ("python", "jacobian", "files")


def function_spec(model: Section, inputs: ModelInputs, order: Sequence[str]) -> ModelSpec:
    file, name, files = shipped(model, "python", inputs)
    jacobian = None
    if "jacobian" in model:
        derivatives = shipped(model, "jacobian", inputs)
        jacobian, files = [derivatives.file, derivatives.name], files | derivatives.files
    # A column that the code never spells out may be another choice of sigmas. It counts as measured, so
    # that stored results depend on it only if the function does read it.
    code = b"".join(file.content for path, file in files.items() if path.endswith(".py")).replace(b"'", b'"')
    named = {key: column for key, column in inputs.columns.items() if f'"{key}"'.encode() in code}
    others = {key: column for key, column in inputs.columns.items() if key not in named}
    config = {
        "function": [file, name],
        "jacobian": jacobian,
        "names": list(inputs.names),
        "order": list(order),
        "columns": named,
        "parts": [part.rows for part in inputs.parts],
    }
    recipe = Recipe("knolls_models.function.calling:build", config, files, inputs.timeout)
    return ModelSpec(recipe, inputs.parts, analytic=bool(jacobian), measured={**inputs.measured, **others})


def shipped(model: Section, key: str, inputs: ModelInputs) -> ShippedFunction:
    """The function that a key names, with its modules and the model's `files`."""
    reference, folder = model.text(key), model.source.parent
    names = [name for pattern in model.texts("files", []) for name in _matches(pattern, folder)]
    with model.blaming(key):
        function = ship_function(reference, folder, model.source, [inputs.source])
    with model.blaming("files"):
        files = function.files | ship_files(folder.absolute(), names, model.source)
    return function._replace(files=dict(sorted(files.items())))


def _matches(pattern: str, folder: Path) -> list[str]:
    return [pattern] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder) or [pattern]
