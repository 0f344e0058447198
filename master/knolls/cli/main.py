"""The command group. A subcommand's module is loaded only when it runs, and errors become exit statuses."""

import gc
import io
import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

COMMANDS = {
    "init": "Copy a runnable example to a folder.",
    "check": "Validate a job and do one evaluation.",
    "fit": "Fit a job automatically.",
    "steer": "Fit a job by hand, in the terminal or the browser.",
    "pals": "Fit positron lifetime spectra.",
    "bands": "Fit infrared and Raman bands.",
    "levels": "Optimise energy levels from spectral lines.",
    "read": "Show how a data file is understood.",
    "keygen": "Make the key file that a master and its workers share.",
    "worker": "Work for a master.",
}

NOT_DONE = 1
BAD_INPUT = 2
WAITING = 75

_ECHO_SECONDS = 1.0
"""Launchers such as `timeout` deliver a signal twice, and the second must not cut the report short."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"knolls.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> None:
        from knolls.farm.errors import ResultsPending
        from knolls_models.errors import InputError
        from knolls_solver.problem import ModelError

        try:
            status = super().invoke(ctx)
        except (InputError, ModelError) as error:
            status = _say(f"error: {error}", BAD_INPUT)
        except ResultsPending as pending:
            status = _say(str(pending), WAITING)
        except BrokenPipeError:
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            status = _say(f"error: {where}{error.strerror or error}", BAD_INPUT)
        except KeyboardInterrupt:
            status = _say("Interrupted.", NOT_DONE)
        ctx.exit(status or 0)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="knolls")
def _knolls() -> None:
    """Fit expensive physical models to data.

    Exit status: 0 done; 1 not converged, or part of a batch failed; 2 bad input; 75 waiting for
    offline results.
    """


def main() -> None:
    """Run a subcommand, which returns its exit status."""
    _catch_signals()
    _mend_streams()
    warnings.showwarning = _show_warning
    # The collector's default pace, and its last sweep, cost a short command a fifth of its time.
    gc.set_threshold(50_000, 20, 100)
    try:
        _knolls(prog_name="knolls")
    finally:
        gc.freeze()


def _catch_signals() -> None:
    """A queue's time limit ends a run as Ctrl-C does. A shell starts background jobs with SIGINT ignored."""
    last = -_ECHO_SECONDS

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last >= _ECHO_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    signal.signal(signal.SIGINT, interrupt)


def _mend_streams() -> None:
    """A closed stream's number would go to the next file opened, and models would print into the journal."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    sys.stdout = sys.stdout or os.fdopen(1, "w", closefd=False)
    sys.stderr = sys.stderr or os.fdopen(2, "w", closefd=False)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def _say(text: str, status: int) -> int:
    with suppress(OSError):
        click.echo(text, err=True)
    return status


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say(f"warning: {message}", 0)
