"""A worker's front for a spool folder, with or without a live master."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from knolls_models.errors import InputError
from knolls_protocol.messages import CANCELLED, CRASHED, DONE, UNFIT, Assign, Cancel, Load, Result
from knolls_workers.claims import OFFLINE, Claimant
from knolls_workers.host import patience
from knolls_workers.liveness import Pulse, exists, sign
from knolls_workers.shift import Shift
from knolls_workers.spool import ANYONE, CLAIMS, TASKS, Entry, Spool
from knolls_workers.supervisor import Supervisor

log = logging.getLogger("knolls")

LONGEST_NAP = 0.25


def nap(quiet: float) -> float:
    """How long to sleep before the next look at a folder that has been `quiet` for so many seconds."""
    return min(LONGEST_NAP, 0.004 + quiet / 10)


def serve(folder: Path, supervisor: Supervisor, shift: Shift) -> None:
    spool = Spool(folder)
    finished = Pulse(spool.folder / "finished")
    if not spool.exists():
        if shift.drain:
            raise InputError(
                f"{folder} is not a spool folder. Give the one that --detach wrote, copied whole."
            )
        log.info("Waiting for a master to set up %s.", folder)
        while not spool.exists():
            if shift.is_over(False, False):
                return
            time.sleep(LONGEST_NAP)
    _Front(spool, supervisor, shift, finished).work()


class _Front:
    def __init__(self, spool: Spool, supervisor: Supervisor, shift: Shift, finished: Pulse) -> None:
        self._spool, self._supervisor, self._shift, self._finished = spool, supervisor, shift, finished
        self._signature = sign()
        self._claimant = Claimant(spool, self._signature)
        self._held: dict[str, tuple[Entry, Load, Assign]] = {}
        self._unwritten: list[Result] = []
        self._crashed: set[str] = set()
        self._masters: dict[str, Pulse] = {}
        self._load = Load("", b"")
        self._done = self._failed = 0
        self._born = self._stirred = time.monotonic()
        self._complaint = ""

    def work(self) -> None:
        self._beat()
        try:
            self._loop()
        finally:
            with suppress(OSError):
                for claim, _, _ in self._held.values():
                    self._give_back(claim)
                self._spool.pulse_file(self._signature).unlink(missing_ok=True)
        if self._shift.drain:
            log.info("Tasks done: %d; failed: %d.", self._done, self._failed)
            if unsound := self._claimant.unsound:
                raise InputError(
                    f"{self._spool.folder}: {unsound} task(s) are damaged, or lack their model. Copy the "
                    "folder again, or run the master's command again, which rewrites them."
                )

    def _loop(self) -> None:
        checked = 0.0
        while True:
            try:
                self._write_results()
                self._fill_slots()
                if (now := time.monotonic()) - checked > LONGEST_NAP:
                    checked = now
                    self._check_in()
                    if self._is_over():
                        return
            except OSError as error:
                self._complain(f"Cannot use {error.filename}: {error.strerror}. Trying again.")
                if self._shift.is_over(False, bool(self._supervisor.running)):
                    raise
            for reply in self._supervisor.poll(nap(time.monotonic() - self._stirred)):
                if isinstance(reply, Result) and reply.status != CANCELLED and reply.run in self._held:
                    self._take(reply)

    def _fill_slots(self) -> None:
        while len(self._held) < self._supervisor.slots and (found := self._claimant.claim()):
            self._held[found[0].run] = found
            self._start(*found[1:])

    def _start(self, load: Load, task: Assign) -> None:
        if load is not self._load:
            self._load = load
            self._supervisor.handle(load)
        self._supervisor.handle(task)
        self._stirred = time.monotonic()

    def _take(self, result: Result) -> None:
        self._shift.worked()
        if result.run.startswith(OFFLINE):
            if result.status == UNFIT:
                raise InputError(f"This worker leaves its tasks to others, for {result.error}")
            if result.status == CRASHED and result.run not in self._crashed:
                self._crashed.add(result.run)
                self._start(*self._held[result.run][1:])
                return
            if result.status != DONE:
                self._complain(f"A task failed: {result.error}")
        self._unwritten.append(result)

    def _write_results(self) -> None:
        while self._unwritten:
            result = self._unwritten[-1]
            self._spool.put_result(self._signature, result)
            self._unwritten.pop()
            self._done += result.status == DONE
            self._failed += result.status != DONE
            claim = self._held.pop(result.run)[0]
            if result.status != DONE and not self._done:
                self._give_back(claim)  # The fault may be this host's, so another gets to try.
            else:
                self._spool.remove(CLAIMS, claim)
            self._stirred = time.monotonic()

    def _give_back(self, claim: Entry) -> None:
        if claim.run.startswith(OFFLINE):
            self._spool.move(CLAIMS, claim, TASKS, ANYONE)
        else:
            self._spool.remove(CLAIMS, claim)

    def _check_in(self) -> None:
        """Show life, quickly at first, and drop the runs whose claims were taken away."""
        now = time.monotonic()
        if now - self._beaten > min(1.0, patience() / 4) or now - self._born < 2:
            self._beat()
        for run, (claim, _, _) in list(self._held.items()):
            try:
                self._spool.path(CLAIMS, claim).stat()
            except FileNotFoundError:
                del self._held[run]
                self._supervisor.handle(Cancel(run))

    def _beat(self) -> None:
        self._spool.beat(self._signature, self._supervisor.hello(self._shift.name)._replace(running={}))
        self._beaten = time.monotonic()

    def _is_over(self) -> bool:
        if self._finished.beats() and not self._held and self._shift.ends_with_master():
            return True
        present = self._master_present()
        if self._shift.drain and not present:
            return not self._held and not self._claimant.doubtful
        return self._shift.is_over(present, bool(self._held))

    def _master_present(self) -> bool:
        locks = self._spool.masters()
        self._masters = {name: self._masters.get(name) or Pulse(path) for name, path in locks.items()}
        for name, pulse in self._masters.items():
            pulse.beats()
            if exists(name) is not False and pulse.silence < patience():
                return True
        return False

    def _complain(self, text: str) -> None:
        if text != self._complaint:
            self._complaint = text
            log.warning("%s", text)
