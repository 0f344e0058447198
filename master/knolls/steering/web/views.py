"""A steered fit as the JSON that the page draws. These keys are the page's own, and change with it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from knolls.steering.analysis import Analysis
from knolls.steering.helm import Helm
from knolls.steering.names import quoted
from knolls.steering.state import Choice

_MOST_AXES = 12
_MOST_DECISIONS = 300


def job(helm: Helm) -> dict[str, Any]:
    names, job = helm.names, helm.job
    group_of = np.full(len(names.data), -1)
    for number, members in enumerate(names.groups.values()):
        group_of[members] = number
    numeric = [
        name
        for name, column in job.columns.items()
        if column.dtype.kind in "fiu" and name != job.y and np.isfinite(column).any()
    ]
    axes = sorted(numeric, key=lambda name: name not in job.x)[:_MOST_AXES]
    return {
        "title": job.title or job.path.name,
        "parameters": [
            {"name": name, "word": quoted(f"parameter:{name}"), "quoted": quoted(name)}
            for name in names.parameters
        ],
        "constraints": names.constraints,
        "groups": [{"name": name, "word": quoted(f"group:{name}")} for name in names.groups],
        "labels": names.data,
        "rows": names.rows.tolist(),
        "groupOf": group_of.tolist(),
        "observed": _numbers(job.problem.observed),
        "weighted": job.problem.sigma is not None,
        "axes": [{"name": name, "values": _numbers(job.columns[name])} for name in axes],
        "x": job.x[0] if len(job.x) == 1 else None,
    }


def state(helm: Helm) -> dict[str, Any]:
    revision, analysis, history = helm.log.revision, helm.analysis, helm.log.in_force()
    state, result = analysis.state, analysis.solution
    free = np.flatnonzero(state.switches.parameters)
    trials = analysis.trials
    return {
        "revision": revision,
        "chi2": _numbers(result.chi2),
        "dof": result.dof,
        "converged": result.converged,
        "message": result.message,
        "obstacle": analysis.obstacle,
        "modelError": state.error,
        "missing": state.missing,
        "values": _numbers(state.point),
        "limits": _numbers(result.limits95),
        "undetermined": [] if state.missing else result.undetermined,
        "atBounds": result.active_bounds,
        "on": {kind: mask.astype(int).tolist() for kind, mask in state.switches._asdict().items()},
        "misses": _numbers(analysis.misses),
        "failed": np.flatnonzero(state.failed).tolist(),
        "calculated": _numbers(state.calculated),
        "residuals": _numbers(analysis.residuals),
        "groups": [{**group._asdict(), "chi2": _numbers(group.chi2)} for group in analysis.groups],
        "correlation": None
        if analysis.obstacle
        else _numbers(result.correlation[np.ix_(free, free)].round(4)),
        "covariance": None if analysis.obstacle else _numbers(result.covariance[np.ix_(free, free)]),
        "choice": state.choice and _choice(state.choice),
        "trials": [
            {
                "choice": _choice(trial.choice),
                "predicted": _numbers(trial.predicted),
                "chi2": _numbers(trial.chi2),
                "ratio": _numbers(trial.ratio),
                "outcome": trial.outcome,
                "error": trial.error,
            }
            for trial in trials
        ],
        "chosen": state.chosen,
        "decisions": [[n, d.command[:200], _numbers(d.chi2)] for n, d in enumerate(history)][
            -_MOST_DECISIONS:
        ],
        "trace": _numbers(helm.log.trace()),
        "canRedo": helm.log.can_redo,
        "canRecall": helm.log.earlier is not None and len(history) == 1,
    }


def step(analysis: Analysis, choice: Choice) -> dict[str, Any]:
    """With the trial that ended where this step does, if there is one."""
    step, trials = analysis.step(choice), analysis.trials
    trial = next((n for n, trial in enumerate(trials) if np.array_equal(trial.values, step.values)), None)
    numbers = ("values", "changes", "limits95", "chi2", "variance", "length", "condition", "residuals")
    by_direction = ("singular_values", "components", "gains", "chi2_by_direction")
    return {
        **{name: _numbers(getattr(step, name)) for name in (*numbers, *by_direction)},
        "vectors": _numbers(step.vectors.round(4)),
        "mainly": [step.mainly(j) for j in range(len(step.singular_values))],
        "rank": step.rank,
        "resolved": step.resolved.tolist(),
        "atBounds": step.at_bounds,
        "trial": trial,
        "tried": None if trial is None else _numbers(trials[trial].residuals),
    }


def _choice(choice: Choice) -> dict[str, Any]:
    return {**choice._asdict(), "text": str(choice)}


def _numbers(values: ArrayLike) -> Any:
    """Plain numbers, with None for what is not finite."""
    array = np.asarray(values, dtype=float)
    if not array.ndim:
        return float(array) if math.isfinite(array) else None
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
