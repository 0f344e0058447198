"""The trust-region Levenberg-Marquardt loop, as a search that asks for its evaluations."""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from knolls_solver.bounded import within
from knolls_solver.covariance import covariance
from knolls_solver.linear import Linearisation, reduce
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Evaluation, Matrix, ModelError, Problem, Request, Settings, Vector
from knolls_solver.solution import Iteration, Search, Solution


def run(search: Search, evaluate: Callable[[Request], Evaluation]) -> Solution:
    """Drive a search in this process, one evaluation after another."""
    while requests := search.ask():
        search.tell([evaluate(request) for request in requests])
    return search.solution()


class Solver:
    def __init__(self, problem: Problem, settings: Settings | None = None) -> None:
        self._objective = Objective(problem)
        self._budget = (settings or Settings()).max_evaluations or 1000 * (len(self._objective.free) + 1)
        self.history: list[Iteration] = []
        self._loop = self._minimise()
        self._pending: Sequence[Request] = ()
        self._answers: Sequence[Evaluation] | None = None
        self._best: Point | None = None
        self._jacobian: Matrix | None = None
        self._blur: Vector | None = None
        self._count = 0
        self._converged, self._message = False, ""

    def ask(self, width: int = 1) -> Sequence[Request]:
        if not self._pending and not self._message:
            self._advance(None)
        return self._pending

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._count += len(evaluations)
        self._advance(evaluations)
        assert self._best is not None
        self.history.append(Iteration(len(self.history) + 1, self._count, self._best.chi2))

    def stop(self, message: str) -> None:
        self._pending, self._message = (), self._message or message

    def _advance(self, answers: Sequence[Evaluation] | None) -> None:
        try:
            with np.errstate(all="ignore"):
                self._pending = next(self._loop) if answers is None else self._loop.send(answers)
        except StopIteration as end:
            self._converged = end.value.startswith("Converged")
            self.stop(end.value)
        if self._count + len(self._pending) > self._budget:
            self.stop(f"Stopped at the budget of {self._budget} evaluations.")

    def _minimise(self) -> Generator[list[Request], Sequence[Evaluation], str]:
        objective = self._objective
        free, analytic = objective.free, objective.problem.analytic
        start = objective.seen(objective.start)
        (answer,) = yield [Request(start, analytic)]
        here = objective.point(start, answer)
        if here.chi2 == np.inf:
            row = int(np.argmax(objective.included & ~np.isfinite(answer.values)))
            raise ModelError(f"The model fails at the start, for {objective.label(row)}. {answer.error}")
        self._best, radius = here, 0.3
        typical = np.where(start == 0, 1.0, np.abs(start))
        while len(free):
            x = here.parameters
            size = np.maximum(np.abs(x), 0.01 * typical)
            jacobian = here.evaluation.jacobian
            if not analytic or jacobian is None:
                steps = np.where(np.isnan(objective.steps), 1e-5 * size, objective.steps)
                moves = [sign * steps * (np.arange(len(x)) == j) for j in free for sign in (1, -1)]
                points = [objective.seen(np.clip(x + m, objective.lower, objective.upper)) for m in moves]
                answers = yield [Request(point) for point in points]
                ends = [objective.point(*pair) for pair in zip(points, answers, strict=True)]
                ends = [end if end.chi2 < np.inf else here for end in ends]
                jacobian = np.zeros((len(objective.observed), len(x)))
                for j, a, b in zip(free, ends[::2], ends[1::2], strict=True):
                    jacobian[:, j] = a.evaluation.values - b.evaluation.values
                    jacobian[:, j] /= a.parameters[j] - b.parameters[j]
            design = objective.design(jacobian)
            if not np.isfinite(design).all():
                return "Stopped: the derivatives could not be calculated."
            reduced = reduce(design, here.residuals)
            self._jacobian, self._blur = jacobian, None if analytic else 1e-9 * reduced.norms
            below, above = (objective.lower - x)[free], (objective.upper - x)[free]
            pull = reduced.rotated @ reduced.factor
            held = ((below == 0) & (pull < 0)) | ((above == 0) & (pull > 0))
            held &= ~objective.constraints.any(axis=0)
            linear = Linearisation(reduced, size[free], objective.constraints, held)
            while True:
                damping = linear.damping_for(radius)
                step = within(linear, damping, linear.step(damping), below, above)
                gain, length = linear.gain(step), float(np.linalg.norm(linear.components(damping)))
                if gain <= 1e-14 * here.chi2 or length < 1e-13:
                    return "Converged: no step lowers chi2."
                trial = x.copy()
                trial[free] += step
                trial = objective.seen(np.clip(trial, objective.lower, objective.upper))
                (answer,) = yield [Request(trial, analytic)]
                there = objective.point(trial, answer)
                ratio = (here.chi2 - there.chi2) / gain
                radius = length / 3 if ratio < 0.25 else max(radius, 2 * length) if ratio > 0.7 else radius
                if ratio > 0:
                    self._best = here = there
                    break
        return "Converged: every parameter is fixed."

    def solution(self) -> Solution:
        from scipy.special import chdtrc, stdtrit

        objective, best = self._objective, self._best
        if best is None:
            raise ModelError("The fit was stopped before its first evaluation.")
        free, names = objective.free, np.array(objective.names)
        matrix = np.zeros((len(names), len(names)))
        rank, values, undetermined = len(free), np.zeros(0), np.zeros(len(free), bool)
        block: Matrix = np.full((rank, rank), np.nan)
        if self._jacobian is not None:
            reduced = reduce(objective.design(self._jacobian), best.residuals)
            block, undetermined, rank, values = covariance(reduced, objective.constraints, self._blur)
        dof, absolute = objective.size - rank, objective.problem.sigma is not None
        matrix[np.ix_(free, free)] = block * (1 if absolute else best.chi2 / dof if dof > 0 else np.nan)
        errors = np.sqrt(matrix.diagonal())
        unit = np.where(errors == 0, 1, errors)
        at_bound = (best.parameters == objective.lower) | (best.parameters == objective.upper)
        return Solution(
            names=objective.names,
            values=best.parameters,
            errors=errors,
            covariance=matrix,
            correlation=matrix / unit / unit[:, None],
            limits95=errors * (1.959963984540054 if absolute else stdtrit(dof, 0.975)),
            singular_values=values,
            chi2=best.chi2,
            dof=dof,
            p_value=float(chdtrc(dof, best.chi2)) if absolute and dof > 0 else np.nan,
            converged=self._converged,
            message=self._message,
            evaluations=self._count,
            rounds=len(self.history),
            calculated=best.evaluation.values,
            residuals=(objective.observed - best.evaluation.values) / objective.sigma,
            jacobian=self._jacobian,
            fixed=tuple(names[objective.fixed].tolist()),
            undetermined=tuple(names[free][undetermined].tolist()),
            active_bounds=tuple(names[at_bound & ~objective.fixed].tolist()),
            history=tuple(self.history),
        )
