"""Workers come, go, die and freeze, over ZeroMQ and through a shared folder."""

import logging
import select
import socket
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest
from rig import FINE, GATE, HOLD_GIL, STALL_ONCE, await_slots, evaluate, is_gone, meanwhile, values
from support import wait_until

from knolls.evaluator import Evaluator
from knolls_models.live import live_spec


def test_a_killed_workers_task_waits_for_the_next_worker(site, stunts, impatient, caplog):
    first = site.worker("first")
    with site.pool() as pool, meanwhile(stunts.evaluator(pool), (STALL_ONCE, 1)) as round_:
        ((model, _),) = wait_until(stunts.starts)
        first.kill()
        wait_until(lambda: "No workers are left" in caplog.text and is_gone(model))
        second = site.worker("second")
        assert values(round_.result(60)) == [2]
    assert second.wait(60) == 0
    assert "Lost worker" in caplog.text


def test_a_frozen_workers_task_goes_to_another_and_it_may_return(site, stunts, impatient, caplog):
    frozen = site.worker("frozen")
    with site.pool() as pool:
        evaluator = stunts.evaluator(pool)
        with meanwhile(evaluator, (GATE, 1)) as round_:
            wait_until(stunts.starts)
            frozen.suspend()
            other = site.worker("other")
            stunts.open()
            assert values(round_.result(60)) == [2]
        assert [tag for _, tag in stunts.starts()] == ["frozen", "other"]
        other.terminate()
        assert other.wait(60) == 0
        frozen.resume()
        # Its late duplicate must not be taken for the answer to this.
        assert values(evaluate(evaluator, (FINE, 2))) == [4]
    assert stunts.starts(2)[0][1] == "frozen"


class Cable(ExitStack):
    """A TCP relay on loopback that can stop carrying, without either end being told."""

    def __init__(self, address):
        super().__init__()
        self._target = "127.0.0.1", int(address.rpartition(":")[2])
        self._server = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.cut = threading.Event()
        self._ends = {}
        self.callback(lambda: [end.close() for end in self._ends])
        thread = threading.Thread(target=self._carry)
        thread.start()
        self.callback(thread.join)
        self.callback(self.cut.set)

    def _carry(self):
        ends = self._ends
        while not self.cut.is_set():
            for end in select.select([self._server, *ends], [], [], 0.05)[0]:
                with suppress(OSError):
                    if end is self._server:
                        near, far = end.accept()[0], socket.create_connection(self._target)
                        ends |= {near: far, far: near}
                    else:
                        ends[end].sendall(end.recv(65536))


def test_a_worker_that_is_cut_off_loses_its_task(tcp, stunts, impatient, caplog):
    with tcp.pool() as pool, Cable(tcp.address) as cable:
        tcp.worker("far", address=cable.address)
        with meanwhile(stunts.evaluator(pool), (GATE, 1)) as round_:
            wait_until(stunts.starts)
            cable.cut.set()
            wait_until(lambda: "Lost worker" in caplog.text)
            stunts.open()
            tcp.worker("near")
            assert values(round_.result(60)) == [2]
    assert [tag for _, tag in stunts.starts()] == ["far", "near"]


def test_a_host_where_every_task_fails_is_set_aside(site, stunts, caplog):
    site.worker("broken", slots=2)
    site.worker("sound")
    with site.pool() as pool:
        await_slots(pool, 3)
        assert values(evaluate(stunts.evaluator(pool), *[(FINE, n) for n in range(12)])) == [*range(0, 24, 2)]
        notes = [worker.note for worker in pool.status().workers]
    assert sorted("libscatter.so is missing" in note for note in notes) == [False, True]
    assert "is set aside: RuntimeError: libscatter.so is missing" in caplog.text


def test_workers_rest_and_stay_while_a_model_holds_the_gil_or_the_master_thinks(
    tcp, files, stunts, impatient, caplog
):
    """The two transports go side by side, to share the waiting."""
    with tcp.pool() as near, files.pool() as far:
        workers = [tcp.worker("tcp", "--wait", 3), files.worker("files", "--wait", 3)]
        first, second = stunts.evaluator(near), stunts.evaluator(far)
        with meanwhile(first, (FINE, 1), (HOLD_GIL, 4)) as round_:
            assert values(evaluate(second, (FINE, 1), (HOLD_GIL, 4))) == values(round_.result(60)) == [2, 8]
        assert len(stunts.starts(4)) == 2
        families = [[worker, *worker.children(recursive=True)] for worker in workers]

        def used():
            return np.array([sum(sum(member.cpu_times()[:2]) for member in family) for family in families])

        before = used()
        time.sleep(4)
        assert max(used() - before) < 0.4
        assert values([*evaluate(first, (FINE, 2)), *evaluate(second, (FINE, 2))]) == [4, 4]
    assert "Lost" not in caplog.text


def test_a_worker_hands_its_result_to_the_masters_successor(site, stunts):
    worker = site.worker()
    with pytest.raises(KeyboardInterrupt), site.pool() as pool:
        spec = stunts.evaluator(pool).spec
        with meanwhile(Evaluator(spec, pool), (GATE, 1)):
            ((model, _),) = wait_until(stunts.starts)
        raise KeyboardInterrupt
    stunts.open()
    time.sleep(0.5)
    with site.pool() as pool:
        assert values(evaluate(Evaluator(spec, pool), (GATE, 1))) == [2]
        await_slots(pool, 1)
    assert len(stunts.starts()) == 1
    assert worker.wait(60) == 0
    wait_until(lambda: is_gone(model))


def test_tasks_that_were_sent_ahead_are_handed_to_the_masters_successor(tcp, tmp_path):
    starts, gate = tmp_path / "starts", tmp_path / "gate"

    def model(p):
        if p[0] > 0:
            with starts.open("a") as log:
                log.write(f"{p[0]:.0f}\n")
            while not gate.exists():
                time.sleep(0.02)
        return 2 * p

    spec, points = live_spec(model, None, 1, None), [(1,), (2,), (3,)]
    tcp.worker()
    with pytest.raises(KeyboardInterrupt), tcp.pool() as pool:
        evaluator = Evaluator(spec, pool)
        evaluate(evaluator, *[(-n,) for n in range(300)])
        with meanwhile(evaluator, *points):
            wait_until(starts.exists)
        raise KeyboardInterrupt
    gate.touch()
    time.sleep(0.5)
    with tcp.pool() as pool:
        assert values(evaluate(Evaluator(spec, pool), *points)) == [2, 4, 6]
    assert sorted(starts.read_text().split()) == ["1", "2", "3"]


def test_a_run_in_progress_is_adopted_by_the_masters_successor(site, stunts):
    site.worker(slots=2)
    with pytest.raises(KeyboardInterrupt), site.pool() as pool:
        spec = stunts.evaluator(pool).spec
        with meanwhile(Evaluator(spec, pool), (GATE, 1)):
            wait_until(stunts.starts)
        raise KeyboardInterrupt
    with site.pool() as pool, meanwhile(Evaluator(spec, pool), (GATE, 1), (FINE, 2)) as round_:
        wait_until(lambda: stunts.starts(2))
        stunts.open()
        assert values(round_.result(60)) == [2, 4]
    assert len(stunts.starts(1)) == 1


def test_a_worker_waits_its_stated_time_for_a_master(site):
    assert site.worker("", "--wait", 0.5).wait(60) == 1
    assert "No master for 0.5 s" in site.said()


def test_a_worker_can_stay_for_one_master_after_another(site, stunts, caplog):
    caplog.set_level(logging.INFO, "knolls")
    worker = site.worker("", "--stay")
    for n in (1, 2):
        with site.pool() as pool:
            assert values(evaluate(stunts.evaluator(pool), (FINE, n))) == [2 * n]
    assert worker.status() != psutil.STATUS_ZOMBIE
    assert caplog.text.count("joined") == 2
