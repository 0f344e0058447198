"""Whether another process lives, judged without trusting any other host's clock.

A process signs its files. On the same machine the signature leads to the process itself. From elsewhere,
it lives as long as a file that it keeps rewriting is seen to change.
"""

import os
import re
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from knolls_protocol.codec import digest
from knolls_workers.host import host_name, patience

SIGNATURE = r"[\w-]*\+[0-9a-f]+\+\d{1,9}\+\w+\+[0-9a-f]+"
"""Host, machine, process number, its birth, and a random part."""


def sign() -> str:
    host = re.sub(r"[^A-Za-z0-9-]", "_", host_name())[:40]
    return f"{host}+{_machine()}+{os.getpid()}+{_birth(os.getpid())}+{os.urandom(3).hex()}"


def host_of(signature: str) -> str:
    return signature.partition("+")[0]


def process_of(signature: str) -> str:
    return f"process {signature.split('+')[2]} on {host_of(signature)}"


def exists(signature: str) -> bool | None:
    """Whether the process that signed still exists; None if it belongs to another machine."""
    _, machine, pid, birth, _ = signature.split("+")
    return _birth(int(pid)) == birth if machine == _machine() else None


def is_alive(signature: str, path: Path) -> bool:
    """For a process elsewhere, this watches `path` for some seconds."""
    if (here := exists(signature)) is not None:
        return here
    pulse = Pulse(path)
    while pulse.content is not None and pulse.silence < max(patience() / 3, 2):
        time.sleep(0.1)
        if pulse.beats():
            return True
    return False


class Pulse:
    """Watches a file that its owner keeps rewriting."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.content = self._read()
        """None while there is no such file."""
        self.has_beaten = False
        self._changed = time.monotonic()

    def beats(self) -> bool:
        """Whether the file has changed since the last look."""
        before, self.content = self.content, self._read()
        if self.content is None or self.content == before:
            return False
        self.has_beaten, self._changed = True, time.monotonic()
        return True

    @property
    def silence(self) -> float:
        return time.monotonic() - self._changed

    def _read(self) -> bytes | None:
        try:
            with self._path.open("rb") as stream:
                return stream.read(4096)
        except OSError:
            return None


@cache
def _machine() -> str:
    """Names the space in which process numbers mean something: this boot of this host or container."""
    facts = [host_name()]
    with suppress(OSError):
        facts += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return digest(*map(str.encode, facts))[:12]


def _birth(pid: int) -> str:
    """Tells a live process from an earlier one of the same number; "dead" if there is none."""
    if Path("/proc/self/stat").exists():
        with suppress(OSError):
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            return "dead" if fields[0] == b"Z" else fields[19].decode()
        return "dead"
    import psutil

    try:
        return str(int(psutil.Process(pid).create_time()))
    except psutil.NoSuchProcess:
        return "dead"
