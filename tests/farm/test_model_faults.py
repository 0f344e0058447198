"""What a model does to its process costs one task."""

import math
import os
import subprocess
import sys

import psutil
import pytest
from rig import (
    CHILD_KILLED_ONCE,
    CRASH_ONCE,
    EXIT,
    FINE,
    HANG,
    PRINT,
    RAISE,
    SEGFAULT,
    STALL_ONCE,
    evaluate,
    is_gone,
    values,
)
from support import ROOT, wait_until

import knolls


@pytest.fixture(scope="module")
def pool():
    with knolls.Pool(2) as pool:
        yield pool


@pytest.mark.parametrize(
    ("stunt", "words", "attempts"),
    [(RAISE, "libscatter.so is missing", 1), (SEGFAULT, "SIGSEGV", 2), (EXIT, "status 3", 2)],
)
def test_a_failure_costs_its_task_only(pool, stunts, stunt, words, attempts):
    before, failed, after = evaluate(stunts.evaluator(pool), (FINE, 1), (stunt, 2), (FINE, 3))
    assert values([before, after]) == [2, 6]
    assert math.isnan(failed.values[0])
    assert words in failed.error
    assert len(stunts.starts(2)) == attempts


@pytest.mark.parametrize("stunt", [CRASH_ONCE, CHILD_KILLED_ONCE])
def test_one_crash_is_not_the_points_fault(pool, stunts, stunt):
    assert values(evaluate(stunts.evaluator(pool), (stunt, 4))) == [8]


def test_a_timeout_kills_the_model_and_its_children(pool, stunts):
    hung, fine = evaluate(stunts.evaluator(pool, timeout=2), (HANG, 1), (FINE, 2))
    assert "timeout of 2 s" in hung.error
    assert fine.values[0] == 4
    assert stunts.children()
    wait_until(lambda: all(map(is_gone, [*stunts.children(), stunts.starts(1)[0][0]])))


def test_a_straggler_is_duplicated_and_the_loser_cancelled(pool, stunts):
    answers = evaluate(stunts.evaluator(pool), (STALL_ONCE, 1), (FINE, 2), (FINE, 3))
    assert values(answers) == [2, 4, 6]
    loser, _ = stunts.starts(1)
    wait_until(lambda: is_gone(loser[0]))


def test_model_processes_stay_warm(pool, stunts):
    evaluate(stunts.evaluator(pool), *[(FINE, n) for n in range(20)])
    assert len(set(stunts.starts())) <= 2


def test_what_a_model_prints_goes_to_standard_error(stunts, capfd):
    with knolls.Pool(1) as pool:
        assert values(evaluate(stunts.evaluator(pool), (PRINT, 1))) == [2]
    out, err = capfd.readouterr()
    assert (out, err.count("noise")) == ("", 20000)


def test_workers_cap_their_threads(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "64")

    def model(p):
        return p * max(int(os.environ[name]) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))

    result = knolls.fit(model, [2.0], [1.0], 1.0, workers=os.cpu_count(), width=1)
    assert result.values == pytest.approx([1])


def test_no_process_outlives_a_closed_pool(stunts):
    before = set(psutil.Process().children(recursive=True))
    with knolls.Pool(2) as pool:
        evaluate(stunts.evaluator(pool), (FINE, 1), (FINE, 2))
        ours = set(psutil.Process().children(recursive=True)) - before
    assert ours
    assert all(is_gone(process.pid) for process in ours)


def test_no_process_outlives_a_killed_master(stunts):
    script = f"""
import knolls, rig
rig.evaluate(rig.Stunts({str(stunts.folder)!r}).evaluator(knolls.Pool(2)), (rig.HANG, 1), (rig.HANG, 2))
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT / "tests") as master:
        try:
            wait_until(lambda: len(stunts.children()) == 2)
            family = psutil.Process(master.pid).children(recursive=True)
        finally:
            master.kill()
    wait_until(lambda: all(is_gone(process.pid) for process in family))
