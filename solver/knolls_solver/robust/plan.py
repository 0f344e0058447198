"""What the robust methods share: they ask for weighted fits, and choose the weights on a tangent.

A method is a generator that yields each `Refit` and is sent its outcome. It never sees an evaluation.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from knolls_solver.linear import EPSILON, null_space
from knolls_solver.objective import Objective
from knolls_solver.problem import Indices, Vector
from knolls_solver.robust.peeling import Layer
from knolls_solver.robust.tangent import Tangent
from knolls_solver.solution import Solution
from knolls_solver.solver import Solver

T = TypeVar("T")

_MAX_TANGENTS = 20
_FILL_GAP = 1e5
"""Measurements do not lie so many times above all the rest, with nothing between."""
_DRIFT = 0.05
"""A tangent holds while it misplaces no point by more than this share of the scatter."""


class Data:
    """The included data of a problem, which are the rows that the methods count."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.size = len(objective.weights)
        self.unknowns = null_space(objective.constraints).shape[1]
        self.observed = objective.observed[objective.rows]
        sizes = np.abs(self.observed * objective.weights)
        typical = float(np.median(sizes)) or float(np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
        self.rounding: Vector = 1000 * EPSILON * np.maximum(sizes, typical)
        """For each row, a residual that may be rounding alone."""

    def only(self, rows: Indices) -> Vector:
        """The weights that keep these rows."""
        weights = np.zeros(self.size)
        weights[rows] = 1
        return weights

    def plausible(self) -> Vector | None:
        """The weights of the first fit: without fill values such as 1e30, which would carry it off."""
        sizes = np.abs(self.observed * self.objective.weights)
        upper = np.sort(sizes[sizes > 0])
        upper = upper[len(upper) // 2 :]
        gaps = np.flatnonzero(upper[1:] / _FILL_GAP > upper[:-1])
        return (sizes <= upper[gaps[0]]).astype(float) if len(gaps) else None

    def last_digit(self, rows: Indices | slice = slice(None)) -> float:
        """The place of the last decimal to which the values are given, which bounds their resolution."""
        observed = self.observed[rows]
        top = int(np.ceil(np.log10(np.abs(observed).max() or 1.0)))
        for place in 10.0 ** np.arange(top, top - 12, -1):
            if (np.abs(observed - np.round(observed / place) * place) <= 1e-14 * np.abs(observed)).all():
                break
        return float(place)


@dataclass(frozen=True)
class Fitted:
    """The outcome of a `Refit`."""

    data: Data
    solver: Solver
    solution: Solution

    @property
    def residuals(self) -> Vector:
        """Of every row, in units of its own sigma; infinite where the model failed."""
        objective = self.data.objective
        residuals = (self.data.observed - self.solution.calculated[objective.rows]) * objective.weights
        return np.where(np.isfinite(residuals), residuals, np.inf)

    @property
    def has_tangent(self) -> bool:
        return self.solution.jacobian is not None or not len(self.data.objective.free)

    @cached_property
    def tangent(self) -> Tangent:
        solution, jacobian = self.solution, self.solution.jacobian
        if not self.has_tangent:
            raise StageFailed(solution.message)
        if jacobian is None:
            jacobian = np.zeros((len(solution.calculated), len(solution.values)))
        return Tangent(self.data.objective, solution.values, solution.calculated, jacobian)

    def foresaw(self, later: "Fitted", scatter: float) -> bool:
        """Whether the tangent here still holds at a later fit. Far points need to be placed less well."""
        step = (later.solution.values - self.solution.values)[self.data.objective.free]
        foreseen, found = self.tangent.residuals(step), later.residuals
        known = np.isfinite(foreseen) & np.isfinite(found)
        allowed = _DRIFT * np.maximum(scatter, np.abs(found)) + self.data.rounding
        return bool((np.abs(foreseen[known] - found[known]) <= allowed[known]).all())


class StageFailed(Exception):
    """A fit on the way ended without derivatives, for the reason given."""


class Refit(NamedTuple):
    weights: Vector | None = None
    """Of the rows' squared residuals; None for all ones."""
    origin: Fitted | None = None
    """Where to start; None for the problem's start."""
    max_iterations: int | None = None
    final: bool = False
    """Whether its values may be the result. Any other fit has only to lead to a good tangent."""


class Choice(NamedTuple):
    """The weights that a method gives the rows."""

    weights: Vector
    scale: float
    """The standard deviation of the good data that they were chosen for, in units of sigma."""
    layers: Sequence[Layer] = ()
    best: int = 0


class Chosen(NamedTuple):
    choice: Choice
    fitted: Fitted
    settled: bool = True


Plan = Generator[Refit, Fitted, T]


def settle(fitted: Fitted, choose: Callable[[Tangent], Choice]) -> Plan[Chosen]:
    """Choose on the tangent in hand and refit, until that tangent proves to have been good enough."""
    earlier: set[bytes] = set()
    for attempt in range(_MAX_TANGENTS):
        choice = choose(fitted.tangent)
        # A choice is likely to change, so it gets a single step at first, and more as the choices drag on.
        later = yield Refit(choice.weights, fitted, 2 ** (attempt // 3))
        # A subset that comes back was chosen on the tangent at a fit as good as its own.
        subset = np.packbits(choice.weights == 1).tobytes() if np.isin(choice.weights, (0, 1)).all() else None
        if subset in earlier or fitted.foresaw(later, choice.scale):
            later = yield Refit(choice.weights, later, final=True)
            if subset in earlier or fitted.foresaw(later, choice.scale):
                return Chosen(choice, later)
        earlier |= {subset} if subset else set()
        fitted = later
    return Chosen(choice, fitted, settled=False)
