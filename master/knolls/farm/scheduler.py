"""The scheduler: events in, instructions out, and no I/O or clock of its own.

Every submitted task is answered exactly once, unless it is withdrawn. An event costs O(log n); a tick
visits only the workers that are due for a probe.

    what befalls a run          what becomes of its task
    success                     answered; any other run of it is recalled
    failure on a trusted worker answered
    failure on any other        held for a second opinion (see `_review`)
    crash of the model process  run again; the second crash is a failure
    the model does not load     queued again, and the worker is set aside
    its worker is lost          queued again; the fifth loss is a failure
    it straggles                duplicated, if a slot would stand idle and no run of it has failed
"""

import heapq
import math
from collections import defaultdict
from itertools import count

from knolls.farm.backlog import Backlog
from knolls.farm.records import (
    Answer,
    Give,
    Instruction,
    Notice,
    Probe,
    Recall,
    Run,
    Task,
    Worker,
    WorkerId,
)
from knolls_protocol.messages import BRIEF_SECONDS, CANCELLED, CRASHED, DONE, UNFIT, Hello, Result

TICK = 0.25
"""Seconds between ticks. Silence is counted in ticks, so time that the master spends thinking is free."""
TICKS_A_PROBE = 4
PROBES_A_TICK = 250
"""A large pool is probed less often, to keep to this rate; but four times at least within the patience."""
MAX_CRASHES = 2
MAX_LOSSES = 5
MAX_STRIKES = 2
OPINIONS = 3
"""How many workers, and how many hosts, try a failed task while none has yet proved itself."""
PROBATION = 600.0
"""Seconds after which a worker that was set aside gets another chance."""
STRAGGLER_FACTOR = 2.0
STRAGGLER_SECONDS = 2.0
_SMALL = 128


class Scheduler:
    """`grace` is how long a model that has never worked anywhere waits for a better worker to join.

    `depth` is the most runs for each slot, while tasks are brief.
    """

    def __init__(
        self, *, patience: float = 30.0, grace: float = 0.0, prefix: str = "", depth: int = 1
    ) -> None:
        self.workers: dict[WorkerId, Worker] = {}
        self.tasks: dict[str, Task] = {}
        self.slots = 0
        """Of the workers that are not set aside."""
        self._patience_ticks = TICKS_A_PROBE + math.ceil(patience / TICK)
        self._ticks = 0
        self._visits: defaultdict[int, list[Worker]] = defaultdict(list)
        self._grace, self._prefix, self._depth = grace, prefix, depth
        self._hungry: list[Worker] = []
        self._backlog = Backlog()
        self._idle: list[tuple[float, int, Worker]] = []
        self._suspects: dict[str, Task] = {}
        self._active = 0
        self._worked = False
        self._serial = count()
        self._out: list[Instruction] = []

    def begin(self) -> None:
        """A new model: what was learnt of the last one no longer holds."""
        self.withdraw()
        self._backlog.expected.clear()
        self._worked = False
        for worker in self.workers.values():
            worker.proven.clear()
            worker.brisk = False
            self._reinstate(worker)

    def submit(self, key: str, kind: int = 0) -> None:
        if key not in self.tasks:
            self.tasks[key] = Task(key, kind, queued=True)
            self._backlog.add(key, kind)

    def withdraw(self, keep: frozenset[str] = frozenset()) -> None:
        """Give up the unanswered tasks, but for those to `keep`."""
        for task in [task for task in self.tasks.values() if task.key not in keep]:
            self._close(task)
        if not self.tasks:
            self._backlog.clear()

    def joined(self, identity: WorkerId, hello: Hello, now: float) -> None:
        """A worker that returns keeps those of its runs that are still wanted."""
        if identity in self.workers:
            self._remove(self.workers[identity])
        self.workers[identity] = worker = Worker(identity, hello.name, hello.host, hello.slots)
        self.slots += worker.slots
        worker.heard_at = self._ticks
        self._visits[self._ticks + TICKS_A_PROBE].append(worker)
        for name, key in hello.running.items():
            worker.runs[name] = run = Run(name, self.tasks.get(key), worker, now)
            if run.task:
                self._attach(run.task, run)
            else:
                self._out.append(Recall(identity, name))
        self._offer(worker)

    def left(self, identity: WorkerId, *, lost: bool = False) -> None:
        if (worker := self.workers.get(identity)) is None:
            return
        tasks = dict.fromkeys(run.task for run in worker.runs.values() if run.task)
        self._remove(worker)
        if lost:
            fate = f"; {len(tasks)} of its tasks will run again" if tasks else ""
            self._out.append(Notice(f"Lost worker {worker.name}{fate}."))
            for task in tasks:
                task.losses += 1
                if task.losses >= MAX_LOSSES and not task.runs:
                    error = f"{MAX_LOSSES} workers were lost while they ran this task"
                    self._answer(task, Result("", task.key, CRASHED, error=error), worker.name)

    def heard(self, identity: WorkerId) -> bool:
        """Any message is a sign of life. False if the worker is not known."""
        if worker := self.workers.get(identity):
            worker.heard_at = self._ticks
        return worker is not None

    def finished(self, identity: WorkerId, result: Result, now: float) -> None:
        """A success is welcome from anyone, also from a worker given up for lost; the first one wins."""
        worker = self.workers.get(identity)
        run = worker.runs.pop(result.run, None) if worker else None
        task = run.task if run else None
        if run:
            self._detach(run)
            self._offer(run.worker)
            run.worker.brisk = self._depth > 1 and result.status == DONE and result.seconds < BRIEF_SECONDS
            if run.worker.brisk:
                self._hungry.append(run.worker)
        if result.status == DONE and (wanted := self.tasks.get(result.key)):
            if worker and task is wanted:
                self._credit(worker, wanted, result, now)
            self._answer(wanted, result, worker.name if worker else "")
        elif worker and task and result.status not in (DONE, CANCELLED):
            self._failed(worker, task, result, now)
        if task and task.key in self.tasks and not task.runs:
            self._requeue(task)

    def tick(self, now: float) -> None:
        self._ticks += 1
        interval = max(TICKS_A_PROBE, min(len(self.workers) // PROBES_A_TICK, self._patience_ticks // 5))
        for worker in self._visits.pop(self._ticks, ()):
            if not worker.gone:
                self._visit(worker, interval, now)
        self._review(now)
        self._dispatch(now)
        self._duplicate_stragglers(now)

    def instructions(self, now: float) -> list[Instruction]:
        """What follows from the events so far."""
        # A review visits every worker, so in a large pool it is left to the ticks.
        if (self._suspects or not self.slots) and len(self.workers) + len(self._suspects) <= _SMALL:
            self._review(now)
        self._dispatch(now)
        instructions, self._out = self._out, []
        return instructions

    def _visit(self, worker: Worker, interval: int, now: float) -> None:
        silence = self._ticks - worker.heard_at
        if silence > self._patience_ticks:
            self.left(worker.id, lost=True)
            return
        if silence >= interval:
            self._out.append(Probe(worker.id))
        if worker.aside and now - worker.aside_since > PROBATION:
            self._reinstate(worker)
        self._visits[self._ticks + interval - silence % interval].append(worker)

    def _dispatch(self, now: float) -> None:
        while self._backlog and (worker := self._fastest_idle()):
            task = self.tasks.get(self._backlog.pop())
            if task and task.queued:
                self._start(task, worker, now)
                if worker.brisk:
                    self._hungry.append(worker)
        while self._hungry:
            self._send_ahead(self._hungry.pop(), now)

    def _send_ahead(self, worker: Worker, now: float) -> None:
        """A task that has lost a worker never waits behind another, which may have been the cause."""
        while self._backlog and worker.brisk and worker.usable:
            task = self.tasks.get(self._backlog.peek())
            if task and task.queued:
                brief = self._backlog.expected.get(task.kind, math.inf) * worker.pace < BRIEF_SECONDS
                if not brief or task.losses or len(worker.runs) >= self._depth * worker.slots:
                    return
                self._start(task, worker, now)
            self._backlog.pop()

    def _duplicate_stragglers(self, now: float) -> None:
        if not self._fastest_idle():
            return
        for task in self.tasks.values():
            expected = self._backlog.expected.get(task.kind)
            if len(task.runs) != 1 or task.has_failed or expected is None:
                continue
            if not (idle := self._fastest_idle()):
                return
            run = task.runs[0]
            elapsed = now - run.began
            remaining = expected * run.worker.pace - elapsed
            if max(elapsed, remaining) > STRAGGLER_FACTOR * expected * idle.pace + STRAGGLER_SECONDS:
                self._start(task, self._elsewhere(run.worker) or idle, now)

    def _elsewhere(self, worker: Worker) -> Worker | None:
        """An idle worker other than this one, which may be frozen."""
        return next((other for _, _, other in self._idle if other is not worker and other.idle), None)

    def _failed(self, worker: Worker, task: Task, result: Result, now: float) -> None:
        if result.status == UNFIT:
            self._set_aside(worker, result, now)
            return
        if result.status == CRASHED:
            task.crashes += 1
            if task.crashes < MAX_CRASHES:
                return
        trusted = worker.trusted(task.kind)
        worker.streak += 1
        task.has_failed = True
        if trusted or (len(self.workers) == 1 and not self._grace):
            if not task.runs:
                self._answer(task, result, worker.name)
        else:
            task.failures[worker], task.failed_at = result, now

    def _review(self, now: float) -> None:
        """Decide whether each held failure is the point's fault, or try the task on a better witness."""
        if not self.slots:
            self._review_unfit(now)
            return
        usable = [worker for worker in self.workers.values() if worker.usable] if self._suspects else []
        trusted = {
            kind: [worker for worker in usable if worker.trusted(kind)]
            for kind in {task.kind for task in self._suspects.values()}
        }
        for task in list(self._suspects.values()):
            witness, result = next(reversed(task.failures.items()))
            if not any(worker.trusted(task.kind) for worker in task.failures):
                if candidates := trusted[task.kind] or self._untried(task, usable):
                    if worker := next((worker for worker in candidates if worker.idle), None):
                        self._start(task, worker, now)
                    continue
                if self._active or self._backlog:
                    continue  # Another task may yet prove one of the workers.
                if not any(w.proven for w in task.failures) and now - task.failed_at < self._grace:
                    continue
            self._answer(task, result, witness.name)

    def _review_unfit(self, now: float) -> None:
        """With every worker set aside, the fault is the model's, unless it has worked elsewhere before."""
        if not self.workers or not self.tasks or (self._grace and self._worked):
            return
        last = max(self.workers.values(), key=lambda worker: worker.aside_since)
        if last.aside and now - last.aside_since >= self._grace:
            for task in list(self.tasks.values()):
                self._answer(task, last.aside._replace(status=UNFIT), last.name)
            for worker in self.workers.values():
                self._reinstate(worker)

    @staticmethod
    def _untried(task: Task, workers: list[Worker]) -> list[Worker]:
        hosts = {worker.host for worker in task.failures}
        abroad = [worker for worker in workers if worker.host not in hosts] if len(hosts) < OPINIONS else []
        if abroad or len(task.failures) >= OPINIONS:
            return abroad
        return [worker for worker in workers if worker not in task.failures]

    def _credit(self, worker: Worker, task: Task, result: Result, now: float) -> None:
        self._worked = True
        worker.done += 1
        worker.streak = 0
        worker.proven.add(task.kind)
        if worker.strikes:
            worker.strikes = [kind for kind in worker.strikes if kind != task.kind]
        worker.pace = self._backlog.measure(task.kind, result.seconds, worker.pace)
        for other, failure in task.failures.items():
            if other is not worker and other.usable:
                other.strikes.append(task.kind)
                if len(other.strikes) >= MAX_STRIKES:
                    self._set_aside(other, failure, now)
                else:
                    self._out.append(Notice(f"A task failed on {other.name} only: {failure.error}"))

    def _set_aside(self, worker: Worker, failure: Result, now: float) -> None:
        if worker.usable:
            self.slots -= worker.slots
            worker.aside, worker.aside_since = failure, now
            if self.slots or self._grace:
                self._out.append(Notice(f"Worker {worker.name} is set aside: {failure.error}"))

    def _reinstate(self, worker: Worker) -> None:
        if worker.aside and not worker.gone:
            self.slots += worker.slots
        worker.aside, worker.strikes, worker.streak = None, [], 0
        self._offer(worker)

    def _remove(self, worker: Worker) -> None:
        if worker.usable:
            self.slots -= worker.slots
        worker.gone = True
        del self.workers[worker.id]
        for run in worker.runs.values():
            task = run.task
            self._detach(run)
            if task and not task.runs:
                self._requeue(task)

    def _requeue(self, task: Task) -> None:
        if task.failures:
            self._suspects[task.key] = task
        else:
            task.queued = True
            self._backlog.add(task.key, task.kind, first=True)

    def _start(self, task: Task, worker: Worker, now: float) -> None:
        run = Run(f"{self._prefix}{next(self._serial)}", task, worker, now)
        worker.runs[run.name] = run
        self._attach(task, run)
        self._out.append(Give(worker.id, run.name, task.key))

    def _attach(self, task: Task, run: Run) -> None:
        task.queued = False
        task.runs.append(run)
        self._active += 1
        self._suspects.pop(task.key, None)

    def _detach(self, run: Run) -> None:
        if run.task:
            run.task.runs.remove(run)
            run.task = None
            self._active -= 1

    def _answer(self, task: Task, result: Result, where: str) -> None:
        self._close(task)
        self._out.append(Answer(task.key, result, where))

    def _close(self, task: Task) -> None:
        del self.tasks[task.key]
        self._suspects.pop(task.key, None)
        for run in list(task.runs):
            self._detach(run)
            self._out.append(Recall(run.worker.id, run.name))

    def _offer(self, worker: Worker) -> None:
        if not worker.offered and worker.idle:
            worker.offered = True
            heapq.heappush(self._idle, (worker.pace, next(self._serial), worker))

    def _fastest_idle(self) -> Worker | None:
        while self._idle:
            pace, _, worker = self._idle[0]
            if worker.idle and pace == worker.pace:
                return worker
            heapq.heappop(self._idle)
            worker.offered = False
            self._offer(worker)  # At its new pace, if that is all that has changed.
        return None
