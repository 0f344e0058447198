"""Robust fits as users run them: job files, flags, reports, and Monte Carlo limits on workers."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import knolls_json, run_knolls, strict_json

import knolls
from knolls_models.errors import InputError, InputWarning

X = np.arange(30.0)
Y = 1 + 2 * X + np.random.default_rng(3).normal(0, 0.1, 30)
Y[[9, 21]] += 15, -30
QUICK = ("--workers", 0, "--no-plots")


def line(p):
    return p[0] + p[1] * X


@pytest.fixture
def job(tmp_path):
    def write(robust, y=Y, data=""):
        (tmp_path / "d.csv").write_text("x,y\n" + "".join(f"{a},{b}\n" for a, b in zip(X, y, strict=True)))
        (tmp_path / "job.toml").write_text(
            f'[fit]\nrobust = {robust}\n[model]\nformula = "polynomial(x, a, b)"\n'
            f'[parameters]\na = 1\nb = 1\n[data]\nfile = "d.csv"\nobserved = "y"\n{data}'
        )
        return tmp_path / "job.toml"

    return write


def test_the_planck_example_recovers_its_temperature(tmp_path):
    run_knolls("init", "planck", tmp_path)
    result = knolls_json("fit", tmp_path / "job.toml", "--workers", 0, "--out", out := tmp_path / "out")
    temperature = result["parameters"]["T"]
    assert abs(temperature["value"] - 8200) < 2 * temperature["error"] < 10
    report = (out / "report.txt").read_text()
    assert f"Close points ({result['robust']['close']})" in report
    assert f"Distant points ({len(result['outliers'])})" in report
    assert "deviate together" not in report
    for name in ("robust.png", "density.png"):
        assert (out / name).read_bytes().startswith(b"\x89PNG")


def test_outliers_keep_the_files_row_numbers(job, tmp_path):
    gapped = [*Y[:5], "", *Y[6:]]
    result = knolls_json("fit", job('"dls"', gapped, 'select = "x > 1"'), "--robust", "LTS", *QUICK)
    assert result["robust"]["method"] == "lts"
    assert {10, 22} <= {*result["outliers"]} and len(result["outliers"]) < 6
    with (tmp_path / "job-out/residuals.csv").open() as stream:
        assert [int(row["row"]) for row in csv.DictReader(stream)][:4] == [3, 4, 5, 7]


def test_a_wrong_option_is_named_with_its_line(job):
    done = run_knolls("fit", job('{ method = "dls", k = 3 }'), *QUICK, status=2)
    assert "job.toml, line 2" in done.stderr and "at least 2 and below 3" in done.stderr


def test_a_trend_among_the_close_points_is_named(job):
    done = run_knolls("fit", job('"lts"', Y + np.sin(X / 2)), *QUICK)
    assert "Neighbouring close points deviate together" in done.stdout


def test_monte_carlo_limits_do_not_depend_on_the_workers(job, tmp_path):
    path = job('{ method = "dls", monte_carlo = 40 }')
    farmed = knolls_json("fit", path, "--workers", 2, "--width", 1, "--no-plots")
    assert farmed == knolls_json("fit", path, *QUICK, "--out", tmp_path / "here")
    limits = farmed["robust"]["monte_carlo"]
    assert (limits["replicates"], limits["failed"]) == (40, 0)
    for name, truth in (("a", 1), ("b", 2)):
        found, simulated = farmed["parameters"][name], limits["parameters"][name]
        assert simulated["error"] == pytest.approx(found["error"], rel=0.5)
        assert simulated["limits95"][0] < min(truth, found["value"])
        assert simulated["limits95"][1] > max(truth, found["value"])
    assert strict_json((tmp_path / "here/result.json").read_text()) == farmed


def test_python_has_the_same_methods_and_limits():
    options = {"method": "lts", "starts": 30, "monte_carlo": 40}
    with ThreadPoolExecutor(2) as threads:
        result = knolls.fit(line, [1, 1], Y, robust=options, workers=threads)
    assert result.converged and {9, 21} <= {*result.outliers}
    assert result.robust.monte_carlo.errors == pytest.approx(result.errors, rel=0.5)
    with pytest.raises(InputError, match="one of dls, lts, huber, cauchy"):
        knolls.fit(line, [1, 1], Y, robust="ransac")


def test_there_are_no_limits_without_a_noise():
    with pytest.warns(InputWarning, match="no Monte Carlo limits: the noise is unknown"):
        result = knolls.fit(
            line, [1, 1], line([1, 2]) + 9 * (X == 4), robust={"method": "dls", "monte_carlo": 40}
        )
    assert result.outliers == (4,) and result.robust.monte_carlo is None
