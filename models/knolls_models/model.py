"""What a model is: a recipe and a division into tasks for the master, a callable for the worker."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knolls_models.errors import InputError
from knolls_protocol.recipe import Recipe, ShippedFile, is_inside
from knolls_solver.problem import Indices, Matrix, Vector

MAX_SHIPPED_BYTES = 900 * 2**20

Columns = Mapping[str, NDArray[Any]]


class Calculated(NamedTuple):
    """What a model gives for the rows of one part."""

    values: Vector
    jacobian: Matrix | None = None
    read: Sequence[str] = ()
    """Which of the spec's `measured` columns the calculation looked at."""
    note: str = ""
    """Why some of the values are NaN, if any are."""


Model = Callable[[Vector, int, bool], Calculated]
"""`model(point, part, jacobian)`, as a recipe's factory returns it. An exception is a failed evaluation."""

Fitter = Callable[[Any], Any]
"""What a batch recipe's factory returns: it takes one item and gives its result, both as plain data."""


class Part(NamedTuple):
    """The rows that one task calculates."""

    name: str
    rows: Indices
    unused: Sequence[int] = ()
    """The parameters that it does not depend on. Its task has 0 for them, so that one result serves."""


@dataclass(frozen=True)
class ModelSpec:
    """A model as the master sees it."""

    recipe: Recipe
    parts: Sequence[Part]
    analytic: bool = False
    quantize: Callable[[Vector], Vector] | None = None
    measured: Columns = field(default_factory=dict)
    """Observed values and sigmas. They reach the factory as `config["measured"]`, but do not belong to the
    recipe's fingerprint: a stored result outlives a change to any that its `read` does not name."""
    running: Callable[[], AbstractContextManager[object]] = nullcontext
    """Encloses each stretch in which the model is at work, and its user is not."""

    @property
    def size(self) -> int:
        return sum(len(part.rows) for part in self.parts)


def split_rows(size: int, by: NDArray[Any] | None = None) -> list[Part]:
    """One part for each value of a column, in the order of first appearance; one in all without it."""
    if by is None:
        return [Part("all", np.arange(size))]
    values, first, group = np.unique(by, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return [Part(str(values[k]), rows[k]) for k in np.argsort(first)]


def ship_files(folder: Path, names: Sequence[str], source: str | Path) -> dict[str, ShippedFile]:
    """Read the named files and folders below `folder` for a recipe; `source` is the file that names them."""
    paths: list[Path] = []
    for name in names:
        if not is_inside(name):
            raise InputError.at(source, None, f'"{name}" lies outside {folder}. Copy or link it to there.')
        path = folder / name
        if not path.exists():
            raise InputError.at(source, None, f"there is no file {path}. Names are relative to {folder}.")
        inside = sorted(p for p in path.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
        paths += inside if path.is_dir() else [path]
    if sum(path.stat().st_size for path in paths) > MAX_SHIPPED_BYTES:
        remedy = "Install the large ones on the workers, and let the model open them by absolute path."
        raise InputError.at(source, None, f"the model's files exceed {MAX_SHIPPED_BYTES >> 20} MiB. {remedy}")
    return {
        path.relative_to(folder).as_posix(): ShippedFile(path.read_bytes(), bool(path.stat().st_mode & 0o100))
        for path in paths
    }
