"""A model that misbehaves on request, and real workers to run it."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
from support import started, wait_until

from knolls.evaluator import Evaluator
from knolls_models.live import live_spec
from knolls_solver.problem import Request

FINE, RAISE, SEGFAULT, EXIT, HANG, GATE, STALL_ONCE, CRASH_ONCE, HOLD_GIL, PRINT = range(10)
CHILD_KILLED_ONCE = 10

X = np.linspace(0, 5, 25)
Y = 3 * np.exp(-X / 2) + 0.2 + 0.01 * np.sin(40 * X)


def decay(p):
    return p[0] * np.exp(-X / p[1]) + p[2]


class Stunts:
    """The point (stunt, n) gives [2 n]. Each start is logged with its process and its worker's TAG."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def __call__(self, p):
        stunt, n = int(p[0]), int(p[1])
        with open(self.folder / "starts", "a") as log:
            log.write(f"{n} {os.getpid()} {os.environ.get('TAG') or '-'}\n")
        first = len(self.starts(n)) == 1
        if stunt == RAISE or os.environ.get("TAG") == "broken":
            raise RuntimeError("libscatter.so is missing")
        if stunt == SEGFAULT or (stunt == CRASH_ONCE and first):
            os.kill(os.getpid(), signal.SIGSEGV)
        if stunt == EXIT:
            os._exit(3)
        if stunt == CHILD_KILLED_ONCE and first:
            subprocess.run(["sh", "-c", "kill $$"], check=True)
        if stunt == HANG:
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (self.folder / f"child-{child.pid}").touch()
        if stunt == HANG or (stunt == STALL_ONCE and first):
            time.sleep(600)
        while stunt == GATE and not (self.folder / "open").exists():
            time.sleep(0.02)
        if stunt == HOLD_GIL:
            ctypes.PyDLL(None).sleep(n)
        if stunt == PRINT:
            os.write(1, b"\x00noise\n" * 20000)
            assert sys.stdin.read() == ""
        return [2.0 * n]

    def starts(self, n=None):
        """The process and tag of each start."""
        path = self.folder / "starts"
        rows = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
        return [(int(pid), tag) for number, pid, tag in rows if n in (None, int(number))]

    def children(self):
        return [int(path.name.partition("-")[2]) for path in self.folder.glob("child-*")]

    def open(self):
        (self.folder / "open").touch()

    def evaluator(self, pool, timeout=None, journal=None):
        return Evaluator(live_spec(self, None, 1, timeout), pool, journal)


def evaluate(evaluator, *points):
    return evaluator.evaluate([Request(np.array(point, dtype=float)) for point in points])


def values(evaluations):
    assert not (errors := [evaluation.error for evaluation in evaluations if evaluation.error]), errors
    return [float(evaluation.values[0]) for evaluation in evaluations]


@contextmanager
def meanwhile(evaluator, *points):
    """A round in the background, as a future. It is abandoned if the block ends first."""
    over = []

    def watch(done, total):
        if over:
            raise KeyboardInterrupt

    evaluator.watch = watch
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(evaluate, evaluator, *points)
        finally:
            over.append(True)
    evaluator.watch = None


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Site(ExitStack):
    """An address at which a master listens, and the `knolls worker` processes that were sent to it."""

    def __init__(self, address, key, folder):
        super().__init__()
        self.address, self.key, self.folder = address, key, folder

    def pool(self):
        from knolls import Pool

        return Pool(self.address, key=self.key)

    def worker(self, tag="", *options, slots=1, key=None, address=None):
        home = self.folder / f"worker-{tag}"
        home.mkdir(exist_ok=True)
        log = self.enter_context((home / "log").open("a"))
        arguments = address or self.address, "--key", key or self.key, "--slots", slots, *options
        return self.enter_context(started("worker", *arguments, env={"TAG": tag}, cwd=home, stderr=log))

    def said(self, tag=""):
        return (self.folder / f"worker-{tag}" / "log").read_text()


def await_slots(pool, count):
    from knolls.farm.pool import backend_of

    def joined():
        backend_of(pool).idle()
        return sum(worker.slots for worker in pool.status().workers) >= count

    wait_until(joined)
