"""Call `predict(p, data)` for one task, and check what it returns."""

import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.errors import EvaluationError
from knolls_models.function.loading import load_function
from knolls_models.model import Calculated, Columns, Model
from knolls_models.settings import suggestion
from knolls_solver.problem import Indices, Mask, Matrix, Vector

_UNIT = re.compile(r"[(\[/]")


class UnknownName(KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Parameters(dict[str, float]):
    """The model's `p`."""

    def __missing__(self, name: str) -> float:
        raise UnknownName(f'"{name}" is not in [parameters]. {suggestion(str(name), self, "parameters")}')


class Data(MutableMapping[str, Any], dict[str, Any]):  # type: ignore[misc, metaclass]
    """The model's `data`: its own copy of a task's rows, made column by column as they are asked for.

    It is a dict only in name, for libraries such as pandas that test for one.
    """

    def __init__(self, columns: Columns, rows: Indices, read: set[str]) -> None:
        self._source, self._rows, self._read = columns, rows, read
        self._columns: dict[str, Any] = dict.fromkeys(columns)

    def __getitem__(self, key: str) -> Any:
        name = self._name(key)
        if name is None:
            raise UnknownName(f'the data have no column "{key}". {suggestion(str(key), self, "columns")}')
        if self._columns[name] is None and name in self._source:
            self._read.add(name)
            self._columns[name] = self._source[name][self._rows]
        return self._columns[name]

    def __setitem__(self, key: str, value: Any) -> None:
        self._columns[key] = value

    def __delitem__(self, key: str) -> None:
        del self._columns[self._name(key) or key]

    def __contains__(self, key: object) -> bool:
        return self._name(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return repr(self.copy())

    def __reduce__(self) -> tuple[Any, ...]:
        # What a copy or another process reads cannot be seen from here, so all of it counts as read.
        return dict, (self.copy(),)

    def __or__(self, other: Any) -> Any:
        return self.copy() | other

    def __ror__(self, other: Any) -> Any:
        return other | self.copy()

    def copy(self) -> dict[str, Any]:
        return {name: self[name] for name in self}

    def gaps(self, rows: Mask) -> list[str]:
        """The columns in use that have an empty cell in some of these rows."""
        used = (name for name in self._source if self._columns.get(name) is not None)
        numeric = (name for name in used if self._source[name].dtype.kind == "f")
        return [name for name in numeric if np.isnan(self._source[name][self._rows[rows]]).any()]

    def _name(self, key: object) -> str | None:
        if not isinstance(key, str):
            return None
        if key in self._columns:
            return key
        folded, wanted = {name: str(name).casefold() for name in self._columns}, key.strip().casefold()
        alike = [name for name in folded if folded[name] == wanted]
        alike = alike or [name for name in folded if _UNIT.split(folded[name])[0].strip() == wanted]
        return alike[0] if len(alike) == 1 else None


def build(config: Mapping[str, Any], folder: Path) -> Model:
    """The factory. `function` and `jacobian` are each a file and a name; `order` lists every column."""
    predict = load_function(folder, *config["function"])
    derivatives = load_function(folder, *config["jacobian"]) if config["jacobian"] else None
    who = f"{config['function'][1]}()"
    measured = config.get("measured", {})
    columns = {
        name: measured[name] if name in measured else config["columns"][name] for name in config["order"]
    }
    # Never cleared: a model may keep a column from one call and use it in the next.
    read: set[str] = set()

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        rows = config["parts"][part]

        def arguments() -> tuple[Parameters, Data]:
            return Parameters(zip(config["names"], point.tolist(), strict=True)), Data(columns, rows, read)

        p, data = arguments()
        values = one_per_row(predict(p, data), len(rows), who)
        matrix = None
        if jacobian and derivatives:
            matrix = _matrix(derivatives(*arguments()), len(rows), config["names"], config["jacobian"][1])
        gaps = data.gaps(np.isnan(values))
        note = f'{who} returned NaN where column "{gaps[0]}" is empty. Fill in that row.' if gaps else ""
        return Calculated(values, matrix, sorted(read & measured.keys()), note)

    return model


def one_per_row(returned: object, size: int, who: str) -> Vector:
    """What a user's function returned, as `size` real numbers."""
    values = _real(returned, who)
    if values.size != size or values.squeeze().ndim > 1:
        got = "one number" if values.size == 1 else f"an array of shape {values.shape}"
        raise EvaluationError(f"{who} returned {got} where {size} values are needed. Return one for each.")
    return values.reshape(size)


def _real(returned: object, who: str) -> Vector:
    if type(returned) is np.ndarray and returned.dtype == float:
        return returned.copy()
    if returned is None:
        raise EvaluationError(f"{who} returned nothing. End it with a return statement.")
    try:
        values = np.asanyarray(returned)
        if values.dtype.kind == "c" and values.imag.any():
            raise EvaluationError(f"{who} returned complex numbers. Return real ones.")
        real: Vector = np.array(np.ma.filled(values.real.astype(float), np.nan))
    except (TypeError, ValueError):
        kind = type(returned).__name__
        raise EvaluationError(f"{who} returned a {kind} that is not numbers. Return an array.") from None
    return real


def _matrix(returned: object, size: int, names: Sequence[str], function: str) -> Matrix:
    who = f"{function}()"
    if isinstance(returned, Mapping):
        if missing := [name for name in names if name not in returned]:
            raise EvaluationError(f'{who} gave no derivative by "{missing[0]}". Give one for each parameter.')
        columns = [np.full(size, d) if np.isscalar(d := returned[name]) else d for name in names]
        return np.column_stack([one_per_row(column, size, who) for column in columns])
    matrix = _real(returned, who)
    if matrix.shape != (size, len(names)):
        remedy = f"Return {size} rows by {len(names)} parameters, or a dict of derivatives by name."
        raise EvaluationError(f"{who} returned an array of shape {matrix.shape}. {remedy}")
    return matrix
