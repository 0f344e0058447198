"""knolls init and knolls fit, as users run them."""

import csv
import shutil
import signal
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from support import ROOT, free_address, knolls_json, run_knolls, started, strict_json, wait_until


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setenv("KNOLLS_NO_PLOTS", "1")


def values(result, key="value"):
    return [quantity[key] for quantity in result["parameters"].values()]


def test_the_decay_example_agrees_with_scipy(tmp_path):
    run_knolls("init", "decay", cwd=tmp_path)
    t, y, dy = np.loadtxt(tmp_path / "decay/decay.csv", delimiter=",", skiprows=1).T
    best, covariance = curve_fit(lambda t, a, tau, c: a * np.exp(-t / tau) + c, t, y, [5, 1, 0], dy, True)
    out = tmp_path / "decay/job-out"
    printed = run_knolls(
        "fit", "decay/job.toml", "--workers", 2, cwd=tmp_path, env={"KNOLLS_NO_PLOTS": ""}
    ).stdout
    formula = knolls_json("fit", "decay/formula.toml", "--workers", 0, "--out", "other", cwd=tmp_path)
    assert formula == strict_json((tmp_path / "other/result.json").read_text())
    for result in (strict_json((out / "result.json").read_text()), formula):
        assert result["converged"] and result["dof"] == 18 and "outliers" not in result
        assert_allclose(values(result), best, rtol=1e-5)
        assert_allclose(values(result, "error"), np.sqrt(np.diag(covariance)), rtol=1e-4)
    assert "2.006(45)" in printed and "2.006(45)" in (out / "report.txt").read_text()
    with (out / "residuals.csv").open() as stream:
        weighted = np.array([float(row["weighted_residual"]) for row in csv.DictReader(stream)])
    assert_allclose(weighted, (y - best[0] * np.exp(-t / best[1]) - best[2]) / dy, atol=1e-3)
    for name in ("fit", "residuals", "correlations"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert not list((tmp_path / "other").glob("*.png"))


def test_outliers_are_rows_of_the_file(decay):
    lines = (ROOT / "examples/decay/decay.csv").read_text().splitlines()
    lines[4], lines[9] = "1.5,,0.1", "4.0,9.0,0.1"
    path = decay(("", 'select = "t > 0"\n[fit]\nrobust = "lts"'), files={"decay.csv": "\n".join(lines)})
    result = knolls_json("fit", path, "--robust", "huber", "--workers", 0)
    assert result["outliers"] == [9] and result["robust"]["method"] == "huber"
    assert values(result)[1] == pytest.approx(2, abs=0.15)


def test_a_spent_budget_gives_a_report_and_status_1(decay):
    path = decay(("", "[fit]\nmax_evaluations = 500"))
    result = knolls_json("fit", path, "--max-evaluations", 6, "--workers", 0, status=1)
    assert not result["converged"] and result["evaluations"] <= 6
    assert "NOT CONVERGED" in (path.parent / "job-out/report.txt").read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_report_of_the_best_point(decay, tmp_path, number):
    model = (
        "import time, pathlib\ndef predict(p, data):\n    if abs(p['tau'] - 2.006) < 0.003:\n"
        f"        pathlib.Path({str(tmp_path / 'stuck')!r}).touch()\n        time.sleep(200)\n"
        "    return p['a'] * 2.718 ** (-data['t'] / p['tau']) + p['background']"
    )
    path = decay(files={"model.py": model})
    with started("fit", path, "--workers", "1", "--json", stdout=subprocess.PIPE) as process:
        wait_until((tmp_path / "stuck").exists)
        process.send_signal(number)
        result = strict_json(process.communicate(timeout=100)[0])
    assert process.returncode == 1 and not result["converged"] and values(result) != [5, 1, 0]
    assert "Interrupted" in (path.parent / "job-out/report.txt").read_text()


def test_a_model_that_cannot_start_shows_its_own_error(decay):
    path = decay(files={"model.py": "table = open('decay.csv')\ndef predict(p, data): ..."})
    assert "[model] files" in run_knolls("fit", path, "--workers", 1, status=2).stderr


def test_an_input_is_never_replaced(decay):
    rows = "t,y,dy\n0,3,1\n1,2,1\n2,1,1\n"
    path = decay(("decay.csv", "residuals.csv"), files={"residuals.csv": rows})
    assert "--out" in run_knolls("fit", path, "--out", path.parent, status=2).stderr
    assert (path.parent / "residuals.csv").read_text() == rows


def test_init_lists_suggests_and_never_overwrites(tmp_path):
    assert "argon" in run_knolls("init").stdout
    assert 'Did you mean "argon"' in run_knolls("init", "argo", tmp_path, status=2).stderr
    (tmp_path / "model.py").write_text("mine")
    assert "model.py" in run_knolls("init", "decay", tmp_path, status=2).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.py", "mine")]


def test_a_file_that_no_fit_wrote_is_kept(decay):
    path = decay(files={"fit.png": "mine", "density.png": "mine"})
    arguments = ("fit", path, "--workers", 0, "--out", path.parent)
    assert "fit.png: no fit wrote this" in run_knolls(*arguments, status=2).stderr
    (path.parent / "fit.png").rename(path.parent / "my.png")
    run_knolls(*arguments)
    (path.parent / "journal.knolls").unlink()
    run_knolls(*arguments)
    assert (path.parent / "density.png").read_text() == "mine"


def test_a_model_and_its_files_reach_a_worker_that_cannot_see_them(decay, tmp_path):
    model = "from shape import curve\ndef predict(p, data): return curve(p, data['t']) + p['background']"
    shape = "import numpy as np\nbase = np.loadtxt('e.dat')\n"
    shape += "def curve(p, t): return p['a'] / base ** (t / p['tau'])"
    path = decay(files={"model.py": model, "shape.py": shape, "e.dat": repr(np.e)})
    address, key, out = free_address(), tmp_path / "key", tmp_path / "out"
    run_knolls("keygen", key)
    arguments = ("fit", path, "--workers", address, "--key", key, "--out", out, "--json")
    with started(*arguments, stdout=subprocess.PIPE) as master:
        wait_until((out / "journal.knolls").exists)
        shutil.rmtree(path.parent)
        with started("worker", address, "--key", key, "--slots", 1, cwd=tmp_path):
            result = strict_json(master.communicate(timeout=100)[0])
    assert result["converged"] and values(result)[1] == pytest.approx(2.006, abs=0.001)
