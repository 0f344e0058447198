"""The key file that a master and its workers share: a CURVE secret for each side."""

import os
import tomllib
from pathlib import Path
from typing import NamedTuple

VERSION = 1


class KeyFileError(ValueError):
    """A key file that cannot be used; the message says what to do."""


class Keys(NamedTuple):
    master_public: bytes
    master_secret: bytes
    worker_public: bytes
    worker_secret: bytes


def write_keys(path: Path) -> None:
    """Make a new key file that only its owner can read. An existing file is never replaced."""
    import zmq

    master, worker = (zmq.curve_keypair()[1].decode() for _ in range(2))
    text = (
        "# A knolls key. Whoever reads it can join your fits, and run code on your workers.\n"
        f"version = {VERSION}\nmaster = '{master}'\nworker = '{worker}'\n"
    )
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise KeyFileError(f"{path} exists already. Use it as it is, or choose another name.") from None
    try:
        with open(descriptor, "w", encoding="ascii") as stream:
            stream.write(text)
    except OSError:
        path.unlink()
        raise


def read_keys(path: Path) -> Keys:
    import zmq

    remedy = "Copy the master's key file here, or make one for both with `knolls keygen FILE`."
    try:
        with path.open("rb") as stream:
            fields = tomllib.loads(stream.read(4096).decode("utf-8-sig"))
        if fields["version"] == VERSION:
            master, worker = (fields[side].encode("ascii") for side in ("master", "worker"))
            return Keys(zmq.curve_public(master), master, zmq.curve_public(worker), worker)
    except OSError as error:
        raise KeyFileError(f"{path}: {error.strerror}. {remedy}") from None
    except (ValueError, KeyError, AttributeError, zmq.ZMQError):
        raise KeyFileError(f"{path} is not a knolls key file. {remedy}") from None
    raise KeyFileError(f"{path} has key format {fields['version']}, which needs a newer knolls. Upgrade.")
