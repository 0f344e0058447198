"""Automatic cycles: the solver of `knolls fit`, taking over from the steered state and handing it back."""

from dataclasses import replace

import numpy as np

from knolls.driver import INTERRUPTED, drive
from knolls.steering.analysis import Analysis, Trial
from knolls.steering.helm import Helm
from knolls.steering.state import Choice, Column, State, SteeringError, exact
from knolls_solver.problem import Evaluation, Mask
from knolls_solver.rules import Fletcher
from knolls_solver.solution import Solution
from knolls_solver.solver import Solver

RULES = ("default", "fletcher")


def auto(helm: Helm, cycles: int, rule: str, lam: float | None, width: int | None) -> str:
    if cycles < 1 or (width is not None and width < 1):
        raise SteeringError("The number of cycles, and the width, must be 1 or more.")
    if rule not in RULES:
        raise SteeringError(f'There is no rule "{rule}". Choose default or fletcher.')
    if lam is not None and rule != "fletcher":
        raise SteeringError("Only Fletcher's rule starts from a lambda. Add fletcher, or leave lambda out.")
    if fault := helm.analysis.fault:
        raise SteeringError(fault)
    state, job = helm.state, helm.job
    command, fletcher = f"auto {cycles}", None
    if rule == "fletcher":
        fletcher = _fletcher(state, state.choice if lam is None else Choice(lam).checked())
        command += " fletcher" if lam is None else f" fletcher lambda={exact(lam)}"

    width = width or helm.width()
    known = Evaluation(state.calculated, None if state.missing else state.jacobian, state.error)
    solver = Solver(
        state.problem(job), replace(job.settings, max_iterations=cycles), rule=fletcher, known=known
    )
    rows = helm.whole_tasks(state.coverage | state.switches.data)
    helm.cycles, helm.evaluator.rows = solver.history, rows
    try:
        end = drive(solver, helm.evaluator, width=width, max_time=job.max_time, resumable=False)
        trace = helm.reached
    finally:
        helm.cycles, helm.evaluator.rows = (), None
    helm.interrupted = end.message.startswith(INTERRUPTED)

    damping = (fletcher.damping, fletcher.cutoff) if fletcher else None
    # No command repeats an interruption or a time-out, so a script goes straight to where those ended.
    timed = helm.interrupted or (job.max_time and not end.converged)
    replay = (
        f"{helm.names.setting(state.point, end.values)}  # {command}" if timed else f"{command} width={width}"
    )
    helm.decide(command, replace(_state_at(helm, end, rows), damping=damping), replay, trace)
    return f"{solver.iterations} of {cycles} cycles done. {end.message}"


def damping_after(analysis: Analysis, trial: Trial) -> tuple[float, float] | None:
    """What Fletcher's rule learns from a step that was accepted by hand."""
    if analysis.obstacle or not np.isfinite(trial.chi2):
        return analysis.state.damping
    rule, directions = _fletcher(analysis.state, trial.choice), analysis.directions(1)
    step = (trial.values - directions.objective.start)[directions.objective.free]
    with np.errstate(all="ignore"):
        rule.update(directions.linear, step, analysis.chi2 - trial.chi2)
    return rule.damping, rule.cutoff


def _fletcher(state: State, choice: Choice | None) -> Fletcher:
    """Fletcher's rule as earlier steps left it. Its lambda is that of scaling 1."""
    rule = Fletcher(*state.damping or ())
    if choice and choice.scaling == 1:
        rule.damping = choice.lam
    return rule


def _state_at(helm: Helm, end: Solution, rows: Mask) -> State:
    """Where cycles on these `rows` ended. The other data are calculated there, unless that is interrupted."""
    answer = Evaluation(end.calculated)
    if not rows.all() and not helm.interrupted:
        try:
            answer = helm.evaluate(end.values)
        except KeyboardInterrupt:
            helm.interrupted = True
    moved = helm.moved(end.values, answer)
    if end.jacobian is not None and end.blur is not None:
        free = np.flatnonzero(moved.switches.parameters).tolist()
        columns = {j: Column(end.jacobian[:, j].copy(), float(end.blur[j])) for j in free}
        kept = moved.columns if np.array_equal(moved.coverage, rows) else {}
        moved = replace(moved, columns={**kept, **columns}, covered=None if rows.all() else rows)
    return replace(moved, verdict=end.message if end.converged else "")
