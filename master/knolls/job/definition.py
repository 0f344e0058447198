"""A job, whichever kind of file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from knolls_models.model import Columns, ModelSpec, Part
from knolls_solver.problem import Constraint, Problem, Settings
from knolls_solver.robust.options import Robust


@dataclass(frozen=True)
class Job:
    path: Path
    title: str
    model: ModelSpec
    problem: Problem
    """Always with `names` and `labels`."""
    columns: Columns = field(default_factory=dict)
    """Every column of the data, for the rows of the problem."""
    rows: Sequence[int] = ()
    """Each datum's row in the data file, counted from 1."""
    groups: Sequence[str] = ()
    """Each datum's group, where the data fall into groups."""
    spare_constraints: Sequence[Constraint] = ()
    """Constraints that start switched off."""
    settings: Settings = field(default_factory=Settings)
    max_time: float | None = None
    robust: Robust | None = None
    inputs: Sequence[Path] = ()
    """The files and folders that the job was read from, which no output may touch."""
    x: Sequence[str] = ()
    """The numeric columns that plots may run along."""
    y: str = "value"
    """What plots call the observed quantity."""
    about: Sequence[str] = ()
    """Lines for the report, on the model and the data."""


@dataclass(frozen=True)
class ModelInputs:
    """What the rest of a job file tells the builder of its model."""

    names: Sequence[str]
    """The parameters, in the order of a point."""
    columns: Columns
    """The selected rows of every column but the measured ones."""
    measured: Columns
    """The observed column and the sigma column."""
    parts: Sequence[Part]
    """The rows of each task, by `split`."""
    timeout: float | None
    source: Path
    """The data file."""
    lines: Sequence[int]
    """Each row's line in the data file."""
    names_column: Sequence[str] | None = None
    """The cells of the `name` column as they were written, if there is one."""
