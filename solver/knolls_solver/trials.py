"""One round of trial steps: the likeliest, and on idle workers others and the Jacobians that may follow."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from knolls_solver.differences import Stencil
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import length
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.objective import Point
from knolls_solver.problem import Request, Vector

_DARING = (3.0, 0.5, 0.15)
"""The radii of the last steps to be tried."""
_MEND = 0.1
"""The longest step back to a valley's floor, as a share of the trial that left it."""
_TRUST = 0.4
"""What such a step's promise counts for, beside a gain in hand."""


class Trial(NamedTuple):
    step: Vector
    """As the linear model gave it, before it was bent."""
    point: Vector
    damping: float


class Outcome(NamedTuple):
    trial: Trial
    there: Point
    stencil: Stencil | None
    """The points that were planned ahead for its Jacobian."""
    promise: float
    """chi2, or what `mend` should make of it."""
    mend: Vector | None = None
    """The short step back to the floor of the valley, if the trial has left that."""


def attempt(
    local: Local,
    first: Trial,
    others: Iterator[Trial],
    plan: Callable[[Trial], Stencil] | None,
    ledger: Ledger,
) -> Asking[list[Outcome]]:
    """Evaluate `first`, and as many of the others as cost no time."""
    objective, analytic = local.objective, local.objective.problem.analytic
    trials, stencils = [first], list[Stencil]()

    def spare(width: int) -> list[Request]:
        requests: list[Request] = []
        if plan is not None:
            stencils.append(plan(first))
            columns = stencils[0].requests
            # Of a Jacobian too large for this round, only the odd part saves any time.
            requests = columns[: len(columns) % width]
            while len(requests) + len(first.step) + 2 <= width and (trial := next(others, None)):
                trials.append(trial)
                stencil = plan(trial)
                requests.append(Request(trial.point))
                if len(requests) + len(more := stencil.requests) >= width:
                    break
                stencils.append(stencil)
                requests += more
        bare = list(islice(others, max(width - 1 - len(requests), 0)))
        trials.extend(bare)
        return requests + [Request(trial.point, analytic) for trial in bare]

    yield from ledger.fetch([Request(first.point, analytic)], spare)
    outcomes = []
    for k, trial in enumerate(trials):
        if trial.point in ledger:
            there = objective.point(trial.point, ledger[trial.point])
            outcomes.append(Outcome(trial, there, stencils[k] if k < len(stencils) else None, there.chi2))
    return outcomes


def assess(local: Local, outcome: Outcome) -> Outcome:
    """Find whether a short second step would make up for what a trial fell short of the linear model."""
    there, gain = outcome.there, local.linear.gain(outcome.trial.step)
    if not local.here.chi2 - 0.75 * gain < there.chi2 < np.inf or gain < SIGNIFICANT * local.flutter:
        return outcome
    promise, mend = _mended(local, outcome.trial, there, _MEND)
    if not promise < min(there.chi2 - 0.25 * gain, local.here.chi2 - 0.5 * gain):
        return outcome
    return outcome._replace(promise=promise, mend=mend)


def look(local: Local, steps: list[Vector], ledger: Ledger) -> Asking[list[Point]]:
    """The end of each step, evaluated in one round. A step that changes nothing ends at `local.here`."""
    objective, here = local.objective, local.here
    points = [objective.moved(here.parameters, step) for step in steps]
    new = {k: point for k, point in enumerate(points) if not np.array_equal(point, here.parameters)}
    yield from ledger.fetch([Request(point, objective.problem.analytic) for point in new.values()])
    return [objective.point(point, ledger[point]) if k in new else here for k, point in enumerate(points)]


def dare(local: Local, rough: bool, ledger: Ledger) -> Asking[Point | None]:
    """Where short steps fail, try long ones: across a gap in the model, or along a valley full of noise.

    If the model is `rough`, the point may be a higher one on the valley's wall.
    """
    linear, here = local.linear, local.here
    steps = {damping: local.step(damping) for damping in map(linear.damping_for, _DARING)}
    found = yield from look(local, list(steps.values()), ledger)
    for (damping, step), there in zip(steps.items(), found, strict=True):
        if there.chi2 < here.chi2 - SIGNIFICANT * local.flutter:
            return there
        if rough and here.chi2 + local.flutter < there.chi2 < np.inf:
            promise, _ = _mended(local, Trial(step, there.parameters, damping), there, 0.3)
            if promise - here.chi2 < 0.01 * (there.chi2 - here.chi2):
                return there
    return None


def _mended(local: Local, trial: Trial, there: Point, share: float) -> tuple[float, Vector]:
    """The step, at most `share` of the trial's, that undoes what the linear model missed; and its chi2."""
    linear, reduced, step = local.linear, local.reduced, trial.step
    pull = there.residuals @ local.design
    excess = linear.project(pull - (reduced.rotated - reduced.factor @ step) @ reduced.factor)
    excess[local.blurred] = 0
    damping = max(trial.damping, linear.damping_for(share * length(step / linear.scale), excess))
    mend = linear.step(damping, projections=excess)
    if local.objective.bounded:
        below, above = local.objective.room(there.parameters)
        if ((mend < below) | (mend > above)).any():
            return there.chi2, mend
    promise = there.chi2 - 2 * float(mend @ pull) + length(reduced.factor @ mend) ** 2
    return max(promise, local.here.chi2 - linear.gain(step)) + 1e-12 * there.chi2, mend


def choose(local: Local, outcomes: list[Outcome], waves: Callable[[Stencil | None], int]) -> Outcome:
    """The trial that gains most for the rounds that it costs; if none gains, the shortest."""
    if len(outcomes) == 1:
        return outcomes[0]

    def worth(outcome: Outcome) -> float:
        """By the logarithm of the factor by which it cut what the linear model could gain."""

        def progress(chi2: float) -> float:
            fall = max(local.here.chi2 - chi2, 0.0)
            gain = max(local.gain, fall, 1e-300)
            return -math.log1p(-fall / (gain + 1e-3 * min(chi2, gain) + 1e-15 * gain))

        best = max(progress(outcome.there.chi2), _TRUST * progress(outcome.promise))
        return best / (1 + waves(outcome.stencil))

    if lower := [outcome for outcome in outcomes if outcome.promise < local.here.chi2 - local.flutter]:
        return max(lower, key=worth)
    if local.linear.gain(outcomes[0].trial.step) < 3 * local.flutter:
        return outcomes[0]
    return min(outcomes, key=lambda outcome: length(outcome.trial.step / local.linear.scale))
