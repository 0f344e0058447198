"""The examples, from the command line."""

import json
import socket
import subprocess

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import least_squares
from support import free_address, knolls_json, run_knolls, started, wait_until

from knolls.job.load import load_job


def exact_virial_fit(folder):
    """Values, errors and chi2 from the same data, with the model at full precision."""
    temperatures, observed, sigma = np.loadtxt(
        folder / "virial.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)
    ).T

    def reduced(t):
        def integrand(x):
            return -np.expm1(-4 / t * (x**-12 - x**-6)) * x * x

        return quad(integrand, 1e-4, 1)[0] + quad(integrand, 1, np.inf)[0]

    def residuals(p):
        values = 2 * np.pi * 0.602214076 * p[1] ** 3 * np.array([reduced(t / p[0]) for t in temperatures])
        return (values - observed) / sigma

    fit = least_squares(residuals, [120, 3.4], jac="3-point", diff_step=1e-4)
    return fit.x, np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))), 2 * fit.cost


def fit_over_zeromq(folder, *arguments):
    """The worker starts elsewhere, and the model's files are gone from the disk before it does."""
    key, address, elsewhere = folder.parent / "key", free_address(), folder.parent / "elsewhere"
    elsewhere.mkdir()
    run_knolls("keygen", key)
    options = ["--workers", address, "--key", key, "--json"]
    with started("fit", *arguments, *options, cwd=folder, stdout=subprocess.PIPE) as master:
        wait_until(lambda: list(folder.glob("*-out/*")))
        for path in folder.iterdir():
            if path.is_file():
                path.unlink()
        with started(
            "worker", address, "--key", key, "--slots", 1, cwd=elsewhere, env={"TMPDIR": str(elsewhere)}
        ):
            output = master.communicate(timeout=200)[0]
    assert master.returncode == 0
    return json.loads(output)


def test_six_digits_and_narrow_fields_give_honest_errors_over_zeromq(example):
    folder = example("fortran")
    values, errors, chi2 = exact_virial_fit(folder)
    result = fit_over_zeromq(folder, "job.toml")
    found = result["parameters"].values()
    assert result["converged"] and result["chi2"] == pytest.approx(chi2, abs=0.02)
    assert np.abs(([q["value"] for q in found] - values) / errors).max() < 0.05
    assert [q["error"] for q in found] == pytest.approx(errors, rel=0.01)


def test_calcyj_over_zeromq(example):
    result = fit_over_zeromq(example("calcyj"), "rosenbrock.data", "--model", "calcyj.f")
    assert result["converged"]
    assert result["parameters"] == {
        "p1": pytest.approx({"value": 1, "error": 1}, rel=1e-5),
        "p2": pytest.approx({"value": 1, "error": 4.01**0.5}, rel=1e-5),
    }


def test_a_constrained_fit_outlives_a_stop_and_keeps_its_json_clean(example):
    folder = example("calcyj")
    data, source = folder / "rosenbrock.data", folder / "calcyj.f"
    data.write_text(
        data.read_text().replace("0, 3*", "1, 3*").replace("-1.5", " 0.4").replace(" 1.5", " 0.6")
    )
    stop = """      DATA NCALL /0/
      NCALL = NCALL + 1
      PRINT *, 'CALLED'
      IF (NCALL .EQ. 10) STOP 'WORN OUT'
      ZFNERR = .FALSE.
"""
    source.write_text(source.read_text().replace("      ZFNERR = .FALSE.\n", stop))
    result = knolls_json("fit", data, "--model", source, "--differences", "--workers", 0)
    assert result["parameters"]["p1"]["value"] == pytest.approx(0.618796, abs=1e-4)
    report = (folder / "rosenbrock-out" / "report.txt").read_text()
    assert all(
        part in report
        for part in ("WORN OUT", "super-Jacobian", "Covariance", "across valley", "p1 + p2 = 1")
    )


def test_a_data_file_is_steered(example):
    script = "jacobian\nstep lambda=3.161\ntry\naccept\n"
    result = knolls_json("steer", example("calcyj") / "rosenbrock.data", "--workers", 0, input=script)
    assert [q["value"] for q in result["parameters"].values()] == pytest.approx([-1.25267, 1.50729], abs=1e-5)
    assert result["chi2"] == pytest.approx(5.4577, abs=1e-4)


def test_check_shows_what_was_written_and_read(example):
    job = example("fortran") / "job.toml"
    job.write_text(job.read_text().replace("value = 3.0", "value = 3.123456789"))
    text = run_knolls("check", job, "--workers", 1).stdout
    assert "2 |    100.03.123457  12" in text and "One evaluation took" in text
    assert "2 evaluations in 2 tasks" in text

    result = knolls_json("check", job, "--workers", 0)
    assert result["ok"] and result["seconds"] > 0
    assert result["parameters"]["sigma"]["written"] == 3.123457
    assert result["round"]["seconds"] == pytest.approx(2 * result["seconds"])
    # At T = epsilon / k, B is -2.5381 times that of hard spheres.
    assert result["data"][0]["calculated"] == pytest.approx(-2.5381 * 1.261274 * 3.123457**3, rel=1e-4)


def test_check_reports_a_failed_run_with_its_host(example, failed):
    job = example("fortran") / "job.toml"
    job.write_text(job.read_text().replace("value = 3.0, min = 1", "value = -3.0"))
    said = run_knolls("check", job, "--workers", 1, status=2).stderr
    assert all(
        part in said for part in ("exit status 1", "must be positive", socket.gethostname(), str(failed))
    )


def test_the_python_twin_of_the_calcyj_example(example, evaluator):
    folder = example("calcyj")
    values = [
        evaluator(load_job(folder / "rosenbrock.data", model=m))().values
        for m in ("calcyj.f", "model.py:predict")
    ]
    assert [list(each) for each in values] == [[-1.5, 7.5]] * 2


def test_a_data_job_takes_its_timeout_from_a_flag(example):
    folder = example("calcyj")
    (folder / "model.py").write_text("import time\ndef predict(p, data):\n    time.sleep(600)\n")
    arguments = "--model", f"{folder / 'model.py'}:predict", "--timeout", 0.2, "--workers", 1
    assert "timeout of 0.2 s" in run_knolls("fit", folder / "rosenbrock.data", *arguments, status=2).stderr
