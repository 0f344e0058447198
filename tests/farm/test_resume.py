"""A master that is stopped, in any way, resumes and repeats nothing."""

import functools
import os
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
from rig import GATE, X, Y, decay, evaluate, is_gone
from support import knolls_json, run_knolls, started, strict_json, wait_until

import knolls
from knolls.batch import run_batch
from knolls.farm.executors import Executed
from knolls.journal import Journal
from knolls_models.fingerprint import fingerprint
from knolls_protocol.recipe import Recipe

MODEL = """
import os, time, numpy as np

def predict(p, data):
    with open(LOG, "a+") as log:
        log.seek(0)
        if len(log.readlines()) >= int(os.environ.get("STALL_AFTER", 10**9)):
            open(LOG + ".stalled" + str(os.getpid()), "w").close()
            time.sleep(600)
        log.write(f"{list(p.values())}\\n")
    return p["a"] * np.exp(-data["x"] / p["tau"]) + p["c"]
"""
JOB = """
[model]
python = "model.py:predict"
[parameters]
a = 1.0
tau = 1.0
c = 0.0
[data]
file = "data.csv"
observed = "y"
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "model.py").write_text(f"LOG = {str(tmp_path / 'calls')!r}\n{MODEL}")
    np.savetxt(tmp_path / "data.csv", np.c_[X, Y], delimiter=",", header="x,y", comments="")
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def calls(job):
    return Counter((job.parent / "calls").read_text().splitlines())


def test_a_killed_and_then_terminated_master_resumes_on_other_workers(job):
    whole = knolls_json("fit", job, "--workers", 0, "--width", 2, "--out", job.parent / "undisturbed")
    expected = calls(job)
    (job.parent / "calls").unlink()

    def stalled():
        return [int(path.name.partition("stalled")[2]) for path in job.parent.glob("calls.stalled*")]

    with started("fit", job, "--workers", 1, "--width", 2, env={"STALL_AFTER": "3"}) as master:
        wait_until(stalled)
        assert "in use by another knolls master" in run_knolls("fit", job, status=2).stderr
        master.kill()
        wait_until(lambda: all(map(is_gone, stalled())))
    (draft := job.parent / "job-out/.result.json.0123456789ab.draft").touch()
    options = {"env": {"STALL_AFTER": "9"}, "stdout": subprocess.PIPE}
    with started("fit", job, "--workers", 1, "--width", 2, "--json", **options) as master:
        wait_until(lambda: len(stalled()) == 2)
        # As a queue does it, process by process; and with the echo that `timeout` adds.
        for member in [*master.children(recursive=True)[::-1], master, master]:
            with suppress(psutil.NoSuchProcess):
                member.terminate()
        partial = strict_json(master.communicate()[0])
        assert (master.returncode, partial["converged"]) == (1, False)
        assert "best point so far" in partial["message"]
    wait_until(lambda: all(map(is_gone, stalled())))
    assert not draft.exists()
    assert knolls_json("fit", job, "--workers", 2) == whole
    assert calls(job) == expected
    assert max(expected.values()) == 1


@pytest.mark.parametrize("redirection", ["2>&{pipe}", "2>/dev/full", "<&- >&- 2>&-"])
def test_a_fit_outlives_its_terminal_and_its_log(job, redirection):
    model = job.with_name("model.py")
    model.write_text(model.read_text().replace("    return", "    print('\\u00c5')\n    return"))
    job.write_text('title = "\\u00c5"\n' + JOB)
    unread, pipe = os.pipe()
    os.close(unread)
    shell = "bash", "-c", f'"$@" {redirection.format(pipe=pipe)}', "bash"
    run_knolls("fit", job, "--workers", 1, prefix=shell, pass_fds=[pipe], env={"PYTHONIOENCODING": "ascii"})
    os.close(pipe)
    assert strict_json((job.parent / "job-out/result.json").read_text())["converged"]


class Counting:
    """A model that counts its own calls, and can be interrupted through a file."""

    def __init__(self, folder, scale=1.0):
        self.stop, self.scale, self.points = folder / "stop", scale, []

    def __call__(self, p):
        if self.stop.exists() and len(self.points) == int(self.stop.read_text()):
            raise KeyboardInterrupt
        self.points.append(tuple(p))
        return self.scale * decay(p)


@pytest.mark.parametrize("stop", [2, 5, 13])
def test_python_resumes_at_the_width_that_it_began_with(tmp_path, stop):
    whole = knolls.fit(decay, [1, 1, 0], Y)
    model = Counting(tmp_path)
    model.stop.write_text(str(stop))
    assert not knolls.fit(model, [1, 1, 0], Y, journal=tmp_path / "j").converged
    model.stop.unlink()
    resumed = knolls.fit(model, [1, 1, 0], Y, journal=tmp_path / "j")
    assert resumed.values.tolist() == whole.values.tolist()
    assert len(model.points) == len(set(model.points)) == whole.evaluations


def test_new_weights_reuse_results_and_a_new_model_does_not(tmp_path):
    def first_points(scale=1.0, observed=Y, sigma=1.0):
        model = Counting(tmp_path, scale)
        knolls.fit(model, [1, 1, 0], observed, sigma, journal=tmp_path)
        return model.points[:1]

    assert first_points() == [(1, 1, 0)]
    assert first_points() == []
    assert first_points(observed=Y + 0.1, sigma=X + 1) != [(1, 1, 0)]
    assert first_points(scale=2.0) == [(1, 1, 0)]


@pytest.mark.parametrize("scale", [1.0, 2.0])
def test_a_models_own_changes_keep_its_results_and_its_users_do_not(tmp_path, scale):
    model = Counting(tmp_path)
    with knolls.InteractiveFit(model, [1, 1, 0], Y, journal=tmp_path / "j"):
        model.scale = scale
    knolls.fit(model, [1, 1, 0], Y, journal=tmp_path / "j", max_evaluations=4)
    assert model.points.count((1, 1, 0)) == scale


def test_a_pool_runs_the_model_as_it_is_now_under_an_old_fingerprint(tmp_path, monkeypatch):
    with knolls.Pool(1) as pool:

        def fit(model, journal):
            return knolls.fit(model, [1], [6], 1, workers=pool, journal=tmp_path / journal, fingerprint="v1")

        with pytest.raises(knolls.ModelError):
            fit(lambda p: p.misspelt, "one")
        assert fit(lambda p: 2 * p, "one").values == pytest.approx([3])
        assert fit(lambda p: 3 * p, "two").values == pytest.approx([2])
        (tmp_path / "factor").write_text("2")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("FACTOR", "6")
        moved = fit(lambda p: p * np.loadtxt("factor") * float(os.environ["FACTOR"]), "three")
        assert moved.values == pytest.approx([0.5])


@pytest.mark.parametrize("local", [True, False])
def test_results_that_have_arrived_at_ctrl_c_are_stored(stunts, monkeypatch, local):
    def watch(done, total):
        if len(stunts.starts()) == 2:
            stunts.open()
            raise KeyboardInterrupt

    def wind_down(self, deliver):
        threads.shutdown()
        winding(self, deliver)

    # Neither may depend on how busy this machine is.
    winding = Executed.wind_down
    monkeypatch.setattr(Executed, "wind_down", wind_down)
    monkeypatch.setattr("knolls.farm.farm._WIND_DOWN_SECONDS", 60)
    with ThreadPoolExecutor(2) as threads, knolls.Pool(2 if local else threads) as pool:
        evaluator = stunts.evaluator(pool, journal=Journal(None))
        evaluator.watch = watch
        with pytest.raises(KeyboardInterrupt):
            evaluate(evaluator, *[(GATE, n) for n in range(2 + local)])
    assert len(evaluator.journal) == len(stunts.starts()) == 2


def test_a_failure_that_ended_a_fit_is_tried_again(tmp_path):
    def model(p):
        return decay(p) * float((tmp_path / "scale").read_text())

    with pytest.raises(knolls.ModelError, match="FileNotFoundError"):
        knolls.fit(model, [1, 1, 0], Y, journal=tmp_path / "j")
    (tmp_path / "scale").write_text("1")
    assert knolls.fit(model, [1, 1, 0], Y, journal=tmp_path / "j").converged


SCRIPT = """
import functools, sys, threading, types, numpy as np
from knolls_models.fingerprint import fingerprint
{padding}
TABLE = {{"names": {{"a", "b", "c"}}, "grid": np.linspace(0, {end}, 5), "lock": threading.Lock()}}
UNUSED = {unused}

@functools.cache
def helper(k):
    return k {operator} 2

class Model:
    factor = {factor}
    @staticmethod
    def offset():
        return {offset}
    def __call__(self, p):
        return [helper(k) * self.factor + self.offset() for k in TABLE["grid"]]

print(fingerprint(functools.partial(Model())))
"""


def test_a_fingerprint_is_the_same_in_another_process_and_follows_all_that_the_model_reaches():
    base = {"padding": "", "end": 1, "unused": 0, "operator": "*", "factor": 1, "offset": 0}

    def here(**changes):
        printed = []
        exec(SCRIPT.format(**base | changes), {"__name__": "__main__", "print": printed.append})
        return printed[0]

    script = SCRIPT.format(**base | {"padding": "\n\n# moved", "unused": 1})
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == here()
    others = [here(end=2), here(operator="+"), here(factor=2), here(offset=1)]
    assert len({here(), *others}) == 5


def test_a_fingerprint_follows_closures_and_the_users_modules(tmp_path, monkeypatch):
    def make(value):
        return lambda p: p * value

    assert (
        len({fingerprint(make(value)) for value in (1, 1.0, 2, np.ones(2), np.ones(3), make(1), make(2))})
        == 7
    )
    assert fingerprint(functools.partial(np.add, 1)) != fingerprint(functools.partial(np.multiply, 1))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "constants_of_mine.py").write_text("MASS = 1\n")

    def importing(p):
        import constants_of_mine

        return p * constants_of_mine.MASS

    module = __import__("constants_of_mine")
    monkeypatch.setitem(sys.modules, "constants_of_mine", module)
    before = fingerprint(importing), fingerprint(lambda p: p * module.MASS), fingerprint([module])
    (tmp_path / "constants_of_mine.py").write_text("MASS = 2\n")
    module.MASS = 2
    assert fingerprint(importing) != before[0]
    assert fingerprint(lambda p: p * module.MASS) != before[1]
    assert fingerprint([module]) != before[2]


FITTER = """
import os

def build(config, folder):
    def fitter(item):
        with open(config["log"], "a") as log:
            log.write(f"{item}\\n")
        if item == 13:
            raise ValueError("unlucky")
        if item == 150:
            os._exit(1)
        return item * item
    return fitter
"""


def test_a_batch_survives_bad_items_and_resumes_item_by_item(tmp_path, monkeypatch):
    (tmp_path / "squares.py").write_text(FITTER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    recipe = Recipe("squares:build", {"log": str(tmp_path / "log")})
    with Journal(tmp_path) as journal, knolls.Pool(2) as pool:
        first = list(run_batch(recipe, range(0, 200, 2), pool, journal))
        (tmp_path / "log").unlink()
        second = list(run_batch(recipe, range(200), pool, journal))
    assert second[::2] == first
    assert [done.value for done in second] == [None if n in (13, 150) else n * n for n in range(200)]
    assert "unlucky" in second[13].error
    assert "status 1" in second[150].error
    assert set(map(int, (tmp_path / "log").read_text().split())) == {*range(1, 200, 2), 150}
