import numpy as np
import pytest

from knolls_solver.problem import Evaluation, Problem
from knolls_solver.robust import search


def _fit(model, start, observed, robust=None, *, jacobian=None, width=1, settings=None, **problem):
    posed = Problem(np.array(start, float), np.array(observed, float), analytic=bool(jacobian), **problem)
    searching = search(posed, settings, robust)
    with np.errstate(all="ignore"):
        while requests := searching.ask(width):
            searching.tell([Evaluation(model(p), jacobian(p) if wanted else None) for p, wanted in requests])
    return searching.solution()


@pytest.fixture
def fit():
    """Drive a robust search in this process, with no farm."""
    return _fit


@pytest.fixture
def linear():
    def solve(design, observed, robust=None, **options):
        start = np.ones(design.shape[1])
        return _fit(design.__matmul__, start, observed, robust, jacobian=lambda p: design, **options)

    return solve
