"""The solver as a search that asks for its evaluations, within a budget."""

from collections.abc import Callable, Sequence

import numpy as np

from knolls_solver.convergence import ONE_SIDED
from knolls_solver.differences import Slopes
from knolls_solver.ledger import Ledger, Round
from knolls_solver.loop import Ending, Loop
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, ModelError, Problem, Request, Settings
from knolls_solver.rules import StepRule, TrustRegion
from knolls_solver.solution import Iteration, Search, Solution
from knolls_solver.summary import summarise


def run(search: Search, evaluate: Callable[[Request], Evaluation]) -> Solution:
    """Drive a search in this process, one evaluation after another."""
    while requests := search.ask():
        search.tell([evaluate(request) for request in requests])
    return search.solution()


class Solver:
    """`known` spares evaluations at the start. It is the model's answer there, with or without a Jacobian, or
    an earlier solver of the same model, none of whose points is then asked for again.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        *,
        rule: StepRule | None = None,
        known: "Evaluation | Solver | None" = None,
    ) -> None:
        settings = settings or Settings()
        objective = Objective(problem)
        ledger = known._loop.ledger if isinstance(known, Solver) else Ledger(len(objective.observed))
        self._loop: Loop = Loop(objective, settings, rule or TrustRegion(), ledger)
        self._budget = settings.max_evaluations
        self._rounds = self._loop.run(None if known is None else self._adopt(known))
        self._round: Round | None = None
        self._pending: list[Request] = []
        self._ending: Ending | None = None
        self._evaluations = 0
        self.history: list[Iteration] = []

    @property
    def iterations(self) -> int:
        return self._loop.iterations

    def ask(self, width: int = 1) -> Sequence[Request]:
        if self._round is None and self._ending is None:
            self._advance()
        if self._round is not None and not self._pending:
            left = 2**62 if self._budget is None else self._budget - self._evaluations
            with np.errstate(all="ignore"):
                self._pending = self._loop.ledger.fill(self._round, max(width, 1), left)
        return self._pending

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for request, evaluation in zip(self._pending, evaluations, strict=True):
            self._loop.ledger.add(request.point, evaluation)
        self._evaluations += len(evaluations)
        self._advance()
        best, _ = self._loop.best
        self.history.append(Iteration(len(self.history) + 1, self._evaluations, best.chi2))

    def stop(self, message: str) -> None:
        self._end(self._ending or Ending(False, message))

    def solution(self) -> Solution:
        loop, ending = self._loop, self._ending or Ending(False, "The fit is not finished.")
        if not loop.started:
            raise ModelError(f"The fit ended before its first evaluation. {ending.message}")
        objective, (here, slopes) = loop.objective, loop.best
        blur = np.zeros(len(here.parameters))
        if slopes is not None and slopes.blur is not None:
            blur[objective.free] = slopes.blur
        message = ending.message
        if slopes is None and len(objective.free):
            message += " There is no Jacobian at this point, and so no errors."
        return summarise(
            objective,
            here,
            None if slopes is None else slopes.jacobian,
            converged=ending.converged,
            message=message,
            evaluations=self._evaluations,
            rounds=len(self.history),
            history=self.history,
            blur=blur,
            sharpened=1.0 if slopes is None else slopes.sharpened,
            reduced=ending.reduced,
        )

    def _adopt(self, known: "Evaluation | Solver") -> Slopes | None:
        """Enter a known answer in the ledger. Returns the Jacobian at the start, if that is known."""
        loop = self._loop
        objective = loop.objective
        point, slopes = np.asarray(objective.problem.start, dtype=float), None
        if isinstance(known, Solver):
            earlier = known._loop
            if not earlier.started:
                return None
            best, its_slopes = earlier.best
            point, known = best.parameters, best.evaluation
            if np.array_equal(earlier.objective.free, objective.free):
                slopes = its_slopes
                loop.scales.inherit(earlier.scales)
        elif known.jacobian is not None and not objective.problem.analytic:
            slopes = Slopes(known.jacobian, np.full(len(objective.free), ONE_SIDED), careful=False)
        loop.ledger.add(point, known)
        return slopes if np.array_equal(point, objective.seen(objective.start)) else None

    def _advance(self) -> None:
        self._pending = []
        try:
            with np.errstate(all="ignore"):
                self._round = next(self._rounds)
        except StopIteration as end:
            self._end(end.value)
        else:
            if self._budget is not None and self._evaluations + len(self._round.needed) > self._budget:
                self.stop(f"Stopped at the budget of {self._budget} evaluations.")

    def _end(self, ending: Ending) -> None:
        self._ending, self._round, self._pending = ending, None, []
        self._rounds.close()
