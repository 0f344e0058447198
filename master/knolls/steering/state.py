"""Where a steered fit stands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from knolls.job.definition import Job
from knolls_models.errors import InputError
from knolls_solver.objective import Objective
from knolls_solver.problem import Constraint, Evaluation, Mask, Matrix, Problem, Vector

GAUSS_NEWTON = 0
"""In place of scaling 1 or 2: columns of unit length, so that the parameters' units cannot cost rank."""


class SteeringError(InputError):
    """A decision that cannot be taken. The fit stays as it was."""


class Switches(NamedTuple):
    """A set of parameters, data and constraints."""

    parameters: Mask
    data: Mask
    constraints: Mask

    def __and__(self, other: "Switches") -> "Switches":
        return Switches(*(mine & theirs for mine, theirs in zip(self, other, strict=True)))

    def any(self) -> bool:
        return any(mask.any() for mask in self)


class Choice(NamedTuple):
    """How a step is formed from the sub-Jacobian."""

    lam: float = 0.0
    k: int | None = None
    """How many singular directions, best determined first; None for all."""
    factor: float = 1.0
    scaling: int = 1

    def __str__(self) -> str:
        words = ["gauss-newton" if self.scaling == GAUSS_NEWTON else f"lambda={exact(self.lam)}"]
        if self.k is not None:
            words.append(f"k={self.k}")
        return " ".join(words + self.shared_words())

    def shared_words(self) -> list[str]:
        """The options that all steps of a fan have in common."""
        words = [] if self.factor == 1 else [f"factor={exact(self.factor)}"]
        return [*words, "scaling=2"] if self.scaling == 2 else words

    def checked(self) -> "Choice":
        if not 0 <= self.lam < 1e150:
            raise SteeringError(f"lambda is {self.lam}. Give 0 or a positive number below 1e150.")
        if self.k is not None and not (isinstance(self.k, int | np.integer) and self.k >= 1):
            raise SteeringError(f"k is {self.k}. Give a number of singular directions, from 1.")
        if not 0 < self.factor < math.inf:
            raise SteeringError(f"factor is {self.factor}. Give a positive number; 1 is the whole step.")
        if self.scaling not in (GAUSS_NEWTON, 1, 2):
            raise SteeringError(f"scaling is {self.scaling}. Give 1 (the units) or 2 (the 95 % limits).")
        if self.scaling == GAUSS_NEWTON and (self.lam or self.k):
            raise SteeringError("A Gauss-Newton step has no lambda or k. Use scaling 1 or 2 for those.")
        return Choice(float(self.lam), self.k and int(self.k), float(self.factor), int(self.scaling))


class Column(NamedTuple):
    """The derivatives of all data by one parameter; NaN where they failed or were not computed."""

    slopes: Vector
    blur: float
    """The share by which they may be wrong."""


class Tried(NamedTuple):
    """A step whose end the model has been evaluated at."""

    choice: Choice
    point: Vector
    predicted: Vector
    calculated: Vector
    error: str


@dataclass(frozen=True, eq=False)
class State:
    """Never changed in place, so that any thread may read one and undo is a return to an earlier one."""

    point: Vector
    calculated: Vector
    switches: Switches
    error: str = ""
    """The model's words, where some of `calculated` failed."""
    columns: Mapping[int, Column] = field(default_factory=dict)
    """The super-Jacobian at `point`, by parameter."""
    covered: Mask | None = None
    """The data of the super-Jacobian, here and at later points; None for all."""
    central: bool = False
    noise: float | None = None
    """The model's relative noise, once the first differences have measured it."""
    choice: Choice | None = None
    trials: tuple[Tried, ...] = ()
    chosen: int | None = None
    """The trial that a plain `accept` takes."""
    damping: tuple[float, float] | None = None
    """What Fletcher's rule remembers: its lambda and its cut-off."""
    verdict: str = ""
    """The solver's message, where it converged at this point with these switches."""

    @classmethod
    def first(cls, job: Job, point: Vector, answer: Evaluation) -> "State":
        objective = Objective(job.problem)
        in_force = np.arange(len(constraints_of(job))) < len(job.problem.constraints)
        return cls(
            point, answer.values, Switches(~objective.fixed, objective.included, in_force), answer.error
        )

    def problem(self, job: Job) -> Problem:
        """The job's problem from this point, with these switches."""
        free, included, in_force = self.switches
        constraints = [c for c, on in zip(constraints_of(job), in_force, strict=True) if on]
        return replace(job.problem, start=self.point, fixed=~free, included=included, constraints=constraints)

    @property
    def coverage(self) -> Mask:
        return np.ones(len(self.calculated), bool) if self.covered is None else self.covered

    @property
    def missing(self) -> list[int]:
        """The switched-in parameters whose columns are lacking, wholly or for some switched-in data."""
        whole = not (self.switches.data & ~self.coverage).any()
        return [
            j for j in np.flatnonzero(self.switches.parameters).tolist() if not whole or j not in self.columns
        ]

    @property
    def jacobian(self) -> Matrix:
        """The super-Jacobian, with NaN for what failed or was not computed."""
        matrix = np.full((len(self.calculated), len(self.point)), np.nan, order="F")
        for j, column in self.columns.items():
            matrix[:, j] = column.slopes
        return matrix

    @property
    def blur(self) -> Vector:
        return np.array([self.columns[j].blur if j in self.columns else 0.0 for j in range(len(self.point))])

    @cached_property
    def broken(self) -> list[int]:
        """The switched-in parameters at whose differences the model failed altogether."""
        return [
            j
            for j, c in self.columns.items()
            if self.switches.parameters[j] and not np.isfinite(c.slopes).any()
        ]

    @cached_property
    def failed(self) -> Mask:
        """The data whose value failed, or whose derivative by a switched-in parameter did."""
        failed: Mask = np.zeros(len(self.calculated), bool)
        for j, column in self.columns.items():
            if self.switches.parameters[j] and j not in self.broken:
                failed |= ~np.isfinite(column.slopes)
        return ~np.isfinite(self.calculated) | (failed & self.coverage)


def switchable(job: Job) -> Switches:
    """What may be switched in: parameters with room between their bounds, and data that were measured."""
    whole = Objective(replace(job.problem, constraints=()))
    measured = np.isfinite(whole.observed) & (whole.sigma > 0) & (whole.sigma < np.inf)
    return Switches(whole.lower < whole.upper, measured, np.ones(len(constraints_of(job)), bool))


def constraints_of(job: Job) -> list[Constraint]:
    return [*job.problem.constraints, *job.spare_constraints]


def exact(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")
