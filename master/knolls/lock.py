"""One master at a time, without file locks, which network disks may refuse or only pretend to take.

A master makes a marker file of its own and then looks for others; of two that start together, at least one
sees the other. The markers of the dead do not count.
"""

import os
import random
import re
import threading
import time
from pathlib import Path

from knolls_models.errors import InputError
from knolls_workers.liveness import SIGNATURE, is_alive, process_of, sign

_BEAT = 0.5
_ATTEMPTS = 3


class Lock:
    def __init__(self, guarded: Path, remedy: str = "give this run another --out") -> None:
        self._guarded = guarded
        self._marker = guarded.with_name(f"{guarded.name}.{sign()}.lock")
        for _ in range(_ATTEMPTS):
            self._marker.touch()
            try:
                rival = self._rival()
            except BaseException:
                self._marker.unlink(missing_ok=True)
                raise
            if rival is None:
                break
            self._marker.unlink(missing_ok=True)
            time.sleep(random.SystemRandom().uniform(0.02, 0.2))
        else:
            raise InputError(
                f"{guarded.parent} is in use by another knolls master ({rival}). Wait for it, or {remedy}."
            )
        self._lost = False
        self._released = threading.Event()
        threading.Thread(target=self._beat, name="knolls-lock", daemon=True).start()

    def check(self) -> None:
        if self._lost:
            raise InputError(
                f"{self._guarded.parent} was removed, or taken over by another master, while this one ran. "
                "Run one master at a time."
            )

    def release(self) -> None:
        self._released.set()
        self._marker.unlink(missing_ok=True)

    def _rival(self) -> str | None:
        """Who else holds the lock. The markers of the dead are removed."""
        pattern = rf"{re.escape(self._guarded.name)}\.({SIGNATURE})\.lock"
        for path in self._guarded.parent.iterdir():
            if path != self._marker and (found := re.fullmatch(pattern, path.name)):
                if is_alive(found[1], path):
                    return process_of(found[1])
                path.unlink(missing_ok=True)
        return None

    def _beat(self) -> None:
        while not self._released.wait(_BEAT):
            try:
                with self._marker.open("r+b") as stream:
                    stream.write(os.urandom(8).hex().encode())
            except FileNotFoundError:
                self._lost = True
            except OSError:
                pass  # A full or stalled disk is for the journal to report.
