"""The task farm: a round's overhead, a batch on unequal workers, and the scheduler at scale."""

import heapq
import multiprocessing
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import msgpack
import numpy as np
import zmq

from knolls import Pool
from knolls.batch import run_batch
from knolls.evaluator import Evaluator
from knolls.farm.pool import backend_of
from knolls.farm.records import Give
from knolls.farm.scheduler import TICK, Scheduler
from knolls.journal import Journal
from knolls_models.live import live_spec
from knolls_protocol.keys import write_keys
from knolls_protocol.messages import DONE, Hello, Result
from knolls_protocol.recipe import Recipe
from knolls_solver.problem import Request

KNOLLS = Path(sys.executable).with_name("knolls")
TASKS, PARAMETERS, WORKERS = 21, 20, 2
SLOWNESS = (1, 1.5, 2, 3)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def farm(slownesses, slots):
    """A pool under CURVE with a worker for each slowness, and a journal."""
    with tempfile.TemporaryDirectory() as folder, Journal(folder) as journal:
        address, key = free_address(), Path(folder, "key")
        write_keys(key)
        command = [KNOLLS, "worker", address, "--key", key, "--slots", str(slots), "--wait", "30"]
        workers = [
            subprocess.Popen(command, env=os.environ | {"SLOWNESS": str(s)}, stderr=subprocess.DEVNULL)
            for s in slownesses
        ]
        try:
            with Pool(address, key=key) as pool:
                while len(pool.status().workers) < len(workers):
                    backend_of(pool).idle()
                    time.sleep(0.05)
                yield pool, journal
        finally:
            for worker in workers:
                worker.terminate()
                worker.wait()


def bare_worker(address):
    link = zmq.Context().socket(zmq.DEALER)
    link.connect(address)
    link.send(b"")
    while data := link.recv():
        number, point = msgpack.unpackb(data)
        link.send(msgpack.packb([number, np.frombuffer(point).tobytes()]))


@contextmanager
def bare_loop():
    """Rounds with no encryption, journal or supervision; a worker has one task at a time."""
    address = free_address()
    spawn = multiprocessing.get_context("spawn")
    workers = [spawn.Process(target=bare_worker, args=[address], daemon=True) for _ in range(WORKERS)]
    with zmq.Context() as context, context.socket(zmq.ROUTER) as link:
        link.bind(address)
        for worker in workers:
            worker.start()
        names = [link.recv_multipart()[0] for _ in workers]

        def one_round(points):
            waiting, results = list(enumerate(points)), {}

            def give(name):
                number, point = waiting.pop()
                link.send_multipart([name, msgpack.packb([number, point.tobytes()])])

            for name in names:
                give(name)
            while len(results) < len(points):
                name, data = link.recv_multipart()
                number, values = msgpack.unpackb(data)
                results[number] = np.frombuffer(values)
                if waiting:
                    give(name)
            return results

        yield one_round
        for name in names:
            link.send_multipart([name, b""])
        for worker in workers:
            worker.join()


def overhead():
    random = np.random.default_rng(0)
    with bare_loop() as floor, farm([1] * WORKERS, 1) as (pool, journal):
        evaluator = Evaluator(live_spec(lambda p: p, None, PARAMETERS, None), pool, journal)
        rivals = floor, lambda points: evaluator.evaluate([Request(point) for point in points])
        times = [], []
        for _ in range(8):
            for one_round, taken in zip(rivals, times, strict=True):
                for points in random.random((50, TASKS, PARAMETERS)):
                    began = time.perf_counter()
                    one_round(points)
                    taken.append(time.perf_counter() - began)
    bare, ours = (1e3 * statistics.median(taken) for taken in times)
    print(f"a round of {TASKS} empty tasks: {ours:.2f} ms; the bare loop {bare:.2f} ms; ", end="")
    print(f"ratio {ours / bare:.2f} (target: at most 4)")


def build_sleeper(config, folder):
    return lambda seconds: time.sleep(seconds * float(os.environ["SLOWNESS"]))


def schedule():
    os.environ["PYTHONPATH"] = str(Path(__file__).parent)
    recipe = Recipe("bench_farm:build_sleeper", {})
    durations = np.random.default_rng(0).uniform(0.02, 0.2, 2000)
    with farm(SLOWNESS, 8) as (pool, journal):
        list(run_batch(recipe, np.linspace(0.3, 0.31, 128).tolist(), pool))  # Start every model process.
        began = time.perf_counter()
        done = list(run_batch(recipe, durations.tolist(), pool, journal))
        taken = time.perf_counter() - began
    assert len(done) == len(durations) and not any(item.error for item in done)
    ideal = durations.sum() / sum(8 / slowness for slowness in SLOWNESS)
    print(
        f"2,000 sleeping tasks on 32 unequal slots: {taken:.2f} s; perfectly shared {ideal:.2f} s; ", end=""
    )
    print(f"{ideal / taken:.1%} (target: at least 95 %)")


def event_cost(workers, events=200_000):
    """Seconds for each result, with its ticks and assignments, in rounds of three tasks a worker."""
    random = np.random.default_rng(0)
    durations = iter(random.uniform(5, 15, 2 * events).tolist())
    scheduler, now, next_tick, running, keys = Scheduler(patience=1e9), 0.0, 0.0, [], map(str, count())
    for worker in range(workers):
        scheduler.joined(worker, Hello(str(worker), str(worker), 1, "", {}), now)
    began, finished = time.process_time(), 0
    while finished < events:
        for kind in range(3 * workers):
            scheduler.submit(next(keys), kind % 4)
        while scheduler.tasks:
            for step in scheduler.instructions(now):
                if isinstance(step, Give):
                    seconds = next(durations)
                    heapq.heappush(running, (now + seconds, seconds, step))
            now, seconds, give = heapq.heappop(running)
            while next_tick < now:
                scheduler.tick(next_tick := next_tick + TICK)
            scheduler.heard(give.worker)
            scheduler.finished(give.worker, Result(give.run, give.key, DONE, b"", "", seconds), now)
            finished += 1
    return (time.process_time() - began) / finished


def scale():
    small, large = (1e6 * event_cost(workers) for workers in (100, 10_000))
    print(f"a result costs the scheduler {small:.1f} us at 100 workers, {large:.1f} us at 10,000; ", end="")
    print(f"ratio {large / small:.2f} (target: at most 2)")


if __name__ == "__main__":
    for benchmark in (overhead, schedule, scale):
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            benchmark()
