"""A pool with no connection at all: it takes in the results that a spool holds, and leaves tasks there."""

import logging
import os
import shlex
from pathlib import Path

from knolls.farm.backend import Backend, Deliver
from knolls.farm.errors import ResultsPending
from knolls.farm.farm import task_key
from knolls.farm.spool import open_spool
from knolls_protocol.messages import CRASHED, DONE, FAILED, Assign, Load, Result
from knolls_protocol.recipe import Recipe
from knolls_workers.claims import OFFLINE
from knolls_workers.liveness import host_of, is_alive
from knolls_workers.spool import ANYONE, CLAIMS, RESULTS, TASKS, Entry

log = logging.getLogger("knolls")


class Detached(Backend):
    slots = 64
    """Each round costs the user a trip, so rounds are wide."""
    detached = True

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._spool, self._lock = open_spool(folder)
        self._recipe: Recipe | None = None
        self._tasks: dict[str, bytes] = {}
        self._tickets: dict[str, list[int]] = {}
        self._damaged: set[Entry] = set()
        self._left: set[str] = set()

    def submit(self, recipe: Recipe, ticket: int, task: bytes, kind: int) -> None:
        self._recipe = recipe
        key = task_key(recipe, task)
        self._tasks[key] = task
        self._tickets.setdefault(key, []).append(ticket)

    def collect(self, deliver: Deliver) -> None:
        if self._take_results(deliver):
            return
        self._leave_tasks()
        self._left = set(self._tasks)
        address = shlex.quote(f"files:{self._folder}")
        waiting = "1 task is" if len(self._tasks) == 1 else f"{len(self._tasks)} tasks are"
        raise ResultsPending(
            f"{waiting} waiting in {self._folder}. Take that folder to any machine, and run there\n"
            f"    knolls worker {address} --drain\n"
            "Then bring the folder back, and repeat this command."
        )

    def withdraw(self) -> None:
        self._tasks.clear()
        self._tickets.clear()

    def close(self, finished: bool) -> None:
        try:
            if finished and not self._left:
                self._spool.finish()
        finally:
            self._lock.release()

    def _take_results(self, deliver: Deliver) -> bool:
        spool = self._spool
        answered: set[str] = set()

        def take(entry: Entry, result: Result) -> None:
            answered.add(entry.key)
            self._tasks.pop(entry.key, None)
            for ticket in self._tickets.pop(entry.key, ()):
                deliver(ticket, result, host_of(entry.worker))

        failures = {}
        for entry in [entry for entry in spool.entries(RESULTS) if entry.key in self._tasks]:
            result = spool.result(entry)
            if result is None:
                if entry not in self._damaged:
                    self._damaged.add(entry)
                    log.warning("%s is damaged, and is not used.", spool.path(RESULTS, entry))
            elif result.status == DONE:
                take(entry, result)
            elif result.status in (FAILED, CRASHED):
                failures[entry.key] = entry, result
        for claim in spool.entries(CLAIMS):
            if claim.key in failures and is_alive(claim.worker, spool.pulse_file(claim.worker)):
                del failures[claim.key]  # Another host is trying it.
        for failure in failures.values():
            take(*failure)
        for box in (TASKS, CLAIMS, RESULTS):
            for entry in spool.entries(box):
                if entry.key in answered:
                    spool.remove(box, entry)
        self._left -= answered
        return bool(answered)

    def _leave_tasks(self) -> None:
        """Make the folder hold each pending task once, and no other. Claims are for the workers to judge."""
        assert self._recipe
        spool, name = self._spool, self._recipe.name
        spool.put_recipe(Load(name, self._recipe.packed))
        present = set()
        for box in (CLAIMS, TASKS):
            for entry in spool.entries(box):
                wanted = (
                    entry.key in self._tasks and entry.key not in present and entry.run.startswith(OFFLINE)
                )
                if wanted and (spool.task(box, entry) or not spool.path(box, entry).exists()):
                    present.add(entry.key)
                else:
                    spool.remove(box, entry)
        spool.remove_recipes(keep=name)
        for key, task in self._tasks.items():
            if key not in present:
                spool.put_task(ANYONE, name, Assign(f"{OFFLINE}-{os.urandom(6).hex()}", key, task))
