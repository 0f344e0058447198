"""A job, whichever kind of file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from knolls_models.model import Columns, ModelSpec
from knolls_solver.problem import Constraint, Problem, Settings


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
