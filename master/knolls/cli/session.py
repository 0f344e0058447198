"""What the fitting commands share: their options, and a session of output folder, journal and pool."""

import functools
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TextIO

import click

from knolls.farm.pool import Pool, admit
from knolls.progress import Progress, showing
from knolls_models.errors import InputError
from knolls_workers.atomic import remove_drafts

Command = Callable[..., Any]

SMALL_BATCH = 8
"""Up to so many quick fits are done sooner than worker processes start."""


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    as_json: bool = False
    workers: str | None = None
    key: Path | None = None
    width: int | None = None
    detach: bool = False
    stdout: TextIO | None = None
    """The real standard output, while --json keeps everything else off it."""


def output_options(command: Command) -> Command:
    out = click.option(
        "--out", type=click.Path(path_type=Path), metavar="DIR", help="The folder for the results."
    )
    as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON document.")
    return out(as_json(command))


def farm_options(command: Command) -> Command:
    """Add the options of a command that uses workers, and pass them as one argument, `options`."""

    @output_options
    @click.option(
        "--workers",
        metavar="WHERE",
        help="N local processes (default: one a CPU; 0: this process), tcp://HOST:PORT, mpi, files:DIR "
        "or dask://HOST:PORT.",
    )
    @click.option("--key", type=click.Path(path_type=Path), metavar="FILE", help="The key file, for tcp://.")
    @click.option(
        "--width",
        type=click.IntRange(1, 100_000),
        metavar="N",
        help="The most evaluations to plan at once (default: the workers' slots).",
    )
    @click.option("--detach", is_flag=True, help="With files:DIR, write the pending tasks and exit with 75.")
    @functools.wraps(command)
    def wrapped(**given: Any) -> Any:
        chosen = {name: given.pop(name) for name in ("out", "as_json", "workers", "key", "width", "detach")}
        with ExitStack() as stack:
            stdout = stack.enter_context(_reserved_stdout()) if chosen["as_json"] else None
            admit(chosen["workers"])
            return command(options=Options(**chosen, stdout=stdout), **given)

    return wrapped


def default_out(source: Path) -> Path:
    """Beside the input, or in the working directory if the input's folder is read-only."""
    writable = os.access(source.parent, os.W_OK) and source.parent.stat().st_mode & 0o222
    return (source.parent if writable else Path()) / f"{source.stem}-out"


class Session:
    """The pool opens on first use, after the journal has shown that no other master is at work here."""

    def __init__(self, options: Options, *, default_out: Path) -> None:
        self._options = options
        self.out = options.out or default_out
        self.width = options.width
        self.progress = Progress()
        self._stack = ExitStack()
        self._pools: dict[str, Pool] = {}

    def __enter__(self) -> Self:
        from knolls.journal import FILE_NAME, Journal

        if self.out.exists() and not self.out.is_dir():
            raise InputError(f"{self.out} is a file. Give --out a folder.")
        with ExitStack() as stack:
            stack.enter_context(showing(self.progress))
            self.journal = stack.enter_context(Journal(self.out / FILE_NAME))
            remove_drafts(self.out)
            self._stack = stack.pop_all()
        if "KNOLLS_FAILED_RUNS" not in os.environ:
            os.environ["KNOLLS_FAILED_RUNS"] = str(self.out.absolute() / "failed")
            self._stack.callback(os.environ.pop, "KNOLLS_FAILED_RUNS", None)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    @property
    def pool(self) -> Pool:
        return self._open(self._options.workers or "-1")

    def pool_for(self, tasks: int) -> Pool:
        """The pool for a batch of so many quick fits."""
        return self._open("0") if self._options.workers is None and tasks <= SMALL_BATCH else self.pool

    def finish(self, document: object, text: str | Path) -> None:
        """Print the document with --json, else the text. Either may be a file to copy."""
        from knolls.output import to_json

        self.progress.clear()
        stream = self._options.stdout or sys.stdout
        shown = document if self._options.as_json else text
        if isinstance(shown, Path):
            with shown.open(encoding="utf-8") as source:
                shutil.copyfileobj(source, stream)
        else:
            print(to_json(shown) if self._options.as_json else str(shown).rstrip("\n"), file=stream)
        stream.flush()

    def _open(self, workers: str) -> Pool:
        if workers not in self._pools:
            pool = Pool(workers, key=self._options.key, detach=self._options.detach)
            self._pools[workers] = self._stack.enter_context(pool)
        return self._pools[workers]


@contextmanager
def _reserved_stdout() -> Iterator[TextIO]:
    """Standard output for the JSON document alone; all else, from Python, C or Fortran, goes to stderr."""
    real: TextIO = sys.stdout
    if real is not sys.__stdout__:
        with redirect_stdout(sys.stderr):
            yield real
        return
    sys.stdout.flush()
    # This is never undone: a model's library may still print as the process exits.
    with open(os.dup(1), "w", encoding="utf-8") as reserved:
        os.dup2(2, 1)
        yield reserved
