"""Progress on standard error: one live line on a terminal, plain lines in a log."""

import errno
import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from knolls.farm.pool import Pool
    from knolls_solver.solution import Iteration

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 60.0


class Progress(logging.Handler):
    """Also a logging handler, so that notices do not run into the live line."""

    def __init__(self) -> None:
        super().__init__()
        self._stream = sys.stderr
        self._live = bool(self._stream and self._stream.isatty()) and os.environ.get("TERM") != "dumb"
        self._drawn = False
        self._shown = time.monotonic()
        self._state = "round 1"
        self._recalled = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.note(record.getMessage())

    def note(self, text: str) -> None:
        self.clear()
        # Workers' words reach here too, and must not steer the terminal.
        self._write("".join(c if c.isprintable() or c == "\n" else " " for c in text) + "\n")

    def round(self, history: Sequence["Iteration"], pool: "Pool", *, recalled: bool) -> None:
        if not history:
            return
        last = history[-1]
        self._state = f"round {last.round + 1}  chi2 {last.chi2:.8g}"
        self._recalled += recalled
        if not recalled:
            self._say_recalled()
            line = f"round {last.round}  chi2 {last.chi2:.8g}  evaluations {last.evaluations}"
            self._show(f"{line}  {_workers(pool)}")

    def tasks(self, done: int, total: int, pool: "Pool", label: str = "") -> None:
        self._say_recalled()
        if self._due():
            self._show(f"{label or self._state}  tasks {done}/{total}  {_workers(pool)}")

    def items(self, done: int, pool: "Pool") -> None:
        if self._due(_LOG_SECONDS / 6):
            self._show(f"fits done {done}  {_workers(pool)}")

    def clear(self) -> None:
        if self._drawn:
            self._drawn = False
            self._write("\r\x1b[K")
        self._say_recalled()

    def _say_recalled(self) -> None:
        if rounds := self._recalled:
            self._recalled = 0
            self.note(f"Resumed: {rounds} round{'s' * (rounds > 1)} came from the journal.")

    def _due(self, seconds: float = _LOG_SECONDS) -> bool:
        return time.monotonic() - self._shown > (_REDRAW_SECONDS if self._live else seconds)

    def _show(self, line: str) -> None:
        self._shown = time.monotonic()
        if self._live:
            self._drawn = True
            with suppress(OSError, ValueError):
                line = line[: (os.get_terminal_size(self._stream.fileno()).columns or 80) - 1]
            self._write(f"\r{line}\x1b[K")
        else:
            self.note(line)

    def _write(self, text: str) -> None:
        """A fit goes on when its terminal has hung up, its pipe has closed, or its log's disk is full."""
        try:
            if self._stream:
                print(text, end="", file=self._stream, flush=True)
        except OSError as error:
            if error.errno in (errno.EPIPE, errno.EIO) and self._stream is sys.__stderr__:
                # For good, so that warnings, and the flush at exit, do not fail either.
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), 2)


@contextmanager
def showing(progress: Progress) -> Iterator[Progress]:
    """Send the farm's notices to `progress`."""
    log = logging.getLogger("knolls")
    before = log.level, log.propagate
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(progress)
    try:
        yield progress
    finally:
        progress.clear()
        log.removeHandler(progress)
        log.setLevel(before[0])
        log.propagate = before[1]


def _workers(pool: "Pool") -> str:
    usable = [worker for worker in pool.status().workers if not worker.note]
    slots, busy = sum(worker.slots for worker in usable), sum(worker.busy for worker in usable)
    return f"workers {slots}" + f" ({busy} busy)" * bool(busy)
