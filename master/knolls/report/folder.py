"""The output folder of a fit."""

import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from knolls.job.definition import Job
from knolls.journal import FILE_NAME as JOURNAL
from knolls.output import write_csv, write_json, write_text
from knolls.report.document import document
from knolls.report.listing import MAX_JACOBIAN_CSV, listing
from knolls.report.plots import plot_all
from knolls.report.rows import Rows, varied
from knolls.report.summary import summary
from knolls_models.errors import InputError
from knolls_models.paths import same_file
from knolls_solver.solution import Solution

PLOTS = ("fit.png", "residuals.png", "correlations.png")
ROBUST_PLOTS = ("robust.png", "density.png")
FILES = ("report.txt", "result.json", "residuals.csv", "jacobian.csv", *PLOTS, *ROBUST_PLOTS)


def check_out(job: Job, out: Path) -> None:
    """Refuse a folder where the output would replace the user's files, or be shipped with the model."""
    for given in dict.fromkeys([job.path, *job.inputs]):
        if given.is_dir() and out.resolve().is_relative_to(given.resolve()):
            raise InputError.at(out, None, f"this is inside the model's {given}. Choose another --out.")
        if os.path.basename(os.path.realpath(given)).casefold() in FILES or given.name.casefold() in FILES:
            for name in FILES:
                if same_file(out / name, given):
                    raise InputError.at(
                        given, None, "the output would replace this input. Choose another --out."
                    )
    if not (out / JOURNAL).exists() and not _earlier(out):
        for name in FILES:
            if os.path.lexists(out / name) and (job.robust or name not in ROBUST_PLOTS):
                cause = "no fit wrote this file, and the output would replace it"
                raise InputError.at(out / name, None, f"{cause}. Move it, or choose another --out.")


def _earlier(out: Path) -> dict[str, Any]:
    """The result of the last fit in a folder; empty if there was none."""
    try:
        result = json.loads((out / "result.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return result if isinstance(result, dict) and {"version", "converged", "rounds"} <= result.keys() else {}


def write_report(
    job: Job, solution: Solution, out: Path, failures: Sequence[str] = (), *, plots: bool = True
) -> tuple[dict[str, Any], str]:
    """Write every file, the most important first. Returns the JSON document and the summary."""
    rows = Rows.of(job, solution)
    result, text = document(job, solution, failures), summary(job, solution)
    body = listing(job, solution, rows, failures)
    if job.robust:
        from knolls.robust import report

        result |= report.document(job, solution)
        text += "\n\n" + report.summary(job, solution)
        body += "\n\n" + report.listing(job, solution)
    # No plot of an earlier fit may stay beside this one's report.
    stale = [name for name in ROBUST_PLOTS if (out / name).exists() and "outliers" in _earlier(out)]
    for name in (*PLOTS, *stale):
        (out / name).unlink(missing_ok=True)
    write_json(out / "result.json", result)
    write_text(out / "report.txt", f"{text}\n\n{body}\n")
    _write_residuals(job, rows, out / "residuals.csv")
    _write_jacobian(solution, rows, out / "jacobian.csv")
    if plots:
        _write_plots(job, solution, rows, out)
    if failures:
        text += "\nSome evaluations failed; report.txt shows how."
    return result, f"{text}\n\nThe report is in {out}"


def _write_plots(job: Job, solution: Solution, rows: Rows, out: Path) -> None:
    try:
        # Matplotlib warns of each letter that its font lacks.
        with warnings.catch_warnings(action="ignore"):
            plot_all(job, solution, rows, out)
            if job.robust:
                from knolls.robust.plots import write_plots

                write_plots(job, solution, out)
    except (ValueError, OverflowError, RuntimeError) as error:
        warnings.warn(f"the plots cannot be drawn ({error}).", stacklevel=1)
    except KeyboardInterrupt:
        warnings.warn("interrupted; the report is whole, but some plots are missing.", stacklevel=1)


def _write_residuals(job: Job, rows: Rows, path: Path) -> None:
    columns: list[tuple[str, Any]] = [("row", rows.numbers.tolist())]
    columns += [
        (name, cells) for name, cells in (("label", rows.labels), ("group", job.groups)) if len(cells)
    ]
    results = {
        "observed": rows.observed,
        "sigma": rows.sigma,
        "calculated": rows.calculated,
        "residual": rows.residuals,
        "weighted_residual": rows.weighted,
    }
    taken = {"row", "label", "group", "outlier", "included", *results}
    columns += [(name, job.columns[name].tolist()) for name in job.x if name not in taken]
    columns += [(name, values.tolist()) for name, values in results.items() if values is not None]
    if job.robust:
        columns.append(("outlier", rows.outlying.astype(int).tolist()))
    if not rows.included.all():
        columns.append(("included", rows.included.astype(int).tolist()))
    write_csv(path, [name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))


def _write_jacobian(solution: Solution, rows: Rows, path: Path) -> None:
    free = varied(solution)
    if solution.jacobian is None or len(rows.observed) * len(free) > MAX_JACOBIAN_CSV:
        path.unlink(missing_ok=True)
        return
    lines = zip(rows.numbers.tolist(), solution.jacobian[:, free].tolist(), strict=True)
    write_csv(path, ["row", *(solution.names[k] for k in free)], ([row, *line] for row, line in lines))
