"""Decisions on the super-Jacobian: which columns it has, for which data, and what failed in it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from knolls.steering.differencing import differenced
from knolls.steering.helm import Helm
from knolls.steering.state import Column, SteeringError, switchable
from knolls_solver.problem import Mask, Request


def prepare(helm: Helm) -> None:
    """Make sure that a step can be formed, short of derivatives that fail."""
    if fault := helm.analysis.fault:
        raise SteeringError(fault)
    complete(helm)


def complete(helm: Helm, extra: Mask | None = None, rows: Mask | None = None, central: bool = False) -> None:
    """Compute what the super-Jacobian lacks of the switched-in and `extra` parameters, and of `rows`."""
    state, names = helm.state, helm.names
    if not np.isfinite(state.calculated).any():
        raise SteeringError(f"{helm.analysis.fault}\n{state.error}".strip())
    on = state.switches.parameters
    wanted = (on if extra is None else on | extra) & switchable(helm.job).parameters
    covered = np.ones_like(state.switches.data) if state.covered is None else state.covered
    if rows is None:
        rows = covered | state.switches.data
    elif state.columns:
        rows = rows | covered
    outgrown = (rows & ~covered).any() or (central and not state.central)
    kept = {} if outgrown else dict(state.columns)
    lacking = sorted({*np.flatnonzero(wanted).tolist(), *state.columns} - kept.keys())
    if not lacking:
        return
    part, central = None if rows.all() else rows, central or state.central
    columns, noise, error = _columns(helm, lacking, part, central)

    words = ["jacobian", *names.describe(names.none()._replace(parameters=wanted & ~on))]
    if central:
        words.append("central")
    if part is not None:
        words += ["without", *names.describe(names.none()._replace(data=~part))]
    grown = replace(
        state, columns=kept | columns, covered=part, central=central, noise=noise, error=state.error or error
    )
    helm.decide(" ".join(words), grown)


def retry(helm: Helm) -> None:
    helm.journal.retry()
    state = helm.state
    answer = helm.evaluate(state.point)
    sound = np.isfinite(answer.values) & (True if state.covered is None else state.covered)
    columns = {j: column for j, column in state.columns.items() if np.isfinite(column.slopes[sound]).all()}
    mended = replace(state, calculated=answer.values, error=answer.error, columns=columns, verdict="")
    helm.decide("retry", mended)
    if state.columns:
        complete(helm)


def _columns(
    helm: Helm, wanted: Sequence[int], rows: Mask | None, central: bool
) -> tuple[dict[int, Column], float | None, str]:
    """Columns at this point, the model's noise, and its words if any of them failed."""
    state, evaluator = helm.state, helm.evaluator
    if helm.job.problem.analytic:
        (answer,) = evaluator.evaluate([Request(state.point, True)], rows)
        if answer.jacobian is not None:
            columns = {j: Column(slopes.copy(), 0.0) for j, slopes in enumerate(answer.jacobian.T)}
            return columns, state.noise, answer.error
    return differenced(helm, wanted, rows, central)
