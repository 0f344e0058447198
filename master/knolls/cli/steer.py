"""knolls steer"""

import os
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial

import click

from knolls.cli.job import job_options
from knolls.cli.main import NOT_DONE
from knolls.cli.session import Options, Session, default_out, farm_options
from knolls.job.definition import Job
from knolls.report.folder import check_out
from knolls.steering import report
from knolls.steering.interactive import InteractiveFit, helm_of
from knolls.steering.shell import Shell
from knolls.steering.syntax import MAX_LINE
from knolls_models.errors import InputError
from knolls_models.text import decode

_HISTORY = ".steer-history"


@click.command()
@farm_options
@job_options
@click.option("--web", is_flag=True, help="Steer from a page in the browser.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="The page's port (default: any)."
)
def command(job: Job, options: Options, web: bool, port: int) -> int:
    """Fit JOB by hand. JOB is a .toml job file or an I-NoLLS .data file.

    Type commands (`help` lists them), give a script of them on standard input, or use --web. Every decision
    is stored in the output folder, so the same command returns to where you left.
    """
    if port and not web:
        raise InputError("--port is the port of the page. Add --web.")
    check_out(job, options.out or default_out(job.path))
    status = 0
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(port)) if web else None
        session = stack.enter_context(Session(options, default_out=default_out(job.path)))
        shell = Shell(session.progress, session.pool)
        _end_on_signals(shell)
        fit = stack.enter_context(
            InteractiveFit.from_job(
                job, workers=session.pool, width=session.width, journal=session.journal, watch=shell.watch
            )
        )
        if made := len(fit.history) - 1:
            shell.tell(f"Resumed after {made} decision{'s' * (made > 1)}; `restart` goes back to the start.")
        if listener:
            _serve(fit, listener, shell)
        elif sys.stdin and sys.stdin.isatty():
            shell.converse(fit, session.out / _HISTORY)
        elif not shell.run_script(fit, _script_lines()):
            status = NOT_DONE
        document, text = report.write(helm_of(fit), session.out)
        session.finish(document, f"\n{text}")
    return status


def _end_on_signals(shell: Shell) -> None:
    """Ctrl-C stops one command. A queue's time limit, or a dropped ssh line, ends the shell as well."""

    def end(*_: object) -> None:
        shell.ending = True
        raise KeyboardInterrupt

    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, end)


def _script_lines() -> Iterator[str]:
    """Line by line, so that another program can answer what it reads; UTF-16 only makes sense as a whole."""
    if sys.stdin is None:
        return
    stream = sys.stdin.buffer
    for line in iter(partial(stream.readline, 4 * MAX_LINE), b""):
        if b"\0" in line:
            line += stream.read(64 * MAX_LINE)
        yield from decode(line, "standard input").removesuffix("\n").split("\n")


def _listen(port: int) -> socket.socket:
    """Before any evaluation, so that a missing package or a busy port is known at once."""
    try:
        from knolls.steering.web import server

        server.assets()
    except ImportError as error:
        raise InputError(f'--web needs {error.name}. Install it with: pip install "knolls[web]"') from None
    return server.listen(port)


def _serve(fit: InteractiveFit, listener: socket.socket, shell: Shell) -> None:
    from knolls.steering.web.desk import Desk
    from knolls.steering.web.server import serving

    desk = Desk(fit)
    with suppress(KeyboardInterrupt), serving(desk, listener) as address:
        shell.tell(f"Open {address}\nFinish there, or press Ctrl-C here, to write the report.")
        if "SSH_CONNECTION" in os.environ:
            port = listener.getsockname()[1]
            shell.tell(
                f"On your own computer, first run: ssh -N -L {port}:127.0.0.1:{port} {socket.gethostname()}"
            )
        # Without a desktop, a text browser would take over the terminal.
        elif sys.stderr.isatty() and (
            sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
        ):
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        desk.serve()
