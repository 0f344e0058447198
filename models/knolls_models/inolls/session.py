"""A running CALCYJ program, and the exchange with it. driver.f90 holds the other side."""

import os
import select
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knolls_models.program import processes
from knolls_models.program.failures import keep
from knolls_solver.problem import Matrix, Vector

IIN_FILE = "knolls-iin.data"
IOUT_FILE = "knolls-iout.txt"


class Ended(Exception):
    """The program stopped in a call; the message says how."""


class Reply(NamedTuple):
    failed: bool
    """ZFNERR."""
    shape: tuple[int, int]
    """NDATA1 and NPARM1; -1 where the routine left them alone."""
    values: Vector
    packed: Matrix
    """DYDP1, as far as NDATA0 by NPARM0; with no columns if it was not asked for."""


class Session:
    def __init__(self, executable: Path, folder: Path, files: Sequence[str], setup: bytes) -> None:
        """Start the program in a new folder with copies of `files`. `setup` opens the exchange."""
        self.calls = 0
        self._folder = Path(tempfile.mkdtemp(prefix=".run-", dir=folder))
        for name in files:
            (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(folder / name, self._folder / name)
        self._log, self._logged, self._unsent = self._folder / IOUT_FILE, 0, setup
        (theirs_in, self._requests), (self._replies, theirs_out) = os.pipe(), os.pipe()
        try:
            with self._log.open("ab") as log:
                self._process = processes.start(
                    [str(executable), str(theirs_in), str(theirs_out)],
                    self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=(theirs_in, theirs_out),
                )
        finally:
            os.close(theirs_in)
            os.close(theirs_out)
        self.close = weakref.finalize(self, _close, self._process, self._requests, self._replies)

    def call(self, point: Vector, values: Vector, iy1: bool, ij1: bool) -> Reply:
        """One CALL CALCYJ, with Y1 holding `values` on entry."""
        self.calls += 1
        request = self._unsent + np.array([iy1, ij1], np.int32).tobytes() + point.tobytes() + values.tobytes()
        self._unsent = b""
        with suppress(BrokenPipeError), open(self._requests, "wb", closefd=False) as pipe:
            pipe.write(request)
        failed, columns, rows = self._receive(np.empty(3, np.int32)).tolist()
        values = self._receive(np.empty(len(values)))
        packed = self._receive(np.empty(len(point) * ij1 * len(values))).reshape(-1, len(values)).T
        return Reply(bool(failed), (rows, columns), values, packed)

    def last_output(self) -> str:
        """The end of what the routine wrote since `pass_output_on`."""
        return processes.tail(self._log, self._logged)

    def pass_output_on(self) -> None:
        """Copy what the routine wrote to IOUT or the screen to standard error."""
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(self._logged)
            while chunk := log.read(2**20):
                sys.stderr.write(chunk.decode(errors="replace"))
            self._logged = log.tell()

    def discard(self) -> None:
        self.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def abandon(self) -> str:
        """End the program, keep its folder, and say where."""
        self.close()
        return keep(self._folder, "calcyj")

    def _receive(self, array: NDArray[Any]) -> NDArray[Any]:
        wanted = array.view(np.uint8).data
        poller = select.poll()
        poller.register(self._replies)
        while wanted:
            # A child of the routine's own may hold the pipe open after the routine has died.
            ready = poller.poll(500)
            count = os.readv(self._replies, [wanted]) if ready else 0
            if not count and (ready or self._process.poll() is not None):
                raise Ended(processes.ending(self._process.wait()))
            wanted = wanted[count:]
        return array


def _close(process: "subprocess.Popen[bytes]", requests: int, replies: int) -> None:
    # At the end of its requests the program stops by itself, and so writes out the routine's open files.
    os.close(requests)
    os.close(replies)
    with suppress(subprocess.TimeoutExpired):
        process.wait(0.2)
    processes.stop(process)
