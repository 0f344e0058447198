"""What every decision works with: the job, its workers, and the log that the decision goes into."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from knolls.driver import slots
from knolls.evaluator import Evaluator, Watch
from knolls.farm.pool import Pool, backend_of, mark_interrupted
from knolls.job.definition import Job
from knolls.journal import Journal
from knolls.steering.analysis import Analysis
from knolls.steering.log import Decision, Log
from knolls.steering.names import Names
from knolls.steering.state import State
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, Mask, Request, Vector
from knolls_solver.solution import Iteration, Solution


class _Counting(Evaluator):
    """Counts each round in the log, and tells the pool whether tasks may still be out."""

    log: Log
    rows: Mask | None = None
    """The data that automatic cycles need."""

    def evaluate(self, requests: Sequence[Request], rows: Mask | None = None) -> list[Evaluation]:
        computed = self.computed
        try:
            evaluations = super().evaluate(requests, self.rows if rows is None else rows)
        except BaseException:
            mark_interrupted(self.pool, True)
            raise
        if self.computed > computed:
            mark_interrupted(self.pool, False)
        self.log.count(requests)
        return evaluations


class Helm:
    """One thread decides; any thread may read."""

    def __init__(
        self, job: Job, pool: Pool, journal: Journal, width: int | None, watch: Watch | None
    ) -> None:
        self.job, self.pool, self.journal, self.names = job, pool, journal, Names(job)
        self._width = width
        self.cycles: Sequence[Iteration] = ()
        """The rounds of the automatic cycles that are running."""
        self.interrupted = False
        """Whether Ctrl-C ended the last automatic cycles."""
        self.evaluator = _Counting(job.model, pool, journal, watch)
        self.log = self.evaluator.log = Log(job, self.names, self.evaluator.fingerprint, journal)
        if self.log.decisions:
            mark_interrupted(
                pool, True
            )  # The last visit may have left tasks, which a mere look must not end.
        else:
            self._begin()
        self._analysis = Analysis(job, self.names, self.state)

    @property
    def state(self) -> State:
        return self.log.state

    @property
    def analysis(self) -> Analysis:
        analysis, state = self._analysis, self.state
        if analysis.state is not state:
            analysis = self._analysis = Analysis(self.job, self.names, state)
        return analysis

    @property
    def result(self) -> Solution:
        return replace(self.analysis.solution, evaluations=self.log.evaluations, rounds=self.log.rounds)

    @property
    def reached(self) -> list[float]:
        """The chi2 values that the running cycles have reached."""
        return [chi2 for chi2, _ in groupby(cycle.chi2 for cycle in list(self.cycles))]

    def width(self) -> int:
        """How many evaluations to plan at once. It waits for the first workers."""
        return self._width or slots(self.evaluator)

    def idle(self) -> None:
        """Take note of the workers that have come and gone since the last round."""
        backend_of(self.pool).idle()

    def evaluate(self, point: Vector) -> Evaluation:
        return self.evaluator.evaluate([Request(point)])[0]

    def whole_tasks(self, rows: Mask) -> Mask:
        """These data with all that their tasks calculate anyway."""
        whole = rows.copy()
        for part in self.job.model.parts:
            whole[part.rows] = rows[part.rows].any()
        return whole

    def decide(self, command: str, state: State, replay: str = "", trace: Sequence[float] = ()) -> None:
        analysis = Analysis(self.job, self.names, state)
        self.log.add(Decision(state, analysis.chi2, command, self.log.head, replay, trace))
        self._analysis = analysis

    def moved(self, point: Vector, answer: Evaluation) -> State:
        """The state at another point, with the Jacobian if the way here has passed that point."""
        here = self.state
        kept: dict[str, Any] = {"covered": here.covered, "noise": here.noise, "damping": here.damping}
        moved = State(point, answer.values, here.switches, answer.error, **kept)
        for earlier in (decision.state for decision in reversed(self.log.in_force())):
            if earlier.columns and np.array_equal(earlier.point, point):
                return replace(
                    moved, columns=earlier.columns, covered=earlier.covered, central=earlier.central
                )
        return moved

    def _begin(self) -> None:
        point = Objective(self.job.problem).seen(np.array(self.job.problem.start, float))
        answer = self.evaluate(point)
        if not np.isfinite(answer.values).any():
            self.journal.retry()  # The cause may be mended before the next visit.
        state = State.first(self.job, point, answer)
        self.log.begin(state, Analysis(self.job, self.names, state).chi2)
