"""The robust part of a fit's report: its keys in result.json, its summary, and the lists of points."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from knolls.job.definition import Job
from knolls.output import text_table
from knolls.report.rows import Rows
from knolls_solver.robust import gaussian
from knolls_solver.robust.losses import LOSSES
from knolls_solver.robust.options import OPTIONS
from knolls_solver.robust.outcome import Details, Limits, RobustSolution
from knolls_solver.solution import Solution

TITLES = {
    "dls": "density of least squares",
    "lts": "reweighted least trimmed squares",
    "huber": "Huber's loss",
    "cauchy": "Cauchy's loss",
}
MAX_LISTED = 1000
_MAX_SUMMARISED = 10


def details_of(solution: Solution) -> Details:
    assert isinstance(solution, RobustSolution)
    return solution.robust


def document(job: Job, solution: Solution) -> dict[str, Any]:
    details, rows = details_of(solution), Rows.of(job, solution)
    options = details.options
    robust: dict[str, Any] = {
        "method": options.method,
        "options": {name: getattr(options, name) for name in OPTIONS[options.method] if name != "method"},
        "close": int(rows.fitted.sum()),
        "width": details.width,
        "scatter": details.scatter,
        "sigma_scale": details.noise,
    }
    if details.section4_errors is not None:
        robust |= {
            "indefinite": details.indefinite,
            "density": details.layers[details.best].density,
            "subsets": {
                key: [getattr(layer, key) for layer in details.layers] for key in ("size", "width", "density")
            },
            "section4_errors": {
                name: error if error > 0 else None
                for name, error in zip(solution.names, details.section4_errors, strict=True)
            },
        }
    if limits := details.monte_carlo:
        entries = zip(limits.errors, limits.limits68.T, limits.limits95.T, strict=True)
        robust["monte_carlo"] = {
            "replicates": limits.replicates,
            "failed": limits.failed,
            "parameters": {
                name: {"error": error if error > 0 else None, "limits68": inner, "limits95": outer}
                for name, (error, inner, outer) in zip(solution.names, entries, strict=True)
            },
        }
    return {"outliers": rows.numbers[rows.outlying], "robust": robust}


def summary(job: Job, solution: Solution) -> str:
    details, rows = details_of(solution), Rows.of(job, solution)
    method = details.options.method
    title = f"Robust fit: {method} ({TITLES[method]})."
    if math.isnan(details.width):
        return f"{title} It stopped before the outliers were known, and has no errors."
    distant = _ranges(rows.numbers[rows.outlying].tolist())
    shown = ", ".join(distant[:_MAX_SUMMARISED]) + ", ..." * (len(distant) > _MAX_SUMMARISED)
    count = f"{rows.fitted.sum()} points are close and {rows.outlying.sum()} distant"
    summed = "has the method's weights" if method in LOSSES else "is over the close points alone"
    lines = [
        f"{title} The sum of squares {summed}.",
        f"{count}{f' (rows {shown})' * bool(shown)}.",
        *_remarks(job, details, rows),
    ]
    text = "\n".join(textwrap.fill(line, 100) for line in lines)
    return f"{text}\n\n{_monte_carlo(solution, details.monte_carlo)}" if details.monte_carlo else text


def listing(job: Job, solution: Solution) -> str:
    details, rows = details_of(solution), Rows.of(job, solution)
    if math.isnan(details.width):
        return ""
    blocks = [
        _row_list("Close points", rows.numbers[rows.fitted].tolist()),
        _row_list("Distant points", rows.numbers[rows.outlying].tolist()),
    ]
    if rows.outlying.any():
        blocks.append(_distant_table(rows, details))
    if details.section4_errors is not None:
        pairs = zip(solution.names, solution.errors, details.section4_errors, strict=True)
        lines = [[name, f"{ours:.3g}", f"{rough:.3g}"] for name, ours, rough in pairs if ours > 0]
        remark = "Standard errors, beside the rough ones of section 4 of the DLS paper, which are too small"
        blocks += [f"{remark}\n{text_table(['parameter', 'error', 'section 4'], lines)}"] * bool(lines)
    return "\n\n".join(blocks)


def _remarks(job: Job, details: Details, rows: Rows) -> Iterator[str]:
    weighted = job.problem.sigma is not None
    unit = " sigma" * weighted
    if details.scatter == 0:
        yield "The close points lie on the fit, as far as the measurement resolves them."
        if math.isnan(details.noise):
            yield 'For errors, give sigma, or robust = { method = "dls", resolution = ... }.'
        else:
            origin = "resolution" if details.indefinite else "rounding of the data's last digit"
            yield f"The errors follow from the {'given sigmas' if weighted else origin}."
        return
    yield f"The close points lie within {details.width:.4g}{unit}; the noise is {details.scatter:.4g}{unit}."
    if not weighted:
        yield "The errors follow from that noise, and allow for the choice of points."
    elif details.noise == 1:
        yield "The errors follow from the given sigmas, and allow for the choice of points."
    else:
        yield "The errors follow from that noise, not from the size of the given sigmas."
    if details.options.method == "dls":
        tails = 1 - gaussian.share(gaussian.width_for(details.options.k))
        yield f"DLS calls the tails of the noise distant too: about {100 * tails:.0f} % of clean data."
        yield "It starts from the plain fit. If outliers may have captured that, compare with --robust lts."
    elif details.options.method in LOSSES and _one_sided(details, rows):
        yield (
            "The distant points still pull the fit to their side, by about its errors or more, which the "
            "errors do not include. Use dls or lts."
        )
    if (likeness := _likeness(rows)) is not None:
        yield (
            f"Neighbouring close points deviate together (correlation {likeness:.2f}). The errors assume "
            "independent noise, and are too small if the model misses a trend or the data were smoothed."
        )
    if 2 * rows.fitted.sum() < rows.included.sum():
        yield "Most points are distant. Check in robust.png that the fit follows the ones that you meant."


def _likeness(rows: Rows) -> float | None:
    """The correlation between the residuals of successive close points, if it matters and is no accident."""
    close = rows.weighted[rows.fitted]
    correlation = float(close[1:] @ close[:-1] / (close @ close)) if close.any() else 0.0
    return correlation if correlation > max(0.3, 3 / math.sqrt(max(len(close), 1))) else None


def _one_sided(details: Details, rows: Rows) -> bool:
    """Whether the net pull of the distant points is as large as the random pull of all the others."""
    pulls = details.weights * np.nan_to_num(rows.weighted, posinf=0, neginf=0)
    return bool(abs(pulls[rows.outlying].sum()) > np.linalg.norm(pulls[rows.fitted]))


def _monte_carlo(solution: Solution, limits: Limits) -> str:
    lines = [
        [
            name,
            f"{error:.3g}",
            *(" to ".join(_to_error(end, error) for end in ends) for ends in (inner, outer)),
        ]
        for name, error, inner, outer in zip(
            solution.names, limits.errors, limits.limits68.T, limits.limits95.T, strict=True
        )
        if error > 0
    ]
    failed = f" ({limits.failed} more did not converge)" * bool(limits.failed)
    table = text_table(["parameter", "error", "68 % limits", "95 % limits"], lines)
    return f"Monte Carlo limits from {limits.replicates} simulated data sets{failed}\n{table}"


def _to_error(value: float, error: float) -> str:
    """A value down to the second digit of its error."""
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    return f"{value:.{min(max(digits, 1), 17)}g}"


def _row_list(title: str, numbers: Sequence[int]) -> str:
    ranges = _ranges(numbers)
    more = ", ... (residuals.csv marks them all)" * (len(ranges) > 10 * MAX_LISTED)
    body = textwrap.fill(", ".join(ranges[: 10 * MAX_LISTED]) + more, 100, break_on_hyphens=False)
    return f"{title} ({len(numbers)}), by data row\n{body or 'none'}"


def _distant_table(rows: Rows, details: Details) -> str:
    distant = np.flatnonzero(rows.outlying)
    shown = distant[np.argsort(-np.abs(rows.weighted[distant]), kind="stable")][:MAX_LISTED]
    lines = [
        [
            str(rows.numbers[k]),
            rows.labels[k] if rows.labels else "",
            f"{rows.observed[k]:.8g}",
            f"{rows.calculated[k]:.8g}",
            f"{rows.weighted[k] / details.scatter:.2f}" if details.scatter > 0 else "",
            f"{details.weights[k]:.3g}",
        ]
        for k in shown
    ]
    title = f"The {len(shown)} farthest of them" if len(shown) < len(distant) else "From the farthest inwards"
    header = ["row", "", "observed", "calculated", "residual / noise", "weight"]
    return f"{title}\n{text_table(header, lines, left=2)}"


def _ranges(numbers: Sequence[int]) -> list[str]:
    """1, 2, 3, 7 as 1-3, 7."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return [f"{first}-{last}" if last > first else str(first) for first, last in runs]
