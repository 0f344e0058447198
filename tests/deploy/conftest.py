"""A private one-node Slurm on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from support import BIN, free_address, wait_until

CONFIGURATION = """
ClusterName=knolls
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=ALL Default=YES
"""


@contextmanager
def daemon(log, environment, *command):
    with log.open("a") as stream:
        process = psutil.Popen(command, env=environment, stdout=stream, stderr=stream)
    try:
        yield
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


@pytest.fixture
def slurm(tmp_path):
    """Runs a Slurm command in the test's folder, and returns what it prints."""
    path = os.pathsep.join([str(BIN), os.environ["PATH"], "/usr/sbin"])
    if not all(shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")):
        pytest.skip("Slurm is not installed")
    with ExitStack() as stack:
        # The name of a socket must be short.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH"))}
        environment |= {"PATH": path, "SLURM_CONF": str(home / "slurm.conf")}

        def run(*command):
            done = subprocess.run(
                list(map(str, command)), env=environment, cwd=tmp_path, capture_output=True, text=True
            )
            time.sleep(0.1 * (command[0] in ("squeue", "sinfo")))  # These are polled.
            logs = [file.read_text() for file in tmp_path.glob("slurm-*.out")]
            assert done.returncode == 0, (done.stderr, logs, (home / "log").read_text())
            return done.stdout

        ports = [free_address().rpartition(":")[2] for _ in range(2)]
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        (home / "slurm.conf").write_text(CONFIGURATION.format(host=host, ports=ports, user=user, home=home))
        for folder in ("state", "spool"):
            (home / folder).mkdir()
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "munge.key").chmod(0o600)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
        stack.enter_context(
            daemon(home / "log", environment, "munged", "-Ff", f"--socket={home}/munge.socket", *files)
        )
        wait_until((home / "munge.socket").exists)
        for name in ("slurmctld", "slurmd"):
            stack.enter_context(daemon(home / "log", environment, name, "-D"))
        wait_until(lambda: run("sinfo", "--noheader", "--format=%t").strip() == "idle")
        try:
            yield run
        finally:
            run("scancel", "--full", "--signal=KILL", "--user", user)
            wait_until(lambda: not run("squeue", "--noheader"))
