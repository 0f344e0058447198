import shutil

import pytest
from support import ROOT


@pytest.fixture(autouse=True)
def failed(tmp_path, monkeypatch):
    """Where this test's failed runs are kept."""
    monkeypatch.setenv("KNOLLS_FAILED_RUNS", str(tmp_path / "failed"))
    return tmp_path / "failed"


@pytest.fixture
def gfortran():
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")


@pytest.fixture
def example(tmp_path, gfortran):
    return lambda name: shutil.copytree(ROOT / "examples" / name, tmp_path / name)


@pytest.fixture
def evaluator():
    """Makes a job's `evaluate(point, jacobian=False)`, which runs in this process."""
    from knolls.evaluator import Evaluator
    from knolls.farm.pool import Pool
    from knolls_solver.problem import Request

    with Pool(0) as pool:

        def make(job, journal=None):
            def evaluate(point=job.problem.start, jacobian=False):
                return evaluate.evaluator.evaluate([Request(point, jacobian)])[0]

            evaluate.evaluator = Evaluator(job.model, pool, journal)
            return evaluate

        yield make
