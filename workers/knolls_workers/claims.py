"""Which of a spool's tasks a worker takes.

A live master addresses each task to a worker, and decides what happens when it fails. Tasks for `any`
have no master, so the workers follow two rules: a claim whose owner has died passes to whoever is free,
and a host tries a task only once.
"""

from collections import deque

from knolls_protocol.messages import DONE, Assign, Load
from knolls_workers.host import patience
from knolls_workers.liveness import Pulse, exists, host_of
from knolls_workers.spool import ANYONE, CLAIMS, RESULTS, TASKS, Entry, Spool

OFFLINE = "offline"
"""Begins the run name of a task for `any`."""


class Claimant:
    def __init__(self, spool: Spool, signature: str) -> None:
        self._spool, self._signature = spool, signature
        self._candidates: deque[tuple[str, Entry]] = deque()
        self._results: dict[str, list[Entry]] = {}
        self._owners: dict[str, Pulse] = {}
        self._load = Load("", b"")
        self._lease = patience()
        self.unsound = 0
        """Tasks at the last look that could not be read, or whose recipe could not."""
        self.doubtful = False
        """Whether some claim's owner has yet to show that it lives."""

    def claim(self) -> tuple[Entry, Load, Assign] | None:
        if found := self._next():
            return found
        self._look()
        return self._next()

    def _look(self) -> None:
        spool = self._spool
        self.unsound, self.doubtful = 0, False
        waiting = [entry for entry in spool.entries(TASKS) if entry.worker in (ANYONE, self._signature)]
        self._candidates += [(TASKS, entry) for entry in waiting]
        others = [
            e for e in spool.entries(CLAIMS) if e.run.startswith(OFFLINE) and e.worker != self._signature
        ]
        dead = {owner for owner in {entry.worker for entry in others} if self._is_dead(owner)}
        self._candidates += [(CLAIMS, entry) for entry in others if entry.worker in dead]
        self._results = {}
        if any(entry.run.startswith(OFFLINE) for _, entry in self._candidates):
            for entry in spool.entries(RESULTS):
                self._results.setdefault(entry.key, []).append(entry)

    def _next(self) -> tuple[Entry, Load, Assign] | None:
        missing = set()
        while self._candidates:
            box, entry = self._candidates.popleft()
            if self._is_settled(entry):
                continue
            found = self._spool.task(box, entry)
            if found and found[0] != self._load.name and found[0] not in missing:
                self._load = self._spool.recipe(found[0]) or self._load
            if found and found[0] == self._load.name:
                if claim := self._spool.move(box, entry, CLAIMS, self._signature):
                    return claim, self._load, found[1]
            elif self._spool.path(box, entry).exists():
                self.unsound += 1
                missing.add(found and found[0])
        return None

    def _is_settled(self, task: Entry) -> bool:
        for entry in self._results.get(task.key, ()):
            tried = entry.run == task.run and host_of(entry.worker) == host_of(self._signature)
            if (result := self._spool.result(entry)) and (result.status == DONE or tried):
                return True
        return False

    def _is_dead(self, owner: str) -> bool:
        if exists(owner) is False:
            return True
        pulse = self._owners.get(owner) or self._owners.setdefault(
            owner, Pulse(self._spool.pulse_file(owner))
        )
        pulse.beats()
        if pulse.content is None or pulse.silence > self._lease:
            return True
        # One that was seen to beat a while ago proves nothing now.
        self.doubtful |= not pulse.has_beaten or pulse.silence > self._lease / 3 + 1
        return False
