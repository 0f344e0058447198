"""`knolls keygen`."""

from pathlib import Path

import click

from knolls_models.errors import InputError
from knolls_protocol.keys import KeyFileError, write_keys


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
def command(file: Path) -> None:
    """Make the key FILE that a master and its workers share. Only you can read it."""
    try:
        write_keys(file)
    except KeyFileError as error:
        raise InputError(str(error)) from None
    click.echo(f"Wrote {file}. Give it to the master and to each worker with --key, and to nobody else.")
