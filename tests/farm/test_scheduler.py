"""The scheduler on a fake clock: its rules one by one, then random sequences of faults."""

import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from knolls.farm.records import Answer, Give, Notice, Probe, Recall
from knolls.farm.scheduler import MAX_LOSSES, TICK, Scheduler
from knolls_protocol.messages import CANCELLED, CRASHED, DONE, FAILED, UNFIT, Hello, Result


class World:
    """Workers that obey the scheduler's instructions, and finish runs when the test says so."""

    def __init__(self, **options):
        self.scheduler = Scheduler(**options)
        self.now, self.depth = 0.0, options.get("depth", 1)
        self.slots, self.runs, self.recalled = {}, {}, set()
        self.frozen = set()
        self.answers, self.notices, self.given = [], [], []

    def join(self, worker, slots=1, host=None):
        self.slots[worker] = slots
        running = {run: key for run, (owner, key) in self.runs.items() if owner == worker}
        self.scheduler.joined(worker, Hello(worker, host or worker, slots, "", running), self.now)
        self.act()

    def kill(self, worker, noticed=True):
        del self.slots[worker]
        self.frozen.discard(worker)
        self.runs = {run: held for run, held in self.runs.items() if held[0] != worker}
        if noticed:
            self.scheduler.left(worker, lost=True)
        self.act()

    def submit(self, *keys, kind=0):
        for key in keys:
            self.scheduler.submit(key, kind)
        self.act()

    def finish(self, run, status=DONE, seconds=1.0):
        worker, key = self.runs.pop(run)
        self.scheduler.heard(worker)
        self.scheduler.finished(worker, Result(run, key, status, b"", "why", seconds), self.now)
        self.act()

    def run_of(self, key):
        return next(run for run, (_, held) in self.runs.items() if held == key)

    def wait(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            self.scheduler.tick(self.now)
            self.act()

    def act(self):
        for instruction in self.scheduler.instructions(self.now):
            match instruction:
                case Give(worker, run, key) if worker in self.slots:
                    self.runs[run] = worker, key
                    self.given.append((worker, key))
                    held = sum(owner == worker for owner, _ in self.runs.values())
                    assert held <= self.depth * self.slots[worker]
                case Recall(_, run):
                    self.recalled.add(run)
                case Probe(worker) if worker in self.slots and worker not in self.frozen:
                    self.scheduler.heard(worker)
                case Answer(key, result, _):
                    self.answers.append((key, result.status))
                case Notice(text):
                    self.notices.append(text)


def test_the_longest_expected_task_goes_first_to_the_fastest_worker():
    world = World()
    world.join("fast")
    for kind, seconds in enumerate([1.0, 9.0, 3.0]):
        world.submit(f"timing {kind}", kind=kind)
        world.finish(world.run_of(f"timing {kind}"), seconds=seconds)
    world.join("slow")
    world.submit("one", "two")
    for run, (worker, _) in list(world.runs.items()):
        world.finish(run, seconds=1.0 if worker == "fast" else 3.0)
    world.given.clear()
    for kind, key in enumerate(["short", "long", "middle"]):
        world.scheduler.submit(key, kind)
    world.act()
    assert world.given == [("fast", "long"), ("slow", "middle")]


def brisk_world():
    world = World(depth=3)
    world.join("a")
    world.submit("timing")
    world.finish(world.run_of("timing"), seconds=1e-4)
    return world


def test_only_brief_tasks_are_sent_ahead():
    world = brisk_world()
    world.submit(*"1234567")
    assert len(world.runs) == 3
    world.finish(world.run_of("1"), seconds=1e-4)
    assert len(world.runs) == 3
    for key in "234":
        world.finish(world.run_of(key), seconds=1.0)
    assert [key for _, key in world.runs.values()] == ["5"]


def test_an_untimed_kind_is_not_sent_ahead():
    world = brisk_world()
    world.submit(*"123", kind=1)
    assert len(world.runs) == 1


def test_tasks_that_wait_behind_a_long_one_go_to_an_idle_worker():
    world = brisk_world()
    world.submit("long", "second", "third")
    world.join("b", slots=3)
    world.wait(3)
    assert {("b", "second"), ("b", "third")} <= set(world.given)


def test_a_task_that_kills_its_workers_takes_no_other_with_it():
    world = brisk_world()
    world.submit("fatal", "second", "third")
    for number in range(20):
        while world.runs:
            run, (worker, key) = next(iter(world.runs.items()))
            world.kill(worker) if key == "fatal" else world.finish(run, seconds=1e-4)
        world.join(f"w{number}")
    assert dict(world.answers) == {"timing": DONE, "fatal": CRASHED, "second": DONE, "third": DONE}


def test_a_task_a_thousand_times_longer_than_the_others_is_left_to_run():
    world = World()
    world.join("a")
    world.submit("quick", "slow")
    world.finish(world.run_of("quick"))
    world.wait(1000)
    world.finish(world.run_of("slow"))
    assert world.answers == [("quick", DONE), ("slow", DONE)]
    assert len(world.given) == 2


def test_the_first_result_of_a_duplicated_straggler_wins():
    world = World()
    world.join("a")
    world.join("b")
    world.submit("quick", "slow")
    world.finish(world.run_of("quick"))
    world.wait(10)
    original, duplicate = world.runs
    world.finish(duplicate)
    assert world.recalled == {original}
    world.finish(original)
    assert world.answers == [("quick", DONE), ("slow", DONE)]


@pytest.mark.parametrize("status", [FAILED, CRASHED])
def test_a_straggler_that_fails_slowly_is_not_duplicated_for_ever(status):
    world = World()
    world.join("local", slots=2)
    world.submit("quick", "hangs")
    world.finish(world.run_of("quick"))
    for _ in range(3):
        world.wait(10)
        if world.runs:
            world.finish(world.run_of("hangs"), status)
    assert world.answers == [("quick", DONE), ("hangs", status)]


def test_a_point_that_takes_its_workers_down_fails_in_the_end():
    world = World()
    world.submit("poison")
    for n in range(MAX_LOSSES):
        world.join(f"w{n}")
        world.kill(f"w{n}")
    assert world.answers == [("poison", CRASHED)]


def test_a_point_that_fails_everywhere_blames_no_worker():
    world = World(grace=15)
    for name in "abc":
        world.join(name)
    world.submit("good", "bad")
    world.finish(world.run_of("good"))
    while world.runs:
        world.finish(world.run_of("bad"), FAILED)
    assert world.answers == [("good", DONE), ("bad", FAILED)]
    assert world.scheduler.slots == 3


def test_a_model_that_loads_nowhere_is_reported():
    world = World(grace=15)
    world.join("a")
    world.submit("task")
    world.finish(world.run_of("task"), UNFIT)
    assert world.answers == []
    world.wait(16)
    assert world.answers == [("task", UNFIT)]


def test_a_broken_host_that_comes_first_does_not_fail_the_start():
    world = World(grace=15)
    world.join("broken")
    world.submit("start")
    world.finish(world.run_of("start"), FAILED)
    world.wait(5)
    world.join("sound")
    world.finish(world.run_of("start"))
    assert world.answers == [("start", DONE)]


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([2, 0.002]))
def test_every_task_is_answered_once_whatever_befalls_the_workers(seed, open_pool, longest):
    chance = random.Random(seed)
    world = World(patience=2, grace=1.0 * open_pool, depth=3 if open_pool else 1)
    submitted, poisoned = [], set()
    for step in range(150):
        event = chance.random()
        workers = list(world.slots)
        awake = [run for run, (worker, _) in world.runs.items() if worker not in world.frozen]
        if event < 0.1 or not workers:
            world.join(f"w{step}", chance.randint(1, 3), host=f"h{chance.randrange(3)}")
        elif event < 0.3:
            submitted.append(key := f"t{step}")
            if chance.random() < 0.2:
                poisoned.add(key)
            world.submit(key, kind=chance.randrange(3))
        elif event < 0.35:
            world.kill(chance.choice(workers), noticed=chance.random() < 0.5)
        elif event < 0.4:
            world.frozen.add(chance.choice(workers))
        elif event < 0.45:
            worker = chance.choice(workers)
            world.frozen.discard(worker)
            world.join(worker, world.slots[worker])
        elif event < 0.6 or not awake:
            world.wait(chance.choice([0.25, 1, 5]))
        else:
            run = chance.choice(awake)
            status = chance.choices([DONE, FAILED, CRASHED, UNFIT], [12, 2, 2, 1])[0]
            world.finish(
                run, FAILED if world.runs[run][1] in poisoned else status, chance.uniform(0, longest)
            )
        scheduler = world.scheduler
        assert scheduler.slots == sum(worker.slots for worker in scheduler.workers.values() if worker.usable)
        assert not any(w.idle for w in scheduler.workers.values()) or not any(
            task.queued for task in scheduler.tasks.values()
        )
    world.join("last")
    for _ in range(4000):
        if not world.scheduler.tasks:
            break
        for run, (worker, key) in list(world.runs.items()):
            if worker not in world.frozen:
                world.finish(run, CANCELLED if run in world.recalled else FAILED if key in poisoned else DONE)
        world.wait(TICK)
    assert Counter(key for key, _ in world.answers) == Counter(submitted)
    assert all(status != DONE for key, status in world.answers if key in poisoned)


@pytest.mark.parametrize("workers", [10, 3000])
def test_a_third_of_a_large_pool_dies(workers):
    world = World()
    for n in range(workers):
        world.scheduler.joined(n, Hello(str(n), "h", 1, "", {}), 0)
    for n in range(2 * workers):
        world.scheduler.submit(str(n))
    answered = []
    while instructions := world.scheduler.instructions(0):
        for instruction in instructions:
            if isinstance(instruction, Answer):
                answered.append(instruction.key)
            elif isinstance(instruction, Give) and instruction.worker % 3 == 0:
                world.scheduler.left(instruction.worker, lost=True)
            elif isinstance(instruction, Give):
                world.scheduler.finished(
                    instruction.worker, Result(instruction.run, instruction.key, DONE), 0
                )
    assert sorted(map(int, answered)) == list(range(2 * workers))
