"""Decisions that lead to another point: steps with their trials, and values set by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from knolls.steering.analysis import Trial
from knolls.steering.cycles import damping_after
from knolls.steering.helm import Helm
from knolls.steering.jacobian import prepare
from knolls.steering.state import GAUSS_NEWTON, Choice, SteeringError, Tried, exact
from knolls.steering.step import Step
from knolls_solver.objective import Objective
from knolls_solver.problem import Evaluation, Request

MAX_FAN = 1000
_LEAST_FAN = 5
"""The size of a fan that is given no values, unless there are more workers."""


def propose(helm: Helm, choice: Choice) -> Step:
    prepare(helm)
    step = helm.analysis.step(choice)
    if choice != helm.state.choice:
        helm.decide(f"step {choice}", replace(helm.state, choice=choice, chosen=None))
    return step


def try_step(helm: Helm) -> Trial:
    if (choice := helm.state.choice) is None:
        raise SteeringError("No step is proposed. Use `step` first.")
    prepare(helm)
    return _try(helm, "try", [choice])[0]


def fan(
    helm: Helm, lams: Sequence[float], ks: Sequence[int | None], factor: float, scaling: int
) -> list[Trial]:
    if max(len(lams), 1) * max(len(ks), 1) > MAX_FAN:
        raise SteeringError(f"A fan may have {MAX_FAN} steps at most. Give fewer values.")
    if scaling == GAUSS_NEWTON:
        raise SteeringError("A Gauss-Newton step has no lambda or k to vary. Use scaling 1 or 2.")
    choices = [Choice(lam, k, factor, scaling).checked() for lam in lams or [0] for k in ks or [None]]
    prepare(helm)
    if not lams and not ks:
        lams = _spread(helm.analysis.step(choices[0]), min(max(_LEAST_FAN, helm.width()), MAX_FAN))
        choices = [choices[0]._replace(lam=lam).checked() for lam in lams]
    words = ["fan", f"lambda={','.join(map(exact, lams or [0]))}"]
    if ks:
        words.append(f"k={','.join(str(k or 'all') for k in ks)}")
    return _try(helm, " ".join(words + choices[0].shared_words()), choices)


def accept(helm: Helm, trial: int | None) -> None:
    state = helm.state
    if trial is not None and not 1 <= trial <= len(state.trials):
        raise SteeringError(f"There is no trial {trial}: {len(state.trials)} were made from this point.")
    number = state.chosen if trial is None else trial - 1
    if number is None:
        remedy = "`try` first" if state.choice else "`step` and `try` first"
        raise SteeringError(f"There is no tried step to accept. Use {remedy}.")
    tried = state.trials[number]
    if not np.isfinite(tried.calculated).any():
        raise SteeringError("The model failed at the end of this step. Reject it, and try a shorter one.")
    moved = helm.moved(tried.point, Evaluation(tried.calculated, None, tried.error))
    damping = damping_after(helm.analysis, helm.analysis.trials[number])
    helm.decide("accept" if trial is None else f"accept {trial}", replace(moved, damping=damping))


def reject(helm: Helm) -> None:
    if helm.state.choice is None and not helm.state.trials:
        raise SteeringError("There is no step to reject.")
    helm.decide("reject", replace(helm.state, choice=None, trials=(), chosen=None))


def set_values(helm: Helm, values: Mapping[str, float]) -> None:
    objective, point = Objective(helm.job.problem), helm.state.point.copy()
    for name, value in values.items():
        j = helm.names.parameter(name)
        lower, upper = objective.lower[j], objective.upper[j]
        if not (np.isfinite(value) and lower <= value <= upper):
            raise SteeringError(f"{name} cannot be {value:g}. Give a number within [{lower:g}, {upper:g}].")
        point[j] = value
    if np.array_equal(point := objective.seen(point), helm.state.point):
        return
    answer = helm.evaluate(point)
    if not np.isfinite(answer.values).any():
        raise SteeringError(
            f"The model fails at these values, so they were not taken.\n{answer.error}".strip()
        )
    helm.decide(helm.names.setting(helm.state.point, point), helm.moved(point, answer))


def _spread(step: Step, count: int) -> list[float]:
    """Values of lambda, from none to one that damps even the best determined direction."""
    if not step.rank:
        return [0.0]
    values = step.singular_values[step.resolved]
    return [0.0, *(float(f"{x:.3g}") for x in np.geomspace(values[-1] / 3, values[0], count - 1))]


def _try(helm: Helm, command: str, choices: Sequence[Choice]) -> list[Trial]:
    state, analysis = helm.state, helm.analysis
    ends = [(step.values, step.calculated) for step in map(analysis.step, choices)]
    answers = helm.evaluator.evaluate([Request(point) for point, _ in ends])
    made = [
        Tried(choice, *end, answer.values, answer.error)
        for choice, end, answer in zip(choices, ends, answers, strict=True)
    ]
    judged = [analysis.judge(tried) for tried in made]
    best = int(np.argmin(np.nan_to_num([trial.chi2 for trial in judged], nan=np.inf)))
    # A step that is tried again keeps its number.
    trials = {(tried.choice, tried.point.tobytes()): tried for tried in (*state.trials, *made)}
    chosen = list(trials).index((choices[best], made[best].point.tobytes()))
    helm.decide(command, replace(state, choice=choices[best], trials=tuple(trials.values()), chosen=chosen))
    return judged
