import csv
from dataclasses import replace

import numpy as np
import pytest
from support import strict_json

from knolls.driver import drive
from knolls.evaluator import Evaluator
from knolls.job.load import load_job
from knolls.report.folder import check_out, write_report
from knolls.report.listing import listing
from knolls.report.plots import MAX_POINTS, thinned
from knolls.report.rows import Rows
from knolls.report.summary import summary
from knolls_models.errors import InputError
from knolls_solver.solver import Solver

FORMULA = "a * exp(-t / tau) + background"


@pytest.fixture
def fitted(decay, pool):
    def fit(*changes, files=None):
        job = load_job(decay(*changes, files=files, job="formula.toml"))
        return job, drive(Solver(job.problem), Evaluator(job.model, pool))

    return fit


def line_of(text, start):
    return next(line for line in text.splitlines() if line.startswith(start))


def test_parameters_without_an_ordinary_error_are_named(fitted):
    more = "b = 1.0\nc = { value = 1, fixed = true }\nd = 0.5\nbackground = { value = 0, max = 0.1 }"
    job, solution = fitted(
        (FORMULA, "a * b * c * exp(-t / tau / d) + background"),
        ("background = 0.0", more),
        ("", '[fit]\nconstraints = ["d = 1"]'),
    )
    text = summary(job, solution)
    notes = {
        "a ": "undetermined",
        "b ": "undetermined",
        "c ": "fixed",
        "d ": "constrained",
        "back": "at a bound",
    }
    assert all(line_of(text, start).endswith(note) for start, note in notes.items()), text
    assert "+-" in line_of(text, "tau") and "improbably large" in text


def test_the_listing_is_labelled_and_text_stays_text(fitted, tmp_path):
    rows = "name,kind,t,y\n=1+1,$\\x{$,0,9\nfirst,$\\x{$,1,5\nsecond,b,2,3\nthird,b,3,2.1\n\u6e29,b,4,1.4\n"
    job, solution = fitted(
        ('sigma = "dy"', 'group = "kind"'), ("min = 0", "prior = [1.5, 1]"), files={"decay.csv": rows}
    )
    document, _ = write_report(job, solution, tmp_path / "out", ["exit status 3\n  on node7"])
    report = (tmp_path / "out/report.txt").read_text(encoding="utf-8")
    for words in (
        "Covariance",
        "Correlations",
        "95 % from",
        "prior tau",
        "on node7",
        "scatter of the residuals",
    ):
        assert words in report
    assert float(line_of(report, "2 first").split()[2]) == pytest.approx(
        np.exp(-1 / solution.values[1]), rel=1e-4
    )
    assert float(line_of(report, "2    first").split()[4]) == pytest.approx(solution.calculated[1])
    with (tmp_path / "out/residuals.csv").open(encoding="utf-8") as stream:
        assert next(csv.DictReader(stream))["label"] == "'=1+1"
    assert document["failures"] and (tmp_path / "out/fit.png").exists()


def test_a_solution_with_gaps_is_reported(fitted, tmp_path):
    job, solution = fitted()
    (tmp_path / "jacobian.csv").write_text("from an earlier fit")
    included = np.arange(21) > 0
    gap = np.where(included, 1, np.nan)
    unknown = {"errors": np.full(3, np.nan), "covariance": np.full((3, 3), np.nan), "jacobian": None}
    solution = replace(
        solution, calculated=solution.calculated * gap, residuals=solution.residuals * gap, **unknown
    )
    write_report(replace(job, problem=replace(job.problem, included=included)), solution, tmp_path)
    assert strict_json((tmp_path / "result.json").read_text())["parameters"]["a"]["error"] is None
    assert "excluded" in (tmp_path / "report.txt").read_text() and not (tmp_path / "jacobian.csv").exists()


def test_a_big_problem_has_a_short_listing(fitted):
    t = np.linspace(0, 1, 1500)
    y = np.cos(7 * t) + (np.arange(1500) == 776)
    job, solution = fitted(
        (FORMULA, "+".join(f"c{k} * cos({k} * pi * t)" for k in range(75))),
        (
            "a = 5.0\ntau = { value = 1.0, min = 0 }\nbackground = 0.0",
            "\n".join(f"c{k} = 1" for k in range(75)),
        ),
        ('"dy"', "0.1"),
        files={"decay.csv": "t,y\n" + "".join(f"{a},{b}\n" for a, b in zip(t, y, strict=True))},
    )
    text = listing(job, solution, Rows.of(job, solution))
    assert len(text.splitlines()) < 300 and "Strongest correlations" in text and line_of(text, "777 ")


def test_thinning_keeps_the_extremes():
    y = np.zeros(10 * MAX_POINTS + 3)
    y[[12345, -1]] = 5, -5
    kept = thinned(y)
    assert len(kept) <= MAX_POINTS and {12345, len(y) - 1} <= set(kept) and kept.max() < len(y)


def test_an_output_folder_may_not_touch_the_inputs(decay, tmp_path):
    files = {"report.txt": "read by the model", "tables/a.dat": ""}
    path = decay(("[model]", '[model]\nfiles = ["report.txt", "tables"]'), files=files)
    (tmp_path / "link").symlink_to(path.parent)
    for out in (tmp_path / "link", path.parent / "tables/out"):
        with pytest.raises(InputError, match="--out"):
            check_out(load_job(path), out)
    check_out(load_job(path), path.parent / "out")
