"""When a remote worker goes home."""

import logging
import os
import time

from knolls_workers.host import host_name

log = logging.getLogger("knolls")

DEFAULT_WAIT = 3600.0
DRAIN_SECONDS = 10.0
"""How long a draining worker stands idle beside a live master."""


class Shift:
    """`wait` is the time allowed for a master to appear or return; work in hand does not use it up."""

    def __init__(self, wait: float = DEFAULT_WAIT, *, drain: bool = False, stay: bool = False) -> None:
        self.name = f"{host_name()}:{os.getpid()}"
        self.wait, self.drain, self._stay = wait, drain, stay
        self.abandoned = False
        self._last_master = self._last_work = time.monotonic()

    def worked(self) -> None:
        self._last_work = time.monotonic()

    def ends_with_master(self) -> bool:
        log.info("The master has finished.")
        return not self._stay

    def is_over(self, master_present: bool, busy: bool) -> bool:
        now = time.monotonic()
        if master_present:
            if now - self._last_master > 1:
                self._last_work = now
            self._last_master = now
        if busy:
            self._last_work = now
        if master_present:
            return self.drain and now - self._last_work > DRAIN_SECONDS
        if self._stay or now - max(self._last_master, self._last_work) <= self.wait or busy:
            return False
        log.warning("No master for %g s: leaving. --wait sets this time.", self.wait)
        self.abandoned = True
        return True
