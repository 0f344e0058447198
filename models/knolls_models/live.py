"""A model that is a Python object of the running program, such as a closure or a notebook's function."""

import os
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.errors import EvaluationError, InputError
from knolls_models.fingerprint import is_users
from knolls_models.function.calling import one_per_row
from knolls_models.model import Calculated, Model, ModelSpec, split_rows
from knolls_protocol.codec import Shipped, pack, unpack
from knolls_protocol.recipe import Recipe
from knolls_solver.problem import Vector

Function = Callable[[Vector], Any]

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class Live(Shipped):
    """The user's functions. They are pickled only if they leave this process."""

    def __init__(self, model: Function, jacobian: Function | None) -> None:
        self.functions = model, jacobian

    def to_bytes(self) -> bytes:
        import cloudpickle

        try:
            try:
                pickled = _by_value(self.functions)
            except Exception:
                pickled = cloudpickle.dumps(self.functions)
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to workers ({error}). Let it open files, locks and libraries "
                "itself, or define it in a module that the workers can import."
            ) from error
        return pack([_PYTHON, [os.path.abspath(entry) for entry in sys.path], pickled])


def live_spec(model: Function, jacobian: Function | None, size: int, timeout: float | None) -> ModelSpec:
    """Its identity is new each time, for the functions' state may have changed since the last."""
    config = {"live": Live(model, jacobian), "size": size}
    recipe = Recipe(f"{__name__}:build", config, timeout=timeout, identity=os.urandom(16).hex())
    return ModelSpec(recipe, split_rows(size), analytic=jacobian is not None)


def build(config: Mapping[str, Any], folder: Path) -> Model:
    with suppress(OSError):
        folder.rmdir()  # It is not needed, and an executor's processes end without tidying up.
    live = config["live"]
    predict, derivatives = live.functions if isinstance(live, Live) else _arrived(live)

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        values = one_per_row(predict(point.copy()), config["size"], "the model")
        if not jacobian or derivatives is None:
            return Calculated(values)
        matrix = derivatives(point.copy())
        matrix = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)
        shape = len(values), len(point)
        return Calculated(values, matrix.reshape(shape) if 1 in shape and matrix.ndim < 2 else matrix)

    return model


def _by_value(functions: object) -> bytes:
    """Pickle the user's own modules too: a worker may not have them, or not as they are now."""
    import cloudpickle

    modules = dict(sys.modules)
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in modules.items()}
    suffixes = tuple(EXTENSION_SUFFIXES)
    compiled = {name.partition(".")[0] for name, file in files.items() if str(file).endswith(suffixes)}
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in modules.items()
        if files[name] and module.__name__ == name and is_users(name)
        if name.partition(".")[0] not in compiled and name not in registered
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled: bytes = cloudpickle.dumps(functions)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return pickled


def _arrived(data: bytes) -> Any:
    python, path, pickled = unpack(data)
    if python != _PYTHON:
        raise EvaluationError(
            f"it comes from Python {python}, and this worker runs {_PYTHON}. Use the same version on both, "
            "or put the model in a job file."
        )
    sys.path += [entry for entry in path if entry not in sys.path and os.path.exists(entry)]
    return pickle.loads(pickled)
