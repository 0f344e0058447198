"""Start and stop other people's programs, and say how they ended."""

import errno
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from knolls_models.errors import EvaluationError

TAIL_LINES = 12
TAIL_BYTES = 1500

# Without these, a gfortran program's last words would die in its buffer, or be pushed out by a backtrace.
_LAST_WORDS = {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y", "GFORTRAN_ERROR_BACKTRACE": "n"}


def run(command: Sequence[str], folder: Path, streams: tuple[Path, Path, Path], timeout: float | None) -> str:
    """Run a command, with files as its input, output and error. Say what went wrong, if anything."""
    with ExitStack() as stack:
        stdin, stdout, stderr = (
            stack.enter_context(path.open(mode))
            for path, mode in zip(streams, ("rb", "ab", "ab"), strict=True)
        )
        process = start(command, folder, stdin=stdin, stdout=stdout, stderr=stderr)
    try:
        status = process.wait(timeout)
    except subprocess.TimeoutExpired:
        return f"was stopped at the timeout of {timeout:g} s"
    finally:
        stop(process)
    return ending(status) if status else ""


def start(command: Sequence[str], folder: Path, **options: Any) -> "subprocess.Popen[bytes]":
    """The program stays in this process group, so that whoever ends the model process ends it too."""
    environment = {**_LAST_WORDS, **os.environ, "PWD": str(folder)}
    deadline = time.monotonic() + 2
    while True:
        try:
            return subprocess.Popen(command, cwd=folder, env=environment, **options)
        except OSError as error:
            # A child that another thread has just forked may still hold the fresh copy open for writing.
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                remedy = _remedy(error, command[0], folder)
                raise EvaluationError(f"could not be started: {error.strerror}. {remedy}") from None
            time.sleep(0.02)


def stop(process: "subprocess.Popen[bytes]") -> None:
    """End a process that still runs, with its descendants."""
    if process.poll() is not None:
        return
    import psutil

    family: list[psutil.Process] = []
    with suppress(psutil.Error):
        process.send_signal(signal.SIGSTOP)
        family = psutil.Process(process.pid).children(recursive=True)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.kill()
    process.wait()


def ending(status: int) -> str:
    if status >= 0:
        return f"ended with exit status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


def tail(path: Path, start: int = 0) -> str:
    """The last lines of a file beyond `start` bytes, indented and safe to print; empty if there are none."""
    try:
        with path.open("rb") as stream:
            stream.seek(max(start, path.stat().st_size - TAIL_BYTES))
            text = stream.read(TAIL_BYTES).decode(errors="replace")
    except OSError:
        return ""
    lines = [line.expandtabs().rstrip() for line in text.splitlines() if line.strip()][-TAIL_LINES:]
    return "\n".join("    " + "".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _remedy(error: OSError, program: str, folder: Path) -> str:
    if error.errno == errno.ENOEXEC:
        return "Compile it for this machine, or begin a script with a line such as #!/bin/sh."
    if error.errno == errno.ENOENT and "/" in program and (folder / program).is_file():
        return "Its #! line names a missing interpreter, or it was built for another system."
    if error.errno == errno.EACCES:
        return f"Make it executable, and set TMPDIR if {folder.parent} does not allow programs."
    return "Install it on every worker, or list it in [model] files."
