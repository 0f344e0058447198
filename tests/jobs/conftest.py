import shutil

import pytest
from support import ROOT

from knolls import Pool
from knolls.evaluator import Evaluator
from knolls_solver.problem import Request


@pytest.fixture
def decay(tmp_path):
    """Makes the decay example with replacements in its job file, and other files; gives the job's path."""

    def make(*changes, files=None, job="job.toml", folder="decay"):
        home = shutil.copytree(ROOT / "examples" / "decay", tmp_path / folder, dirs_exist_ok=True)
        text = (home / job).read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1) if old else text + new
        (home / job).write_text(text)
        for name, content in (files or {}).items():
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return home / job

    return make


@pytest.fixture
def pool():
    with Pool(0) as pool:
        yield pool


@pytest.fixture
def evaluate(pool):
    """Evaluates a job at its start, always in this one process."""
    return lambda job, jacobian=False: Evaluator(job.model, pool).evaluate(
        [Request(job.problem.start, jacobian)]
    )[0]
