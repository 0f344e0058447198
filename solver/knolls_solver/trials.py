"""One round of trial steps: the likeliest, and on idle workers others and the Jacobians that may follow."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from knolls_solver.differences import Stencil
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.local import Local
from knolls_solver.objective import Point
from knolls_solver.problem import Request, Vector


class Trial(NamedTuple):
    step: Vector
    """As the linear model gave it, before it was bent."""
    point: Vector
    damping: float


class Outcome(NamedTuple):
    trial: Trial
    there: Point
    stencil: Stencil | None
    """The points that were evaluated ahead for its Jacobian."""


def attempt(
    local: Local,
    first: Trial,
    others: Iterator[Trial],
    plan: Callable[[Trial], Stencil] | None,
    ledger: Ledger,
) -> Asking[Outcome]:
    """The trial that gains most for the rounds that it costs; if none gains, the shortest."""
    objective, analytic = local.objective, local.objective.problem.analytic
    trials, stencils, widths = [first], list[Stencil](), [1]

    def spare(width: int) -> list[Request]:
        widths.append(width)
        requests: list[Request] = []
        if plan is not None:
            stencils.append(plan(first))
            columns = stencils[0].requests
            # Of a Jacobian too large for this round, only the odd part saves any time.
            requests = columns[: len(columns) % width]
            while len(requests) + len(columns) + 2 <= width and (trial := next(others, None)):
                trials.append(trial)
                stencils.append(plan(trial))
                requests += [Request(trial.point), *stencils[-1].requests]
        bare = list(islice(others, max(width - 1 - len(requests), 0)))
        trials.extend(bare)
        return requests + [Request(trial.point, analytic) for trial in bare]

    yield from ledger.fetch([Request(first.point, analytic)], spare)
    outcomes = [
        Outcome(trial, objective.point(trial.point, ledger[trial.point]), next(iter(stencils[k:]), None))
        for k, trial in enumerate(trials)
        if trial.point in ledger
    ]
    if len(outcomes) == 1:
        return outcomes[0]

    def worth(outcome: Outcome) -> float:
        missing = 0
        if outcome.stencil is not None:
            missing = sum(request.point not in ledger for request in outcome.stencil.requests)
        elif stencils:
            missing = len(stencils[0].requests)
        return progress(local, outcome.there) / (1 + math.ceil(missing / widths[-1]))

    lower = [outcome for outcome in outcomes if outcome.there.chi2 < local.here.chi2 - local.flutter]
    if lower:
        return max(lower, key=worth)
    if local.linear.gain(first.step) < 3 * local.flutter:
        return outcomes[0]
    return min(outcomes, key=lambda outcome: float(np.linalg.norm(outcome.trial.step / local.linear.scale)))


def progress(local: Local, there: Point) -> float:
    """The logarithm of the factor by which a step cut what the linear model could gain."""
    fall = local.here.chi2 - there.chi2
    gain = max(local.gain, fall, 1e-300)
    return -math.log1p(-max(fall, 0.0) / (gain + 1e-3 * min(there.chi2, gain) + 1e-15 * gain))
