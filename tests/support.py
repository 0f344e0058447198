"""Running knolls as its users do."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT.parent / "shared" / "cases"
BIN = Path(sys.executable).parent
KNOLLS = str(BIN / "knolls")


def run_knolls(*args, status=0, prefix=(), env=None, **options):
    """Run a command to its end, and check its exit status and that it shows no traceback of ours."""
    done = subprocess.run(
        [*map(str, prefix), KNOLLS, *map(str, args)],
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        **options,
    )
    assert status in (None, done.returncode), done.stdout + done.stderr
    assert "knolls/cli/main.py" not in done.stderr, done.stderr
    return done


def knolls_json(*args, **options):
    return strict_json(run_knolls(*args, "--json", **options).stdout)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


@contextmanager
def started(*args, env=None, **options):
    """A knolls command in the background, ended with its descendants when the block ends."""
    process = psutil.Popen([KNOLLS, *map(str, args)], text=True, env={**os.environ, **(env or {})}, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            if process.poll() is None:
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
        with process:
            pass


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value
