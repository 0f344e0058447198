"""The body of report.txt: labelled tables, cut to what can be read when a problem is big."""

from collections.abc import Iterator, Sequence

import numpy as np

from knolls.job.definition import Job
from knolls.output import text_table
from knolls.report.rows import Rows, grouped, varied
from knolls_solver.problem import Constraint, Matrix
from knolls_solver.solution import Solution

MAX_ROWS = 1000
LARGEST = 50
"""How many of the largest residuals, or strongest correlations, stand for a table that is too long."""
MAX_ENTRIES = 5000
MAX_JACOBIAN_CSV = 1_000_000
BLOCK = 6
"""Columns of a matrix side by side."""


def listing(job: Job, solution: Solution, rows: Rows, failures: Sequence[str] = ()) -> str:
    sections = [
        ("Failed evaluations", "\n\n".join(failure.strip() for failure in failures)),
        ("Parameters", _parameters(job, solution)),
        ("Constraints and priors", "\n".join(_conditions(job, solution))),
        ("Groups of data", _groups(job, rows)),
        *_matrices(solution),
        ("Singular values of the weighted and scaled Jacobian", _singular_values(solution)),
        ("Observed and calculated values; residual = observed - calculated", _data(job, rows)),
        ("Jacobian (super-Jacobian): d calculated / d parameter, unweighted", _jacobian(solution, rows)),
        ("Progress", _history(solution)),
    ]
    return "\n\n".join(f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections if body)


def _number(value: float, digits: int = 8) -> str:
    return f"{value + 0.0:.{digits}g}" if np.isfinite(value) else "-"


def _parameters(job: Job, solution: Solution) -> str:
    problem, values = job.problem, solution.values
    limits = np.where(solution.limits95 > 0, solution.limits95, np.nan)
    columns = {
        "start": (problem.start, 10),
        "value": (values, 12),
        "standard error": (np.where(solution.errors > 0, solution.errors, np.nan), 4),
        "95 % from": (np.clip(values - limits, problem.lower, np.inf), 10),
        "95 % to": (np.clip(values + limits, -np.inf, problem.upper), 10),
    }
    for name, bound in (("min", problem.lower), ("max", problem.upper)):
        if bound is not None and np.isfinite(bound).any():
            columns[name] = (bound, 8)
    lines = (
        [name, *(_number(column[k], digits) for column, digits in columns.values())]
        for k, name in enumerate(solution.names)
    )
    return text_table(["parameter", *columns], lines)


def _conditions(job: Job, solution: Solution) -> Iterator[str]:
    yield from (_equation(constraint, solution.names) for constraint in job.problem.constraints)
    yield from (f"{_equation(spare, solution.names)}  (switched off)" for spare in job.spare_constraints)
    for k, value, sigma in job.problem.priors:
        pull = (value - solution.values[k]) / sigma
        yield f"prior {solution.names[k]} = {value:.10g} +- {sigma:g}, weighted residual {pull:.3g}"


def _equation(constraint: Constraint, names: Sequence[str]) -> str:
    coefficients, target, label = constraint
    terms = " ".join(f"{c:+g} {name}" for c, name in zip(coefficients, names, strict=True) if c)
    equation = f"{terms.removeprefix('+')} = {target:.10g}"
    return label if "=" in label else f"{label}: {equation}" if label else equation


def _groups(job: Job, rows: Rows) -> str:
    groups, fitted = grouped(job), rows.fitted
    if not 1 < len(groups) <= MAX_ROWS:
        return ""
    lines = []
    for name, members in groups.items():
        squares = rows.weighted[members[fitted[members]]] ** 2
        rms = np.sqrt(squares.mean()) if len(squares) else np.nan
        lines.append([name, str(len(squares)), _number(squares.sum(), 6), _number(rms, 3)])
    return text_table(["group", "fitted data", "chi2", "rms weighted residual"], lines)


def _matrices(solution: Solution) -> list[tuple[str, str]]:
    free = varied(solution)
    names = [solution.names[k] for k in free]
    correlation = solution.correlation[np.ix_(free, free)]
    if not np.isfinite(correlation).any():
        return []
    if len(free) ** 2 <= MAX_ENTRIES:
        return [
            ("Correlations", _matrix(correlation, "", names, names, ".4f")),
            ("Covariance", _matrix(solution.covariance[np.ix_(free, free)], "", names, names, ".5e")),
        ]
    first, second = np.triu_indices(len(free), 1)
    strongest = np.argsort(-np.nan_to_num(np.abs(correlation[first, second])), kind="stable")[:LARGEST]
    pairs = zip(first[strongest], second[strongest], strict=True)
    lines = ([names[i], names[j], f"{correlation[i, j]:.4f}"] for i, j in pairs)
    table = text_table(["parameter", "with", "correlation"], lines, left=2)
    return [("Strongest correlations", f"result.json has all of them, and the covariance.\n{table}")]


def _matrix(matrix: Matrix, corner: str, down: Sequence[str], across: Sequence[str], form: str) -> str:
    blocks = []
    for start in range(0, len(across), BLOCK):
        lines = (
            [label, *(format(x + 0.0, form) if np.isfinite(x) else "-" for x in line[start : start + BLOCK])]
            for label, line in zip(down, matrix, strict=True)
        )
        blocks.append(text_table([corner, *across[start : start + BLOCK]], lines))
    return "\n\n".join(blocks)


def _singular_values(solution: Solution) -> str:
    shown = [_number(value, 5) for value in solution.singular_values]
    return "\n".join("  ".join(shown[start : start + 8]) for start in range(0, len(shown), 8))


def _data(job: Job, rows: Rows) -> str:
    shown, note = np.arange(len(rows.observed)), ""
    if len(shown) > MAX_ROWS:
        note = f"The {LARGEST} largest weighted residuals of {len(shown)}; residuals.csv has all.\n"
        shown = np.sort(np.argsort(-np.nan_to_num(np.abs(rows.weighted)) * rows.included)[:LARGEST])
    texts = {"label": rows.labels, "group": job.groups}
    numbers = {
        "observed": (rows.observed, 10),
        "sigma": (rows.sigma, 5),
        "calculated": (rows.calculated, 10),
        "residual": (rows.residuals, 5),
        "weighted residual": (rows.weighted, 4),
        "its square": (rows.weighted**2, 4),
    }
    columns = {"row": [str(number) for number in rows.numbers[shown]]}
    columns |= {name: [cells[k] for k in shown.tolist()] for name, cells in texts.items() if len(cells)}
    left = len(columns)
    for name, (values, digits) in numbers.items():
        if values is not None:
            columns[name] = [_number(value, digits) for value in values[shown]]
    columns[""] = [
        "excluded" if not rows.included[k] else "outlier" if rows.outlying[k] else "" for k in shown
    ]
    return note + text_table(list(columns), zip(*columns.values(), strict=True), left)


def _jacobian(solution: Solution, rows: Rows) -> str:
    free = varied(solution)
    entries = len(rows.observed) * len(free)
    if solution.jacobian is None or not free:
        return "None was calculated at these values."
    if entries > MAX_JACOBIAN_CSV:
        return f"Its {entries:,} entries are too many to write."
    if entries > MAX_ENTRIES or len(rows.observed) > MAX_ROWS:
        return "It is in jacobian.csv."
    labels = [f"{number} {rows.labels[k] if rows.labels else ''}" for k, number in enumerate(rows.numbers)]
    return _matrix(solution.jacobian[:, free], "row", labels, [solution.names[k] for k in free], ".5e")


def _history(solution: Solution) -> str:
    history = solution.history
    better = [step for k, step in enumerate(history) if k == 0 or step.chi2 != history[k - 1].chi2]
    lines = [[str(step.round), str(step.evaluations), _number(step.chi2, 10)] for step in better]
    if len(lines) > LARGEST:
        lines[LARGEST // 2 : -LARGEST // 2] = [["..."] * 3]
    return text_table(["round", "evaluations", "chi2"], lines, left=0) if lines else ""
