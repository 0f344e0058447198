"""Chosen columns of the super-Jacobian, from the solver's differences run outside of any fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from knolls.steering.helm import Helm
from knolls.steering.state import Column, switchable
from knolls_solver.differences import Differences, Slopes
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Evaluation, Mask
from knolls_solver.stepping import Scales


def differenced(
    helm: Helm, wanted: Sequence[int], rows: Mask | None, central: bool, noise: float | None
) -> tuple[dict[int, Column], float | None, str]:
    """The columns at this point, the model's relative noise, and its words if any evaluation failed."""
    state = helm.state
    values = state.calculated if rows is None else np.where(rows, state.calculated, np.nan)
    columns = dict.fromkeys(wanted, Column(np.full(len(values), np.nan), 0.0))
    error = ""
    while wanted and (np.isfinite(values) & switchable(helm.job).data).any():
        objective = _objective(helm, wanted, np.isfinite(values))
        with np.errstate(all="ignore"):
            here = objective.point(state.point, Evaluation(values))
            scales, ledger = _scales(helm, objective, here, noise), Ledger(len(values))
            differences = Differences(objective, ledger, scales)
            taking = differences.take(here, differences.plan(state.point, central))
        slopes, fragile = _farmed(helm, taking, ledger, rows)
        assert slopes.blur is not None
        noise, error = scales.relative_noise, ledger.error or error
        for j, blur in zip(wanted, slopes.blur.tolist(), strict=True):
            columns[j] = Column(slopes.jacobian[:, j].copy(), blur)
        # The solver drops a whole column for one datum that fails. Here only that datum's entry is lost.
        if not (fragile & objective.included).any() or not (objective.included & ~fragile).any():
            break
        values = np.where(fragile, np.nan, values)
        wanted = [j for j in wanted if np.isnan(columns[j].slopes).all()]
    return columns, noise, error


def _farmed(helm: Helm, taking: Asking[Slopes], ledger: Ledger, rows: Mask | None) -> tuple[Slopes, Mask]:
    """Evaluate the rounds. The mask has the data that failed at a point where others did not."""
    fragile = np.zeros(len(helm.state.calculated), bool)
    while True:
        try:
            with np.errstate(all="ignore"):
                requests = next(taking).needed
        except StopIteration as end:
            return end.value, fragile
        for request, answer in zip(requests, helm.evaluator.evaluate(requests, rows), strict=True):
            ledger.add(request.point, answer)
            if (finite := np.isfinite(answer.values)).any():
                fragile |= ~finite


def _objective(helm: Helm, wanted: Sequence[int], calculated: Mask) -> Objective:
    """The wanted parameters alone, against the switched-in data that have a value; failing those, any."""
    problem = helm.job.problem
    fixed = np.ones(len(problem.start), bool)
    fixed[wanted] = False
    usable = calculated & switchable(helm.job).data
    included = usable & helm.state.switches.data
    included = included if included.any() else usable
    return Objective(replace(problem, fixed=fixed, constraints=(), priors=(), included=included))


def _scales(helm: Helm, objective: Objective, here: Point, noise: float | None) -> Scales:
    """What earlier Jacobians have shown of the model, so that a column seldom has to be taken twice."""
    scales = Scales(objective)
    if noise is None:
        return scales
    scales.relative_noise, scales.measured_at = noise, here.parameters
    latest = {j: column for decision in helm.log.in_force() for j, column in decision.state.columns.items()}
    norms = np.zeros(len(objective.free))
    for k, j in enumerate(objective.free.tolist()):
        if j in latest and latest[j].blur < 1:
            norms[k] = np.linalg.norm(np.nan_to_num(latest[j].slopes[objective.rows]) * objective.weights)
    scales.visit(here, norms)
    return scales
