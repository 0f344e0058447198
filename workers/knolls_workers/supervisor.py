"""A worker's supervisor: it gives runs to model processes and turns whatever befalls them into results."""

import re
import selectors
import time
from collections import deque
from dataclasses import dataclass

from knolls_protocol.codec import ProtocolError
from knolls_protocol.messages import (
    CANCELLED,
    CRASHED,
    DONE,
    FAILED,
    UNFIT,
    Assign,
    Cancel,
    Hello,
    Load,
    Message,
    Ping,
    Pong,
    Result,
    decode,
)
from knolls_protocol.recipe import Recipe
from knolls_workers.host import host_name, usable_cpus
from knolls_workers.slot import Launcher, Slot

_KILLED = re.compile(
    r"(killed by |Signals\.)SIG(HUP|INT|KILL|TERM)|killed by signal (1|2|9|15)\b|process vanished"
)
"""How a slot, an external program's model and `subprocess` tell of a death that came from outside."""
_KILLED_SECONDS = 0.5


@dataclass
class _Run:
    assignment: Assign
    load: Load
    timeout: float | None
    began: float | None = None
    """None until the model is loaded: loading does not count against the time-out."""
    cancelled: bool = False


class Supervisor:
    """Takes a master's messages by `handle`, and gives its replies by `poll`."""

    def __init__(self, slots: int, threads: int | None = None) -> None:
        self.slots = slots
        self._launcher = Launcher(threads or max(1, usable_cpus() // slots))
        self._selector = selectors.DefaultSelector()
        self._idle: list[Slot] = []
        self._busy: dict[Slot, _Run] = {}
        self._waiting: deque[_Run] = deque()
        self._replies: list[Message] = []
        self._killed: deque[tuple[float, Result]] = deque()
        self._load = Load("", b"")
        self._timeout: float | None = None

    def fileno(self) -> int:
        """Readable when `poll` has something to do."""
        descriptor: int = self._selector.fileno()  # type: ignore[attr-defined,unused-ignore]
        return descriptor

    @property
    def running(self) -> dict[str, str]:
        runs = [*self._busy.values(), *self._waiting]
        return {run.assignment.run: run.assignment.key for run in runs if not run.cancelled}

    def hello(self, name: str) -> Hello:
        return Hello(name, host_name(), self.slots, self._load.name, self.running)

    def handle(self, message: Message) -> None:
        if isinstance(message, Assign):
            self._waiting.append(_Run(message, self._load, self._timeout))
            self._fill_slots()
        elif isinstance(message, Load):
            self._load = message
            if not self._busy and self._launcher.is_outdated():
                for slot in list(self._idle):
                    self._discard(slot)
                self._launcher.restart()
            try:
                self._timeout = Recipe.unpack(message.recipe).timeout
            except ProtocolError:
                self._timeout = None  # The model process refuses the recipe too, and says why.
        elif isinstance(message, Cancel):
            self._cancel(message.run)
        elif isinstance(message, Ping):
            self._replies.append(Pong())

    def poll(self, seconds: float) -> list[Message]:
        """Wait at most so long for a reply. Time-outs are as punctual as calls to this are frequent."""
        for selected, _ in self._selector.select(0 if self._replies else seconds):
            self._read(selected.data)
        now = time.monotonic()
        for slot, run in list(self._busy.items()):
            if run.timeout and run.began and now - run.began > run.timeout:
                self._discard(slot)
                self._reply(run, FAILED, f"the task passed its timeout of {run.timeout:g} s, and was killed")
        while self._killed and self._killed[0][0] < now:
            self._replies.append(self._killed.popleft()[1])
        self._fill_slots()
        return self.take()

    def take(self) -> list[Message]:
        """The replies that are ready, without a look at the model processes."""
        replies, self._replies = self._replies, []
        return replies

    def run(self, assignment: Assign) -> Result:
        """Wait for one run, on a supervisor that has no other."""
        self.handle(assignment)
        while True:
            for reply in self.poll(0.1):
                if isinstance(reply, Result):
                    return reply

    def close(self) -> None:
        for slot in [*self._idle, *self._busy]:
            self._discard(slot)
        self._selector.close()
        self._launcher.close()

    def _fill_slots(self) -> None:
        while self._waiting and len(self._busy) < self.slots:
            if self._idle:
                slot = self._idle.pop()
            else:
                slot = Slot(self._launcher)
                self._selector.register(slot.channel, selectors.EVENT_READ, slot)
            self._busy[slot] = run = self._waiting.popleft()
            if slot.recipe and slot.recipe == run.load.name:
                self._begin(slot, run)
            else:
                slot.recipe = ""
                slot.send(run.load)

    def _begin(self, slot: Slot, run: _Run) -> None:
        run.began = time.monotonic()
        slot.send(run.assignment)

    def _read(self, slot: Slot) -> None:
        run = self._busy.get(slot)
        try:
            result = decode(slot.channel.recv_bytes())
        except (EOFError, OSError, ProtocolError):
            result = None
        if run is None or not isinstance(result, Result):
            how = self._discard(slot)
            if run:
                self._reply(run, CRASHED, f"the model's process {how}")
        elif run.began:
            del self._busy[slot]
            self._idle.append(slot)
            self._report(result)
        elif result.status != DONE:
            self._discard(slot)
            self._reply(run, UNFIT, result.error)
        else:
            slot.recipe = run.load.name
            if run.cancelled:
                del self._busy[slot]
                self._idle.append(slot)
            else:
                self._begin(slot, run)

    def _cancel(self, name: str) -> None:
        for run in [run for run in self._waiting if run.assignment.run == name]:
            self._waiting.remove(run)
            self._reply(run, CANCELLED)
        for slot, run in list(self._busy.items()):
            if run.assignment.run == name:
                self._reply(run, CANCELLED)
                # A slot that is still loading is spared, or a slow import might never finish.
                run.cancelled = True
                if run.began:
                    self._discard(slot)

    def _reply(self, run: _Run, status: str, error: str = "") -> None:
        if not run.cancelled:
            seconds = time.monotonic() - run.began if run.began else 0.0
            self._report(Result(run.assignment.run, run.assignment.key, status, b"", error, seconds))

    def _report(self, result: Result) -> None:
        """A kill is not the point's fault. It is told late, for a queue ends a job process by process, and
        a second attempt would die too and count as a failed evaluation."""
        if result.error and _KILLED.search(result.error):
            self._killed.append((time.monotonic() + _KILLED_SECONDS, result._replace(status=CRASHED)))
        else:
            self._replies.append(result)

    def _discard(self, slot: Slot) -> str:
        if self._busy.pop(slot, None) is None:
            self._idle.remove(slot)
        self._selector.unregister(slot.channel)
        return slot.end()
