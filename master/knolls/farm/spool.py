"""The transport to workers that share a folder with a live master."""

import logging
import shlex
import time
from pathlib import Path

from knolls.farm.records import WorkerId
from knolls.lock import Lock
from knolls_protocol.messages import (
    CANCELLED,
    DONE,
    Assign,
    Cancel,
    Leave,
    Load,
    Message,
    Pong,
    Result,
    Who,
)
from knolls_workers.host import patience
from knolls_workers.liveness import Pulse, exists
from knolls_workers.spool import CLAIMS, RESULTS, TASKS, Entry, Spool
from knolls_workers.spool_front import LONGEST_NAP, nap

log = logging.getLogger("knolls")


def open_spool(folder: Path) -> tuple[Spool, Lock]:
    spool = Spool(folder)
    spool.create()
    return spool, Lock(spool.folder / "master", "give files: another folder")


class SpoolTransport:
    slots = 0
    gathering = 1.6

    def __init__(self, folder: Path) -> None:
        self.invitation = f"Start workers with: knolls worker {shlex.quote(f'files:{folder}')}"
        self._spool, self._lock = open_spool(folder)
        for entry in self._spool.entries(TASKS):
            self._spool.remove(TASKS, entry)  # An earlier master's. Those still wanted are given out again.
        self._recipe = ""
        self._pulses: dict[str, Pulse] = {}
        self._greeted: set[str] = set()
        self._runs: dict[str, Entry] = {}
        self._seen: set[Entry] = set()
        self._successes: dict[str, list[Entry]] = {}
        self._stored: set[str] = set()
        self._inbox: list[tuple[WorkerId, Message]] = []
        self._stirred, self._pulses_read = time.monotonic(), 0.0

    def send(self, worker: WorkerId, message: Message) -> bool:
        assert isinstance(worker, str)
        if isinstance(message, Load) and message.name != self._recipe:
            self._spool.put_recipe(message)
            self._recipe = message.name
        elif isinstance(message, Assign):
            self._assign(worker, message)
        elif isinstance(message, Cancel):
            if entry := self._runs.pop(message.run, None):
                # In this order, a task that is being claimed cannot slip through.
                self._spool.remove(TASKS, entry)
                self._spool.remove(CLAIMS, entry)
            self._inbox.append((worker, Result(message.run, "", CANCELLED)))
        elif isinstance(message, Who):
            self._greeted.discard(worker)
        return True

    def receive(self, seconds: float) -> list[tuple[WorkerId, Message]]:
        self._lock.check()
        deadline = time.monotonic() + seconds
        while True:
            self._read_results()
            if (now := time.monotonic()) - self._pulses_read > LONGEST_NAP * (1 + len(self._pulses) / 100):
                self._pulses_read = now
                self._read_pulses()
            if self._inbox or now >= deadline:
                received, self._inbox = self._inbox, []
                return received
            time.sleep(min(deadline - now, nap(now - self._stirred)))

    def stored(self, key: str) -> None:
        self._stored.add(key)
        for entry in self._successes.pop(key, ()):
            self._discard(entry)

    def close(self, finished: bool) -> None:
        try:
            if finished:
                self._spool.finish()
        finally:
            self._lock.release()

    def _assign(self, worker: str, task: Assign) -> None:
        self._stirred = time.monotonic()
        self._stored.discard(task.key)
        for entry in self._successes.get(task.key, ()):
            if result := self._spool.result(entry):
                self._inbox.append((worker, result._replace(run=task.run)))
                return
        self._spool.put_task(worker, self._recipe, task)
        self._runs[task.run] = Entry(task.key, task.run, worker)

    def _read_results(self) -> None:
        """A success stays in the folder until it is in the journal. What is unsound is looked at once."""
        for entry in self._spool.entries(RESULTS):
            if entry in self._seen:
                continue
            self._seen.add(entry)
            self._stirred = time.monotonic()
            result = self._spool.result(entry)
            if result is None:
                log.warning("Ignored the damaged file %s.", self._spool.path(RESULTS, entry))
                result = Result(entry.run, entry.key, CANCELLED)  # Its task, if it is ours, runs again.
            self._spool.remove(CLAIMS, entry)
            self._inbox.append((entry.worker, result))
            ours = self._runs.pop(entry.run, None) is not None
            if result.status == DONE and entry.key not in self._stored:
                self._successes.setdefault(entry.key, []).append(entry)
            elif ours or result.status != CANCELLED:
                self._discard(entry)

    def _discard(self, entry: Entry) -> None:
        self._spool.remove(RESULTS, entry)
        self._seen.discard(entry)

    def _read_pulses(self) -> None:
        for worker in self._spool.workers():
            if worker not in self._pulses:
                self._pulses[worker] = Pulse(self._spool.pulse_file(worker))
        for worker, pulse in list(self._pulses.items()):
            if pulse.beats():
                self._note_life(worker)
            elif pulse.content is None or exists(worker) is False or pulse.silence > 10 * patience():
                self._read_results()
                self._inbox.append((worker, Leave(died=pulse.content is not None)))
                self._spool.pulse_file(worker).unlink(missing_ok=True)
                self._greeted.discard(worker)
                del self._pulses[worker]

    def _note_life(self, worker: str) -> None:
        if worker in self._greeted:
            self._inbox.append((worker, Pong()))
        elif hello := self._spool.hello(worker):
            self._greeted.add(worker)
            self._read_results()
            # The folder knows best what a worker holds: it may have been given tasks while it was away.
            held = {
                e.run: e for box in (TASKS, CLAIMS) for e in self._spool.entries(box) if e.worker == worker
            }
            self._runs |= held
            running = {run: entry.key for run, entry in held.items()}
            self._inbox.append((worker, hello._replace(recipe="", running=running)))
