"""A steered fit as text for a terminal."""

import math
import shutil
from collections.abc import Callable, Sequence

import numpy as np

from knolls.output import text_table
from knolls.steering.helm import Helm
from knolls.steering.state import Choice, SteeringError
from knolls.steering.step import Step
from knolls_solver.problem import Indices, Mask, Matrix

_MOST_ROWS = 40
"""The data that a table lists unasked."""


def status(helm: Helm) -> str:
    state, result = helm.state, helm.result
    sizes = zip(state.switches, ("parameters", "data", "constraints"), strict=True)
    counts = ", ".join(f"{on.sum()} of {len(on)} {what}" for on, what in sizes if len(on))
    variance = _number(result.chi2 / result.dof if result.dof > 0 else math.nan)
    figures = f"chi2 {_number(result.chi2, 8)}   dof {result.dof}   variance {variance}"
    lines = [f"{figures}   evaluations {result.evaluations}", f"In: {counts}. {result.message}"]
    return "\n".join(lines + [f"The model said: {state.error}"] * bool(state.error and state.failed.any()))


def standing(helm: Helm) -> str:
    return "\n\n".join(filter(None, [_parameters(helm), _constraints(helm), status(helm)]))


def after_jacobian(helm: Helm) -> str:
    state = helm.state
    lines = [f"Super-Jacobian: {state.coverage.sum()} data by {len(state.columns)} parameters."]
    if not helm.analysis.obstacle:
        step = helm.analysis.step(Choice())
        lines += [f"Singular values (scaling 1): {'  '.join(_number(s, 5) for s in step.singular_values)}"]
        lines += [_rank(step)]
    return "\n".join([*lines, "", status(helm)])


def proposal(helm: Helm, step: Step) -> str:
    rows = [
        [
            name,
            _number(helm.state.point[j], 10),
            _number(step.values[j], 10),
            _number(step.changes[j], 4),
            _number(step.limits95[j], 3),
            "at a bound" * (name in step.at_bounds),
        ]
        for j, name in enumerate(helm.names.parameters)
        if helm.state.switches.parameters[j]
    ]
    return "\n\n".join(
        [
            f"Step with {step.choice}. {_rank(step)}",
            _directions(helm, step),
            text_table(["parameter", "now", "proposed", "change", "95 % limit", ""], rows),
            f"chi2 {_number(helm.analysis.chi2, 8)} -> predicted {_number(step.chi2, 8)}   "
            f"predicted variance {_number(step.variance)}   length {_number(step.length, 4)}",
        ]
    )


def trials(helm: Helm) -> str:
    if not helm.analysis.trials:
        return "No step has been tried from this point."
    rows = [
        [
            f"{n}{'*' * (n - 1 == helm.state.chosen)}",
            str(trial.choice),
            _number(trial.predicted, 8),
            _number(trial.chi2, 8),
            _number(trial.ratio, 3),
            trial.outcome,
        ]
        for n, trial in enumerate(helm.analysis.trials, 1)
    ]
    table = text_table(["trial", "step", "predicted chi2", "actual chi2", "gain ratio", ""], rows, left=2)
    errors = [f"Trial {n}: {trial.error}" for n, trial in enumerate(helm.analysis.trials, 1) if trial.error]
    taken = "" if helm.state.chosen is None else f" `accept` takes trial {helm.state.chosen + 1}."
    return "\n".join([table, *errors, "", f"chi2 here is {_number(helm.analysis.chi2, 8)}.{taken}"])


def _step(helm: Helm) -> Step:
    return helm.analysis.step(helm.state.choice or Choice())


def _rank(step: Step) -> str:
    return f"Rank {step.rank} of {len(step.singular_values)}, condition {_number(step.condition, 4)}."


def _parameters(helm: Helm) -> str:
    result, state = helm.result, helm.state
    notes = {
        **dict.fromkeys(result.active_bounds, "at a bound"),
        **dict.fromkeys(() if state.missing else result.undetermined, "undetermined"),
    }
    rows = [
        [
            name,
            "in" if on else "out",
            _number(value, 12),
            *(_number(e or math.nan, 3) for e in errors),
            notes.get(name, ""),
        ]
        for name, on, value, *errors in zip(
            helm.names.parameters,
            state.switches.parameters,
            state.point,
            result.errors,
            result.limits95,
            strict=True,
        )
    ]
    return text_table(["parameter", "", "value", "error", "95 % limit", ""], rows, left=2)


def _constraints(helm: Helm) -> str:
    parts = zip(helm.names.constraints, helm.state.switches.constraints, helm.analysis.misses, strict=True)
    rows = [[label, "in" if on else "out", _number(miss, 4)] for label, on, miss in parts]
    return text_table(["constraint", "", "missed by"], rows, left=2) if rows else ""


def _groups(helm: Helm) -> str:
    rows = [
        [group.name, f"{group.included} of {group.size}", str(group.failed), _number(group.chi2)]
        for group in helm.analysis.groups
    ]
    return text_table(["group", "in", "failed", "chi2"], rows) if rows else "The data have no groups."


def _directions(helm: Helm, step: Step) -> str:
    lengths = np.hypot.accumulate(np.abs(step.components))
    rows = [
        [
            str(j + 1),
            _number(value, 5),
            _number(step.components[j], 4),
            _number(lengths[j], 4),
            _number(step.gains[j], 5),
            _number(step.chi2_by_direction[j]),
            step.mainly(j),
        ]
        for j, value in enumerate(step.singular_values)
    ]
    return text_table(["k", "singular value", "step", "length", "gain", "chi2 after", "mainly"], rows)


def _by_direction(helm: Helm, corner: str, pick: Callable[[Step], Matrix], digits: int) -> str:
    free = np.flatnonzero(helm.state.switches.parameters)
    matrix = pick(_step(helm))[free]
    if not matrix.size:
        return "The constraints leave no direction free."
    return _matrix(corner, [helm.names.parameters[j] for j in free], _numbered(matrix), matrix, digits)


def _square(helm: Helm, what: str) -> str:
    if obstacle := helm.analysis.obstacle:
        raise SteeringError(obstacle)
    free = np.flatnonzero(helm.state.switches.parameters)
    names = [helm.names.parameters[j] for j in free]
    return _matrix(what, names, names, getattr(helm.result, what)[np.ix_(free, free)], 4)


def _history(helm: Helm) -> str:
    rows = [[str(n), d.command[:70], _number(d.chi2, 8)] for n, d in enumerate(helm.log.in_force())]
    return text_table(["", "decision", "chi2"], rows, left=2)


def _workers(helm: Helm) -> str:
    rows = [[w.name, str(w.slots), str(w.busy), str(w.done), w.note] for w in helm.pool.status().workers]
    return text_table(["worker", "slots", "busy", "done", ""], rows)


def _listed(helm: Helm, chosen: Mask | None) -> tuple[Indices, str]:
    """The chosen data; unasked, the failed ones and those that fit worst."""
    if chosen is not None:
        return np.flatnonzero(chosen), ""
    badness = np.where(helm.state.failed, np.inf, np.nan_to_num(np.abs(helm.analysis.residuals)))
    note = f"\nThese {_MOST_ROWS} of {len(badness)} data fit worst. Add names, or `data` for all."
    return np.sort(np.argsort(-badness, kind="stable")[:_MOST_ROWS]), note * (len(badness) > _MOST_ROWS)


def _data(helm: Helm, chosen: Mask | None) -> str:
    state, analysis, names = helm.state, helm.analysis, helm.names
    columns = {"observed": (helm.job.problem.observed, 8), "calculated": (state.calculated, 8)}
    if helm.job.problem.sigma is not None:
        columns["sigma"] = (helm.job.problem.sigma, 3)
    columns["residual"] = (analysis.residuals, 4)
    if state.choice and not analysis.obstacle:
        columns["predicted"] = (_step(helm).residuals, 4)
    if state.chosen is not None:
        columns["tried"] = (helm.analysis.trials[state.chosen].residuals, 4)
    listed, note = _listed(helm, chosen)
    failed = state.failed
    rows = [
        [str(names.rows[i]), names.data[i], "in" if state.switches.data[i] else "out"]
        + [_number(values[i], digits) for values, digits in columns.values()]
        + ["failed" if failed[i] else ""]
        for i in listed
    ]
    return text_table(["row", "datum", "", *columns, ""], rows, left=3) + note


def _left(helm: Helm, chosen: Mask | None) -> str:
    listed, note = _listed(helm, chosen)
    matrix = _step(helm).left_vectors[listed]
    return _matrix("datum \\ k", [helm.names.data[i] for i in listed], _numbered(matrix), matrix, 4) + note


def _jacobian(helm: Helm, chosen: Mask | None) -> str:
    columns = sorted(helm.state.columns)
    if not columns:
        raise SteeringError("There is no Jacobian at this point. `jacobian` computes it.")
    listed, note = _listed(helm, chosen)
    labels, names = [helm.names.data[i] for i in listed], [helm.names.parameters[j] for j in columns]
    return _matrix("datum", labels, names, helm.state.jacobian[listed][:, columns], 6) + note


def _numbered(matrix: Matrix) -> list[str]:
    return [str(k + 1) for k in range(matrix.shape[1])]


def _matrix(corner: str, rows: Sequence[str], columns: Sequence[str], matrix: Matrix, digits: int) -> str:
    """In as many blocks as the terminal's width asks for."""
    room = shutil.get_terminal_size().columns - max(map(len, [corner, *rows]))
    count = max(1, room // (2 + max([digits + 6, *map(len, columns)])))
    return "\n\n".join(
        text_table(
            [corner, *columns[at : at + count]],
            (
                [name, *(_number(v, digits) for v in line[at : at + count])]
                for name, line in zip(rows, matrix, strict=True)
            ),
        )
        for at in range(0, len(columns), count)
    )


def _number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


PLAIN_VIEWS: dict[str, Callable[[Helm], str]] = {
    "parameters": _parameters,
    "constraints": lambda helm: _constraints(helm) or "The job has no constraints.",
    "groups": _groups,
    "step": lambda helm: proposal(helm, _step(helm)),
    "vectors": lambda helm: _by_direction(helm, "parameter \\ k", lambda step: step.vectors, 4),
    "changes": lambda helm: _by_direction(helm, "change \\ k", lambda step: step.changes_by_direction, 4),
    "trials": trials,
    "covariance": lambda helm: _square(helm, "covariance"),
    "correlations": lambda helm: _square(helm, "correlation"),
    "history": _history,
    "workers": _workers,
}
DATA_VIEWS = {"data": _data, "residuals": _data, "left": _left, "jacobian": _jacobian}
VIEWS = [*PLAIN_VIEWS, *DATA_VIEWS]
