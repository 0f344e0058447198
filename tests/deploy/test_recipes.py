"""The recipes in deploy/, run as their headers say."""

import json
import os
import re
import subprocess
from contextlib import suppress

import psutil
import pytest
from rig import is_gone
from support import KNOLLS, ROOT, free_address, knolls_json, run_knolls, wait_until

from knolls_protocol.keys import write_keys

SLURM = ROOT / "deploy" / "slurm"


@pytest.fixture
def job(tmp_path, monkeypatch):
    """A linear model, for which few rounds suffice."""
    monkeypatch.setenv("KNOLLS_NO_PLOTS", "1")
    (tmp_path / "line.csv").write_text("x,y\n0,1.1\n1,2.9\n2,4.9\n3,7.1\n")
    (tmp_path / "job.toml").write_text(
        '[model]\nformula = "a + b * x"\n[parameters]\na = 1.5\nb = 1.5\n'
        '[data]\nfile = "line.csv"\nobserved = "y"\n'
    )
    write_keys(tmp_path / "my key")
    return tmp_path / "job.toml"


def is_right(result):
    values = [quantity["value"] for quantity in result["parameters"].values()]
    return result["converged"] and values == pytest.approx([1, 2])


def test_slurm_mpi_job(slurm, job):
    slurm("sbatch", "--ntasks=3", SLURM / "mpi.sbatch", "fit", job, "--out", "by mpi")
    wait_until(lambda: not slurm("squeue", "--noheader"), 200)
    assert "JobState=COMPLETED" in slurm("scontrol", "show", "job")
    assert is_right(json.loads((job.parent / "by mpi" / "result.json").read_text()))


def test_slurm_array_of_zeromq_workers(slurm, job):
    address, key = free_address(), job.parent / "my key"
    slurm("sbatch", "--array=1-2", SLURM / "zeromq.sbatch", address, key)
    wait_until(lambda: sum("Looking for" in log.read_text() for log in job.parent.glob("slurm-*.out")) == 2)
    assert is_right(knolls_json("fit", job, "--workers", address, "--key", key))
    wait_until(lambda: any("has finished" in log.read_text() for log in job.parent.glob("slurm-*.out")))


def test_slurm_offline_array(slurm, job):
    command = "fit", job, "--workers", f"files:{job.parent / 'spool'}", "--detach", "--json"
    run_knolls(*command, status=75)
    tasks = len(list(job.parent.glob("spool/tasks/*")))
    slurm("sbatch", "--array=1-2", SLURM / "offline.sbatch", "spool")
    wait_until(lambda: not slurm("squeue", "--noheader"), 200)
    assert len(list(job.parent.glob("spool/results/*"))) == tasks > 0
    assert run_knolls(*command, status=None).returncode in (0, 75)
    assert not list(job.parent.glob("spool/results/*"))


SSH = """#!/bin/sh
while [ "$1" != -- ]; do shift; done
cd "$(dirname "$0")/$2" && exec sh -c "$3"
"""


def test_ssh_launcher_with_folders_for_hosts(job, tmp_path):
    (tmp_path / "ssh").write_text(SSH)
    (tmp_path / "ssh").chmod(0o700)
    (tmp_path / "one").mkdir()
    (tmp_path / "it's knolls").symlink_to(KNOLLS)
    (tmp_path / "hosts").write_bytes(b"# the lab\r\n\r\nabsent\r\none 2  # fast")
    address, key = free_address(), tmp_path / "my key"
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "KNOLLS": str(tmp_path / "it's knolls")}
    done = subprocess.run(
        [ROOT / "deploy" / "ssh" / "start-workers", tmp_path / "hosts", address, key],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    worker = psutil.Process(int(re.match(r"one: process (\d+)", done.stdout)[1]))
    try:
        assert done.returncode == 1
        assert "absent: no worker was started" in done.stderr
        assert "with 2 slots" in run_knolls("fit", job, "--workers", address, "--key", key).stderr
        wait_until(lambda: is_gone(worker.pid))
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
