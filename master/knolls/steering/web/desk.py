"""Where the page's requests meet the fit: any thread may hand in commands, and one carries them out."""

import queue
import threading
import time
from typing import Any, NamedTuple

from knolls.farm.errors import ResultsPending
from knolls.steering.commands import COMMANDS, LEAVING, REFUSALS, STOPPED, execute, verb_of
from knolls.steering.interactive import InteractiveFit, helm_of
from knolls.steering.state import SteeringError

_MOST_WAITING = 1000
_IDLE_SECONDS = 0.5


class _Work(NamedTuple):
    command: str
    began: float
    done: int = 0
    total: int = 0


class Desk:
    def __init__(self, fit: InteractiveFit) -> None:
        self._fit, self.helm = fit, helm_of(fit)
        self.helm.evaluator.watch = self._watch
        self._orders: queue.Queue[tuple[int, list[str]]] = queue.Queue()
        self._lock = threading.Lock()
        self._handed_in = self._finished = self._stopped = 0
        self._work: _Work | None = None
        self._notice = {"text": "", "error": False}

    def hand_in(self, lines: list[str]) -> int:
        """Queue commands that belong together, and give their ticket. Those after a bad one are dropped."""
        for verb in map(verb_of, lines):
            if verb not in LEAVING and not (verb in COMMANDS and COMMANDS[verb].decides):
                raise SteeringError(f'The page has no command "{verb[:40]}".')
        with self._lock:
            if self._handed_in - self._finished >= _MOST_WAITING:
                raise SteeringError("Too many commands are waiting. Wait for them, or press Stop.")
            self._handed_in += 1
            self._orders.put((self._handed_in, lines))
            return self._handed_in

    def stop(self) -> None:
        """Interrupt what runs, and drop what waits."""
        self._stopped = self._handed_in

    def status(self) -> dict[str, Any]:
        work, pool = self._work, self.helm.pool.status()
        return {
            "finished": self._finished,
            "waiting": self._handed_in - self._finished,
            "revision": self.helm.log.revision,
            "work": work and {**work._asdict(), "seconds": time.monotonic() - work.began},
            "notice": self._notice,
            "evaluations": self.helm.log.evaluations,
            "running": self.helm.reached,
            "queued": pool.queued,
            "workers": [[w.name, w.slots, w.busy, w.done, w.note] for w in pool.workers],
        }

    def serve(self) -> None:
        """Carry out commands until `quit`. Ctrl-C in the terminal goes through to the caller."""
        while True:
            try:
                ticket, lines = self._orders.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                self.helm.idle()
                continue
            if any(verb_of(line) in LEAVING for line in lines):
                return
            if ticket > self._stopped:
                self._notice = self._carry_out(ticket, lines)
            self._work, self._finished = None, ticket

    def _carry_out(self, ticket: int, lines: list[str]) -> dict[str, Any]:
        answer = ""
        try:
            for line in lines:
                self._work = _Work(line[:80], time.monotonic())
                answer = execute(self._fit, line)
                if self.helm.interrupted:
                    raise KeyboardInterrupt
        except REFUSALS as error:
            return {"text": str(error), "error": True}
        except ResultsPending as pending:
            return {"text": str(pending), "error": False}
        except KeyboardInterrupt:
            if ticket > self._stopped:
                raise
            return {"text": STOPPED, "error": False}
        said = answer.partition("\n")[0] if lines and verb_of(lines[-1]) == "auto" else ""
        return {"text": said, "error": False}

    def _watch(self, done: int, total: int) -> None:
        self._work = self._work and self._work._replace(done=done, total=total)
        if self._stopped > self._finished:
            raise KeyboardInterrupt
