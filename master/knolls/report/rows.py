"""A fit's data, row by row, as every part of the report shows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from knolls.job.definition import Job
from knolls_solver.problem import Indices, Mask, Vector
from knolls_solver.solution import Solution


@dataclass(frozen=True)
class Rows:
    numbers: Indices
    """In the data file, from 1."""
    labels: Sequence[str]
    """Empty where the data have none but their numbers."""
    observed: Vector
    sigma: Vector | None
    calculated: Vector
    weighted: Vector
    included: Mask
    outlying: Mask

    @classmethod
    def of(cls, job: Job, solution: Solution) -> "Rows":
        problem = job.problem
        size = len(problem.observed)
        numbers = job.rows if len(job.rows) else range(1, size + 1)
        labels = problem.labels if problem.labels is not None else ()
        own = any(label != f"row {number}" for label, number in zip(labels, numbers, strict=False))
        return cls(
            numbers=np.array(numbers, dtype=np.intp),
            labels=labels if own else (),
            observed=problem.observed,
            sigma=problem.sigma,
            calculated=solution.calculated,
            weighted=solution.residuals,
            included=np.ones(size, dtype=bool) if problem.included is None else problem.included,
            outlying=np.isin(np.arange(size), solution.outliers),
        )

    @property
    def residuals(self) -> Vector:
        return self.observed - self.calculated

    @property
    def fitted(self) -> Mask:
        return self.included & ~self.outlying


def grouped(job: Job) -> dict[str, Indices]:
    """Each group's rows, in the order of the file; one nameless group if there are none."""
    members: dict[str, list[int]] = {}
    for row, group in enumerate(job.groups):
        members.setdefault(group, []).append(row)
    return {name: np.array(rows) for name, rows in members.items()} or {
        "": np.arange(len(job.problem.observed))
    }


def varied(solution: Solution) -> list[int]:
    """The positions of the parameters that were not held fixed."""
    fixed = set(solution.fixed)
    return [k for k, name in enumerate(solution.names) if name not in fixed]
