"""The process that forks model processes, each under a guardian that ends it and all that it started.

    supervisor -- launcher -- guardian -- model process -- the model's own children

The launcher has NumPy loaded, so a slot starts, or restarts after a crash, in milliseconds. A guardian
runs no user code, and so acts even when the model hangs or holds the GIL. It waits for its lifeline to
close, which also happens when the supervisor is killed.
"""

import ctypes
import faulthandler
import os
import select
import shutil
import signal
import socket
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from knolls_workers import model_process

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def main(descriptor: int, supervisor: int) -> None:
    """Fork a guardian for each pair of sockets that arrives, until the supervisor goes."""
    control = socket.socket(fileno=descriptor)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while os.getppid() == supervisor:
        if not select.select([control], [], [], 1.0)[0]:
            continue
        _, sockets, _, _ = socket.recv_fds(control, 1, 2)
        if not sockets:
            with suppress(ChildProcessError):
                os.wait()  # With SIGCHLD ignored, this returns when every guardian has ended.
            return
        _fork(_guard, control.fileno(), *sockets)
        for inherited in sockets:
            os.close(inherited)


def _guard(control: int, channel: int, lifeline: int) -> None:
    launcher = os.getppid()
    os.close(control)
    os.set_inheritable(channel, False)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    scratch = tempfile.mkdtemp(prefix="knolls-")
    model = _fork(_compute, channel, lifeline, scratch)
    os.close(channel)
    status = _watch(model, lifeline, launcher)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(model, signal.SIGKILL)
    if status is None:
        os.kill(model, signal.SIGKILL)
        status = os.waitpid(model, 0)[1]
    _end_descendants()
    with suppress(OSError):
        os.write(lifeline, str(os.waitstatus_to_exitcode(status)).encode())
    shutil.rmtree(scratch, ignore_errors=True)


def _watch(model: int, lifeline: int, launcher: int) -> int | None:
    """The model's wait status if it ends by itself; None when it is to be ended."""
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    while os.getppid() == launcher:
        pid, status = os.waitpid(-1, os.WNOHANG)
        if pid == model:
            return status
        if pid == 0:
            ready = select.select([lifeline, woken], [], [], 1.0)[0]
            if lifeline in ready or (ready and signal.SIGTERM in os.read(woken, 4096)):
                break
    return None


def _end_descendants() -> None:
    """Kill those that left the process group too. As orphans they have become our children."""
    with suppress(ChildProcessError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0] == 0:
                import psutil

                for child in psutil.Process().children(recursive=True):
                    with suppress(psutil.Error):
                        child.kill()
                time.sleep(0.01)


def _compute(channel: int, lifeline: int, scratch: str) -> None:
    os.setpgid(0, 0)
    os.close(lifeline)
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    faulthandler.enable()
    with suppress(EOFError, ConnectionError):
        model_process.serve(Connection(channel), Path(scratch))


def _fork(function: Callable[..., None], *arguments: object) -> int:
    if pid := os.fork():
        return pid
    try:
        function(*arguments)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.pythonapi.prctl(option, ctypes.c_ulong(value), 0, 0, 0)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
    os._exit(0)
