"""All that follows from a state without a new evaluation."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from knolls.job.definition import Job
from knolls.steering.names import Names
from knolls.steering.state import Choice, State, SteeringError, Tried, constraints_of
from knolls.steering.step import Directions, Step
from knolls_solver.convergence import at_minimum
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, ProblemError, Vector
from knolls_solver.solution import Solution
from knolls_solver.summary import summarise

_MISS = 1e-9
"""A constraint holds if it misses by less than this share of its terms."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A step that was tried, judged by the data that are switched in now."""

    choice: Choice
    values: Vector
    predicted: float
    chi2: float
    """NaN where the model failed."""
    ratio: float
    """The actual over the predicted fall in chi2."""
    outcome: str
    """"uphill", "failed", or empty."""
    error: str
    residuals: Vector = field(repr=False)


class Group(NamedTuple):
    name: str
    size: int
    included: int
    failed: int
    chi2: float


class Analysis:
    def __init__(self, job: Job, names: Names, state: State) -> None:
        self.job, self.names, self.state = job, names, state
        self._directions: dict[int, Directions] = {}
        self._problem = state.problem(job)

    @cached_property
    def chi2(self) -> float:
        """NaN where a switched-in datum failed."""
        return self._chi2(self.state.point, self.state.calculated)

    @cached_property
    def residuals(self) -> Vector:
        return self._residuals(self.state.calculated)

    @cached_property
    def misses(self) -> Vector:
        """By how much each constraint is missed, whether it is switched in or not."""
        point, misses = self.state.point, []
        for coefficients, target, _ in constraints_of(self.job):
            miss = coefficients @ point - target
            misses.append(
                miss if abs(miss) > _MISS * (np.abs(coefficients) @ np.abs(point) + abs(target)) else 0.0
            )
        return np.array(misses)

    @cached_property
    def groups(self) -> list[Group]:
        on, failed = self.state.switches.data, self.state.failed
        squares = np.where(on, self.residuals, 0) ** 2
        return [
            Group(name, len(rows), int(on[rows].sum()), int(failed[rows].sum()), float(squares[rows].sum()))
            for name, rows in self.names.groups.items()
        ]

    @cached_property
    def trials(self) -> list[Trial]:
        return [self.judge(tried) for tried in self.state.trials]

    @cached_property
    def fault(self) -> str:
        """What must be put right before there is any point in a Jacobian, if anything."""
        state = self.state
        if not state.switches.data.any():
            return "No data are switched in. Include some."
        if not np.isfinite(state.calculated).any():
            return "The model failed at this point. Set other values, or `retry` once the cause is mended."
        if len(failed := np.flatnonzero(state.failed & state.switches.data)):
            listed = ", ".join(self.names.data[i] for i in failed[:3])
            more = f" and {len(failed) - 3} more" if len(failed) > 3 else ""
            what = "A derivative" if np.isfinite(state.calculated[failed]).all() else "The calculation"
            return f"{what} failed for {listed}{more}. `exclude failed` switches the failed data out."
        if state.broken:
            listed = ", ".join(self.names.parameters[j] for j in state.broken)
            return f"The model failed for the derivatives by {listed}. Exclude that, or set other values."
        if not math.isfinite(self.chi2):
            return "chi2 overflows at this point. Set other values."
        try:
            Objective(self._problem)
        except ProblemError as error:
            return str(error)
        return "" if state.switches.parameters.any() else "No parameter is switched in. Include some."

    @cached_property
    def obstacle(self) -> str:
        """Why no step can be formed, if none can."""
        if self.fault or not self.state.missing:
            return self.fault
        if not self.state.columns:
            return "There is no Jacobian at this point yet."
        lacking = ", ".join(self.names.parameters[j] for j in self.state.missing[:5])
        return f"The Jacobian is incomplete for {lacking}."

    @cached_property
    def solution(self) -> Solution:
        """The fit as it stands. It has errors only where there is a Jacobian at this very point."""
        state, problem = self.state, self._problem
        if self.fault:
            included = state.switches.data if state.switches.data.any() else self.job.problem.included
            problem = replace(problem, constraints=(), included=included)
        objective = Objective(problem)
        point = objective.point(state.point, Evaluation(state.calculated))
        jacobian = None if self.obstacle else state.jacobian
        with np.errstate(all="ignore"):
            solution = summarise(objective, point, jacobian, converged=False, message="", blur=state.blur)
            stationary = jacobian is not None and at_minimum(objective, point, jacobian)
        converged, message = self._verdict(stationary, bool(solution.undetermined))
        return replace(solution, chi2=self.chi2, converged=converged, message=message)

    def _verdict(self, stationary: bool, undetermined: bool) -> tuple[bool, str]:
        if self.fault:
            return False, self.fault
        if self.state.verdict:
            return True, self.state.verdict
        if self.misses[self.state.switches.constraints].any():
            return False, "The point misses a constraint; the next step will meet it."
        if not stationary:
            return False, self.obstacle or "A step is predicted to lower chi2."
        if undetermined:
            return False, "No step is predicted to lower chi2, but this may be a plateau. `auto` can tell."
        return True, "Converged: no step is predicted to lower chi2."

    def directions(self, scaling: int) -> Directions:
        if self.obstacle:
            raise SteeringError(self.obstacle)
        if scaling not in self._directions:
            objective = Objective(self._problem)
            self._directions[scaling] = Directions(objective, self.solution, self.state.jacobian, scaling)
        return self._directions[scaling]

    def step(self, choice: Choice) -> Step:
        with np.errstate(all="ignore"):
            step = self.directions(choice.scaling).step(choice)
        if not np.isfinite(step.values).all():
            raise SteeringError("This step overflows. Raise lambda, or lower the factor.")
        return step

    def judge(self, tried: Tried) -> Trial:
        predicted, chi2 = (self._chi2(tried.point, values) for values in (tried.predicted, tried.calculated))
        ratio = (self.chi2 - chi2) / (self.chi2 - predicted) if self.chi2 != predicted else math.nan
        outcome = "failed" if math.isnan(chi2) else "uphill" if chi2 > self.chi2 else ""
        residuals = self._residuals(tried.calculated)
        return Trial(tried.choice, tried.point, predicted, chi2, ratio, outcome, tried.error, residuals)

    @cached_property
    def _measure(self) -> Objective:
        return Objective(replace(self._problem, constraints=()))

    def _chi2(self, point: Vector, calculated: Vector) -> float:
        on = self.state.switches.data
        if not on.any() or not np.isfinite(calculated[on]).all():
            return math.nan
        with np.errstate(all="ignore"):
            return self._measure.point(point, Evaluation(calculated)).chi2

    def _residuals(self, calculated: Vector) -> Vector:
        problem = self.job.problem
        with np.errstate(all="ignore"):
            return (problem.observed - calculated) / (1.0 if problem.sigma is None else problem.sigma)
