"""Decisions on the super-Jacobian: which columns it has, for which data, and what failed in it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from knolls.steering.differencing import differenced
from knolls.steering.helm import Helm
from knolls.steering.state import Column, SteeringError, Switches, switchable
from knolls_solver.problem import Mask, Request


def prepare(helm: Helm) -> None:
    """Make sure that a step can be formed, short of derivatives that fail."""
    if fault := helm.analysis.fault:
        raise SteeringError(fault)
    complete(helm)


def complete(
    helm: Helm, extra: Switches | None = None, without: Mask | None = None, central: bool = False
) -> None:
    """Compute what the super-Jacobian lacks of the switched-in and the `extra` parameters and data."""
    state, names = helm.state, helm.names
    if not np.isfinite(state.calculated).any():
        raise SteeringError(f"{helm.analysis.fault}\n{state.error}".strip())
    extra = extra or names.none()
    on, had = state.switches.parameters, state.coverage
    wanted = (on | extra.parameters) & switchable(helm.job).parameters
    rows = helm.whole_tasks((had if without is None else had & ~without) | state.switches.data | extra.data)
    if not rows.any():
        raise SteeringError(helm.analysis.fault)
    kept = {} if central and not state.central else dict(state.columns)
    lacking = sorted({*np.flatnonzero(wanted).tolist(), *state.columns} - kept.keys())
    if not lacking and np.array_equal(rows, had):
        return

    central, noise, error = central or state.central, state.noise, state.error
    if kept and (added := rows & ~had).any():
        columns, noise, said = _columns(helm, sorted(kept), added, central, noise)
        for j, old in kept.items():
            kept[j] = Column(np.where(added, columns[j].slopes, old.slopes), max(old.blur, columns[j].blur))
        error = error or said
    covered = None if rows.all() else rows
    if lacking:
        columns, noise, said = _columns(helm, lacking, covered, central, noise)
        kept, error = kept | columns, error or said

    added_by_name = names.none()._replace(parameters=wanted & ~on, data=rows & ~had)
    words = ["jacobian", *names.describe(added_by_name), *["central"] * central]
    if (dropped := had & ~rows).any():
        words += ["without", *names.describe(names.none()._replace(data=dropped))]
    grown = replace(state, columns=kept, covered=covered, central=central, noise=noise, error=error)
    helm.decide(" ".join(words), grown)


def retry(helm: Helm) -> None:
    helm.journal.retry()
    state = helm.state
    answer = helm.evaluate(state.point)
    sound = np.isfinite(answer.values) & state.coverage
    columns = {j: column for j, column in state.columns.items() if np.isfinite(column.slopes[sound]).all()}
    mended = replace(state, calculated=answer.values, error=answer.error, columns=columns, verdict="")
    helm.decide("retry", mended)
    if state.columns:
        complete(helm)


def _columns(
    helm: Helm, wanted: Sequence[int], rows: Mask | None, central: bool, noise: float | None
) -> tuple[dict[int, Column], float | None, str]:
    """Columns at this point, the model's noise, and its words if any of them failed."""
    state, evaluator = helm.state, helm.evaluator
    if helm.job.problem.analytic:
        (answer,) = evaluator.evaluate([Request(state.point, True)], rows)
        if answer.jacobian is not None:
            columns = {j: Column(slopes.copy(), 0.0) for j, slopes in enumerate(answer.jacobian.T)}
            return columns, noise, answer.error
    return differenced(helm, wanted, rows, central, noise)
