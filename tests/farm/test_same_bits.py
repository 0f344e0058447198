"""At one width, every kind of worker gives the same fit to the bit."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import psutil
import pytest
from rig import Y, await_slots, decay
from support import BIN, ROOT, knolls_json, run_knolls, strict_json, wait_until

import knolls

MPIEXEC = BIN / "mpiexec"


def fit(model=decay, **options):
    result = knolls.fit(model, [1, 1, 0], Y, 0.01, **{"width": 4, **options})
    assert result.converged
    return [*result.values, *result.errors, result.chi2, result.evaluations, result.rounds]


@pytest.fixture(scope="module")
def expected():
    return fit()


def test_local_processes_that_several_threads_share(expected):
    with knolls.Pool(2) as pool, ThreadPoolExecutor(2) as threads:
        same, halved = threads.map(lambda k: fit(lambda p: k * decay(p), workers=pool), (1, 2))
    assert same == expected
    assert halved[0] == pytest.approx(expected[0] / 2)


def test_remote_workers_of_which_one_is_killed(site, expected, tmp_path, impatient):
    def model(p):
        # The doomed worker's first task kills its supervisor, three generations up.
        if os.environ.get("TAG") == "doomed":
            psutil.Process().parents()[2].kill()
            time.sleep(600)
        return decay(p)

    doomed = site.worker("doomed")
    site.worker("sound", slots=2)
    with site.pool() as pool:
        await_slots(pool, 3)
        assert fit(model, workers=pool) == expected
    assert doomed.wait(60) == -9


def test_executors(expected):
    with ThreadPoolExecutor(4) as threads:
        assert fit(workers=threads, width=None) == expected
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert fit(lambda p: decay(p), workers=processes) == expected
        assert fit(lambda p: decay(p), workers=processes.map) == expected


def test_an_executor_that_breaks_or_loses_the_order_fails_no_evaluation():
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with processes, pytest.raises(knolls.InputError, match="has stopped"):
        fit(lambda p: os._exit(1), workers=processes)
    with ThreadPool(2) as threads, pytest.raises(knolls.InputError, match="order"):
        fit(workers=threads.imap_unordered)


def test_a_map_is_called_once_a_round_and_sees_every_point(expected):
    rounds = []

    def mapper(function, points):
        rounds.append(points)
        return [function(point) for point in points]

    assert fit(workers=mapper) == expected
    assert [sum(map(len, rounds)), len(rounds)] == expected[-2:]
    assert all(isinstance(point, np.ndarray) and point.shape == (3,) for point in rounds[0])


@pytest.fixture(scope="module")
def argon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("argon") / "job"
    run_knolls("init", "argon", folder)
    return folder / "job.toml", knolls_json("fit", folder / "job.toml", "--workers", 0, "--width", 3)


def test_the_argon_job_on_local_workers(argon, tmp_path):
    assert knolls_json("fit", argon[0], "--workers", 2, "--width", 3, "--out", tmp_path) == argon[1]


def test_the_argon_job_on_zeromq_workers(argon, tcp, tmp_path):
    workers = [tcp.worker("a"), tcp.worker("b")]
    wait_until(lambda: tcp.said("a") and tcp.said("b"))
    options = "--workers", tcp.address, "--key", tcp.key, "--width", 3, "--out", tmp_path / "out"
    assert knolls_json("fit", argon[0], *options) == argon[1]
    assert [worker.wait(60) for worker in workers] == [0, 0]


def test_the_argon_job_under_mpi(argon, tmp_path):
    done = run_knolls(
        "fit", argon[0], "--workers", "mpi", "--json", "--out", tmp_path, prefix=[MPIEXEC, "-n", 4]
    )
    assert strict_json(done.stdout) == argon[1]


def test_dask(expected, tmp_path):
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    run_knolls("init", "decay", tmp_path / "decay")
    command = "fit", tmp_path / "decay/job.toml", "--width", 3, "--workers"
    with LocalCluster(**options, local_directory=str(tmp_path)) as cluster, Client(cluster) as client:
        assert fit(lambda p: decay(p), workers=client) == expected
        address = cluster.scheduler_address.replace("tcp", "dask")
        assert knolls_json(*command, address) == knolls_json(*command, 0, "--out", tmp_path / "here")
        with knolls.Pool(client) as pool:
            client.close()
            with pytest.raises(knolls.InputError, match="cluster has stopped"):
                fit(workers=pool)


def test_under_mpi_a_model_may_crash_or_hang_and_idle_ranks_rest(stunts):
    script = f"""
import time, psutil, knolls
from rig import *
with knolls.Pool("mpi") as pool:
    stunts = Stunts({str(stunts.folder)!r})
    answers = evaluate(stunts.evaluator(pool, timeout=2), (SEGFAULT, 1), (HANG, 2), (EXIT, 3), (FINE, 4))
    print([answer.values[0] for answer in answers[3:]] == [8], *[bool(a.error) for a in answers])
    ranks = psutil.Process().parent().children()
    used = lambda: [sum(rank.cpu_times()[:2]) for rank in ranks]
    before = used()
    evaluate(stunts.evaluator(pool), (HOLD_GIL, 2))
    print(len(ranks), max(b - a for a, b in zip(before, used())) < 0.2)
"""
    command = [MPIEXEC, "-n", "3", sys.executable, "-c", script]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True True True True False\n3 True\n"), done.stderr
    wait_until(lambda: not any(map(psutil.pid_exists, stunts.children())))


def test_mpi_without_a_launcher_and_with_a_bad_job_says_so(tmp_path):
    assert "only one rank" in run_knolls("fit", "none.toml", "--workers", "mpi", status=2).stderr
    done = run_knolls("fit", tmp_path / "none.toml", "--workers", "mpi", prefix=[MPIEXEC, "-n", 2], status=2)
    assert done.stderr.count("none.toml") == 1
