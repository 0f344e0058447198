"""The scheduler joined to a transport: messages become events, and instructions become messages."""

import logging
import os
import time
from collections import OrderedDict
from typing import Protocol

from knolls.farm.backend import Backend, Deliver, PoolStatus, WorkerStatus
from knolls.farm.interrupts import deferred
from knolls.farm.records import Answer, Give, Probe, Recall, WorkerId
from knolls.farm.scheduler import TICK, Scheduler
from knolls_protocol.codec import digest
from knolls_protocol.messages import (
    DONE,
    Assign,
    Cancel,
    Hello,
    Leave,
    Load,
    Message,
    Ping,
    Pong,
    Result,
    Who,
)
from knolls_protocol.recipe import Recipe
from knolls_workers.host import patience

log = logging.getLogger("knolls")

_MAX_UNCLAIMED_BYTES = 256 * 2**20
_ASK_SECONDS = 2.0
_WIND_DOWN_SECONDS = 0.15


class Transport(Protocol):
    invitation: str
    """The command by which workers join; empty if their number is fixed."""
    slots: int
    """The slots known beforehand."""
    gathering: float
    """Seconds to listen before the first assignment, so that returning workers can hand in their results."""

    def send(self, worker: WorkerId, message: Message) -> bool:
        """False if the worker is gone."""

    def receive(self, seconds: float) -> list[tuple[WorkerId, Message]]: ...

    def stored(self, key: str) -> None:
        """The task's result has been delivered, and need not be kept."""

    def close(self, finished: bool) -> None: ...


def task_key(recipe: Recipe, task: bytes) -> str:
    """Names a task by its content, so that a later master knows a result that was meant for an earlier."""
    return digest(recipe.name.encode(), task)


class Farm(Backend):
    def __init__(self, transport: Transport, depth: int = 1) -> None:
        self._transport = transport
        self._open = bool(transport.invitation)
        grace, prefix = patience() / 2 if self._open else 0.0, os.urandom(4).hex() + "-"
        self._scheduler = Scheduler(patience=patience(), grace=grace, prefix=prefix, depth=depth)
        self.slots = transport.slots
        self._load = Load("", b"")
        self._model = ""
        self._loaded: dict[WorkerId, str] = {}
        self._asked: dict[WorkerId, float] = {}
        self._tasks: dict[str, bytes] = {}
        self._tickets: dict[str, list[int]] = {}
        self._unclaimed: OrderedDict[str, Result] = OrderedDict()
        self._unclaimed_bytes = 0
        self._early: list[tuple[WorkerId, Message]] = []
        self._gathered_at = time.monotonic() + transport.gathering
        self._gathered = False
        self._next_tick = 0.0
        self._abandoned = False
        self._said_alone = False

    def submit(self, recipe: Recipe, ticket: int, task: bytes, kind: int) -> None:
        if recipe.edition != self._load.name:
            self._load = Load(recipe.edition, recipe.packed)
            if recipe.name != self._model:
                self._model = recipe.name
                self._scheduler.begin()
        key = task_key(recipe, task)
        self._tasks[key] = task
        self._tickets.setdefault(key, []).append(ticket)
        self._scheduler.submit(key, kind)
        if result := self._unclaimed.pop(key, None):
            self._unclaimed_bytes -= len(result.value)
            self._early.append(("", result))

    def collect(self, deliver: Deliver) -> None:
        with deferred() as signals:
            self._gather()
            self._recall_abandoned()
            early, self._early = self._early, []
            self._take(early)
            until = time.monotonic() + TICK
            while not signals and not self._act(deliver) and (now := time.monotonic()) < until:
                if now >= self._next_tick:
                    self._next_tick = now + TICK
                    self._take(self._transport.receive(0))
                    self._scheduler.tick(now)
                    self._say_if_alone()
                else:
                    self._take(self._transport.receive(self._next_tick - now))

    def idle(self) -> None:
        """A worker that returns with runs in hand is kept waiting, for the next round may want them."""
        with deferred():
            self._recall_abandoned()
            messages = self._early + self._transport.receive(0)
            bringing = {w for w, m in messages if isinstance(m, Hello) and m.running}
            self._early = [(w, m) for w, m in messages if w in bringing and not isinstance(m, Pong)]
            self._take([(w, m) for w, m in messages if w not in bringing])
            self._act(lambda *_: None)

    def wind_down(self, deliver: Deliver) -> None:
        """A round's tasks tend to end together, and an interruption is noticed just as the first does."""
        scheduler, until = self._scheduler, time.monotonic() + _WIND_DOWN_SECONDS
        with deferred():
            scheduler.withdraw(keep=frozenset(key for key, task in scheduler.tasks.items() if task.runs))
            while scheduler.tasks and (left := until - time.monotonic()) > 0:
                self._act(deliver)
                self._take(self._transport.receive(left))
            self._act(deliver)

    def withdraw(self) -> None:
        self._tasks.clear()
        self._tickets.clear()
        if self._open:
            # Remote workers finish what they have, for a resumed run. The next round recalls the rest.
            self._abandoned = True
        else:
            self._scheduler.withdraw()
            self._act(lambda *_: None)

    def await_workers(self) -> bool:
        """Hellos are only counted here: the runs that they list may be of tasks not yet submitted."""
        if not self.slots:
            with deferred():
                self._gather()
                if not self._early:
                    self._early += self._transport.receive(TICK)
                    self._gathered = not self._early
                    self._gathered_at = time.monotonic() + self._transport.gathering
                    self._gather()
                self.slots = sum({w: m.slots for w, m in self._early if isinstance(m, Hello)}.values())
                if not self.slots:
                    early, self._early = self._early, []
                    self._take(early)
                    self._say_if_alone()
        return self.slots > 0

    def status(self) -> PoolStatus:
        workers = [
            WorkerStatus(
                w.name,
                w.slots,
                min(len(w.runs), w.slots),
                w.done,
                f"set aside: {a.error}" if (a := w.aside) else "",
            )
            for w in list(self._scheduler.workers.values())
        ]
        running = sum(worker.busy for worker in workers)
        return PoolStatus(workers, max(0, len(self._tasks) - running), running)

    def close(self, finished: bool) -> None:
        self._transport.close(finished)

    def _recall_abandoned(self) -> None:
        if self._abandoned:
            self._abandoned = False
            self._scheduler.withdraw(keep=frozenset(self._tasks))

    def _gather(self) -> None:
        while not self._gathered:
            remaining = self._gathered_at - time.monotonic()
            self._early += self._transport.receive(max(remaining, 0))
            self._gathered = remaining <= 0

    def _take(self, messages: list[tuple[WorkerId, Message]]) -> None:
        scheduler, now = self._scheduler, time.monotonic()
        for worker, message in messages:
            known = scheduler.heard(worker)
            if isinstance(message, Result):
                if not known and message.status == DONE and message.key not in self._tasks:
                    self._keep(message)
                scheduler.finished(worker, message, now)
            elif isinstance(message, Hello):
                self._loaded[worker] = message.recipe
                self._asked.pop(worker, None)
                scheduler.joined(worker, message, now)
                # The most that there have been: a fit's plan then does not change with every fault.
                self.slots = max(self.slots, scheduler.slots)
                self._said_alone = False
                if self._open and not known:
                    log.info("Worker %s joined, with %d slots.", message.name, message.slots)
            elif isinstance(message, Leave):
                scheduler.left(worker, lost=message.died)
            elif not known and now >= self._asked.get(worker, 0):
                # One that thaws answers many pings, and each further hello would disown its new runs.
                self._asked[worker] = now + _ASK_SECONDS
                self._transport.send(worker, Who())

    def _keep(self, result: Result) -> None:
        """Hold a result that was meant for an earlier master, until its task is submitted."""
        if result.key not in self._unclaimed:
            self._unclaimed[result.key] = result
            self._unclaimed_bytes += len(result.value)
        while self._unclaimed_bytes > _MAX_UNCLAIMED_BYTES and len(self._unclaimed) > 1:
            self._unclaimed_bytes -= len(self._unclaimed.popitem(last=False)[1].value)

    def _act(self, deliver: Deliver) -> bool:
        """Carry out the scheduler's instructions; True if a task was delivered."""
        answers = []
        for instruction in self._scheduler.instructions(time.monotonic()):
            if isinstance(instruction, Give):
                self._give(instruction)
            elif isinstance(instruction, Answer):
                answers.append(instruction)
            elif isinstance(instruction, Recall):
                self._send(instruction.worker, Cancel(instruction.run))
            elif isinstance(instruction, Probe):
                self._send(instruction.worker, Ping())
            else:
                log.warning("%s", instruction.text)
        # Workers have their next tasks before these results are stored.
        for key, result, where in answers:
            if self._tasks.pop(key, None) is not None:
                for ticket in self._tickets.pop(key):
                    deliver(ticket, result, where)
                self._transport.stored(key)
        return bool(answers)

    def _give(self, give: Give) -> None:
        if self._loaded.get(give.worker) != self._load.name:
            self._loaded[give.worker] = self._load.name
            self._send(give.worker, self._load)
        self._send(give.worker, Assign(give.run, give.key, self._tasks[give.key]))

    def _send(self, worker: WorkerId, message: Message) -> None:
        if not self._transport.send(worker, message):
            self._scheduler.left(worker, lost=True)

    def _say_if_alone(self) -> None:
        if not self._scheduler.slots and not self._said_alone and (self._open or self._loaded):
            self._said_alone = True
            state = "No workers are left" if self._loaded else "No workers yet"
            log.warning("%s; waiting. %s", state, self._transport.invitation)
