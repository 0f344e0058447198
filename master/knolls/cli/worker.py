"""`knolls worker`."""

from contextlib import closing
from pathlib import Path

import click

from knolls.cli.main import NOT_DONE
from knolls.progress import Progress, showing
from knolls_models.errors import InputError
from knolls_protocol.messages import MAX_SLOTS
from knolls_workers.host import usable_cpus
from knolls_workers.shift import DEFAULT_WAIT, Shift
from knolls_workers.supervisor import Supervisor


@click.command()
@click.argument("address")
@click.option("--key", type=click.Path(path_type=Path), metavar="FILE", help="The key file, for tcp://.")
@click.option(
    "--slots", type=click.IntRange(1, MAX_SLOTS), metavar="N", help="Tasks at once (default: one a CPU)."
)
@click.option(
    "--threads",
    type=click.IntRange(1),
    metavar="N",
    help="BLAS and OpenMP threads for a task (default: the CPUs divided by the slots).",
)
@click.option("--drain", is_flag=True, help="Exit when there is no more work.")
@click.option(
    "--wait",
    type=click.FloatRange(0),
    default=DEFAULT_WAIT,
    metavar="SECONDS",
    help=f"How long to wait for a master to appear or return (default: {DEFAULT_WAIT:g}).",
)
@click.option("--stay", is_flag=True, help="Never exit: serve one master after another.")
def command(
    address: str,
    key: Path | None,
    slots: int | None,
    threads: int | None,
    drain: bool,
    wait: float,
    stay: bool,
) -> int:
    """Work for the master at ADDRESS: tcp://HOST:PORT or files:DIR.

    A worker runs whatever code its master sends.
    """
    if drain and stay:
        raise InputError("--drain exits and --stay does not. Choose one.")
    if not address.startswith(("tcp://", "files:")) or address == "files:":
        raise InputError(f'"{address}" is no master\'s address. Give tcp://HOST:PORT or files:DIR.')
    shift = Shift(wait, drain=drain, stay=stay)
    with showing(Progress()), closing(Supervisor(slots or usable_cpus(), threads)) as supervisor:
        try:
            if address.startswith("tcp://"):
                from knolls_workers import zeromq_front

                zeromq_front.serve(address, zeromq_front.find_keys(key), supervisor, shift)
            else:
                from knolls_workers import spool_front

                spool_front.serve(Path(address.removeprefix("files:")).expanduser(), supervisor, shift)
        except KeyboardInterrupt:
            click.echo("Stopped. The master gives unfinished tasks to other workers.", err=True)
    return NOT_DONE if shift.abandoned else 0
