import importlib.util
from pathlib import Path

import numpy as np
import pytest

from knolls_solver.problem import Evaluation, Problem, Settings
from knolls_solver.solver import Solver


def _solve(model, start, observed, sigma=None, *, width=1, jacobian=None, settings=None, log=None, **given):
    """Fit, and check on the way what must hold of every fit."""
    arrays = {key: np.array(given.pop(key), float) for key in ("lower", "upper", "steps") if key in given}
    problem = Problem(
        np.array(start, float),
        np.array(observed, float),
        sigma,
        analytic=jacobian is not None,
        **arrays,
        **given,
    )
    solver, seen, rounds = Solver(problem, settings or Settings()), set(), 0

    def evaluate(request):
        p = request.point
        assert p.tobytes() not in seen, "a point was asked for twice"
        assert np.isfinite(p).all()
        assert (p >= arrays.get("lower", -np.inf)).all() and (p <= arrays.get("upper", np.inf)).all()
        seen.add(p.tobytes())
        try:
            with np.errstate(all="ignore"):
                values = np.array(model(p), float, ndmin=1)
                return Evaluation(values, np.array(jacobian(p), float) if request.jacobian else None)
        except (ArithmeticError, ValueError) as error:
            return Evaluation(np.full(len(problem.observed), np.nan), error=str(error))

    while requests := solver.ask(width):
        rounds += 1
        if log is not None:
            log.append([request.point for request in requests])
        solver.tell([evaluate(request) for request in requests])
    solution = solver.solution()
    assert (solution.evaluations, solution.rounds) == (len(seen), rounds)
    assert solution.values.tobytes() in seen
    return solution


@pytest.fixture
def solve():
    return _solve


@pytest.fixture(params=[1, 32])
def fit(request):
    """`solve`, at a narrow and at a wide width."""
    return lambda *args, **given: _solve(*args, width=request.param, **given)


@pytest.fixture(scope="session")
def problems():
    """The benchmark's problems."""
    path = Path(__file__).parents[2] / "benchmarks" / "solver_problems.py"
    spec = importlib.util.spec_from_file_location("solver_problems", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
