"""A robust fit as one search: the weighted fits that its method asks for, one after another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, Problem, ProblemError, Request, Settings, Vector
from knolls_solver.robust import dls, losses, lts
from knolls_solver.robust.options import Robust
from knolls_solver.robust.outcome import RobustSolution, conclude, unfinished
from knolls_solver.robust.peeling import default_removal
from knolls_solver.robust.plan import Chosen, Data, Fitted, Refit, StageFailed
from knolls_solver.solution import Iteration
from knolls_solver.solver import Solver

_PLANS = {"dls": dls.plan, "lts": lts.plan, "huber": losses.plan, "cauchy": losses.plan}
_ROUGH = 0.03
"""A stage on the way ends within this share of its errors from its minimum."""
_UNSETTLED = "The choice of outliers did not settle. Start nearer the answer, or try another robust method."


class RobustSearch:
    """Each stage is a `Solver` that starts from what an earlier one found."""

    def __init__(self, problem: Problem, settings: Settings, robust: Robust) -> None:
        self._settings = settings
        self._data = data = Data(Objective(problem))
        if data.size <= data.unknowns + 1:
            raise ProblemError(
                f"Among {data.size} data for {data.unknowns} parameters no outlier can be told. "
                f"Give at least {data.unknowns + 2} data, or fit without a robust method."
            )
        if robust.method == "dls":
            robust = replace(robust, removal=robust.removal or default_removal(data.size))
        elif robust.method in losses.LOSSES:
            robust = replace(robust, tuning=losses.loss_of(robust).tuning)
        self._robust = robust
        self.history: list[Iteration] = []
        self._evaluations = 0
        self._plan = _PLANS[robust.method](data, robust)
        self._solver = self._stage(next(self._plan))
        self._fitted: Fitted | None = None
        """The last stage that has ended."""
        self._outcome: Chosen | str | None = None
        """What the method chose, or why it did not get that far."""

    def ask(self, width: int = 1) -> Sequence[Request]:
        budget = self._settings.max_evaluations
        if budget is not None:
            width = min(width, budget - self._evaluations)
        while self._outcome is None:
            requests = self._solver.ask(width)
            if budget is not None and self._evaluations + len(requests) > budget:
                self.stop(f"Stopped at the budget of {budget} evaluations.")
            elif requests:
                return requests
            else:
                self._next_stage()
        return ()

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._solver.tell(evaluations)
        self._evaluations += len(evaluations)
        self.history.append(
            Iteration(len(self.history) + 1, self._evaluations, self._solver.history[-1].chi2)
        )

    def stop(self, message: str) -> None:
        if self._outcome is None:
            self._outcome = message
            self._solver.stop(message)
            if self._solver.history or self._fitted is None:
                self._fitted = Fitted(self._data, self._solver, self._solver.solution())

    def solution(self) -> RobustSolution:
        assert self._outcome is not None and self._fitted is not None, "the search is not over"
        if isinstance(self._outcome, str):
            solution = unfinished(self._fitted, self._robust, self._outcome)
        else:
            with np.errstate(all="ignore"):
                solution = conclude(self._outcome.fitted, self._outcome.choice, self._robust)
            if not self._outcome.settled:
                solution = replace(solution, converged=False, message=_UNSETTLED)
        return replace(
            solution, evaluations=self._evaluations, rounds=len(self.history), history=tuple(self.history)
        )

    def _next_stage(self) -> None:
        self._fitted = Fitted(self._data, self._solver, self._solver.solution())
        try:
            with np.errstate(all="ignore"):
                self._solver = self._stage(self._plan.send(self._fitted))
        except StopIteration as end:
            self._outcome = end.value
        except StageFailed as failure:
            self._outcome = str(failure)

    def _stage(self, refit: Refit) -> Solver:
        problem = self._data.objective.problem
        if refit.weights is not None:
            problem = _weighted(self._data.objective, refit.weights)
        if refit.origin is not None:
            problem = replace(problem, start=refit.origin.solution.values)
        settings = Settings(
            None,
            self._settings.max_iterations if refit.max_iterations is None else refit.max_iterations,
            self._settings.tolerance if refit.final else _ROUGH,
        )
        return Solver(problem, settings, known=refit.origin.solver if refit.origin else None)


def _weighted(objective: Objective, weights: Vector) -> Problem:
    """The problem with these weights on its rows. It has sigmas, so its covariance is (J'WJ)^-1 unscaled."""
    everywhere = np.zeros(len(objective.observed))
    everywhere[objective.rows] = weights
    included = everywhere > 0
    sigma = objective.sigma / np.sqrt(np.where(included, everywhere, 1.0))
    return replace(objective.problem, sigma=sigma, included=included)
