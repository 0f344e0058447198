"""knolls steer, with a script and on a terminal."""

import os
import pty
import select
import signal
from contextlib import contextmanager

import psutil
import pytest
from pytest import approx
from support import knolls_json, run_knolls, started, strict_json, wait_until

HERE = ("--workers", 0)


def values(result):
    return [quantity["value"] for quantity in result["parameters"].values()]


def test_a_typo_loses_nothing_and_tomorrow_goes_on(rosenbrock):
    script = "\ufeffjacobian\r\nstep lambda=0.3161\r\nstep lamda=9\r\ntry\r\nquit\r\nreject\r\n"
    done = run_knolls("steer", rosenbrock, "--workers", 1, "--json", input=script, status=1)
    assert 'line 3: There is no option "lamda" here. Did you mean "lambda"' in done.stderr
    today = strict_json(done.stdout)
    assert (today["chi2"], today["trials"][0]["chi2"]) == (62.5, approx(345.65, abs=0.01))

    tomorrow = knolls_json("steer", rosenbrock, *HERE, input="accept\n")
    assert values(tomorrow) == approx([-0.13654, -1.83704], abs=1e-5)
    assert (tomorrow["converged"], tomorrow["evaluations"]) == (False, today["evaluations"])
    assert tomorrow["parameters"]["p1"]["error"] is None

    script = rosenbrock.with_name("job-out").joinpath("decisions.steer").read_text() + "auto 3 fletcher\n"
    replayed = knolls_json("steer", rosenbrock, *HERE, "--out", rosenbrock.with_name("again"), input=script)
    assert replayed["decisions"][:-1] == tomorrow["decisions"]
    assert values(replayed) == approx([1, 1], abs=0.01)


def test_a_script_goes_on_offline(rosenbrock):
    spool = f"files:{rosenbrock.with_name('spool')}"
    script = "set p1=1 p2=1\nexclude d2\n"
    for _ in range(2):
        run_knolls("steer", rosenbrock, "--workers", spool, "--detach", input=script, status=75)
        run_knolls("worker", spool, "--drain", "--slots", 1)
    result = knolls_json("steer", rosenbrock, "--workers", spool, "--detach", input=script)
    assert (result["chi2"], result["evaluations"], result["excluded"]["rows"]) == (0, 2, [2])


class Terminal:
    def __init__(self, process, line):
        self.process, self._line = process, line

    def type(self, keys, until="knolls> "):
        """What the terminal shows after these keys, up to the text `until`."""
        os.write(self._line, keys.encode())
        shown = b""
        while until.encode() not in shown:
            assert select.select([self._line], [], [], 120)[0], shown
            shown += os.read(self._line, 65536)
        return shown.decode()


@pytest.fixture
def terminal(rosenbrock):
    @contextmanager
    def terminal(*options):
        ours, theirs = pty.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        try:
            with started("steer", rosenbrock, *options, env={"TERM": "vt100"}, **streams) as process:
                yield Terminal(process, ours)
        finally:
            os.close(ours)
            os.close(theirs)

    return terminal


def test_completion_history_and_interruption(rosenbrock, terminal):
    gate, model = rosenbrock.with_name("gate"), rosenbrock.with_name("model.py")
    waiting = f"    while os.path.exists({str(gate)!r}):\n        time.sleep(0.05)\n    return"
    model.write_text("import os, time\n" + model.read_text().replace("    return", waiting))
    with terminal("--workers", 1) as shell:
        assert "chi2 62.5" in shell.type("")
        assert "31.637" in shell.type("jac\t\n")
        assert "1 of 1 constraints" in shell.type("inc\tp1 +\t\n")
        assert 'Did you mean "undo"' in shell.type("udno\n")
        shell.type("undo\n")
        assert "-1.25267" in shell.type("step la\t3.161\n")
        gate.touch()
        shell.type("try\n", until="tasks 0/1")
        shell.process.send_signal(signal.SIGINT)
        assert "Stopped" in shell.type("")
        gate.unlink()
        assert "5.457" in shell.type("\x1b[A\n")
        # Python's readline misses a signal that comes between its prompt and its wait for a key.
        wait_until(lambda: psutil.Process(shell.process.pid).status() == psutil.STATUS_SLEEPING)
        shell.process.send_signal(signal.SIGHUP)
        shell.type("", until="The report is in")
        wait_until(lambda: shell.process.poll() is not None)
    with terminal("--json", *HERE) as shell:
        assert "Resumed" in shell.type("")
        assert "`accept` takes trial 1" in shell.type("\x1b[A\n")
        assert '"converged"' in shell.type("\x04", until='"decisions"')
        assert shell.process.wait() == 0
