"""The wall-clock time to a converged fit, beside SciPy's `least_squares` with as many workers."""

import multiprocessing
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.optimize import least_squares

import knolls
from knolls.driver import drive
from knolls.evaluator import Evaluator
from knolls.job.load import load_job
from knolls_solver.problem import Request
from knolls_solver.robust import search

SLEEP = 0.2
X = np.linspace(0, 10, 200)


def decays(p):
    return p[0] * np.exp(-X / p[1]) + p[2] * np.exp(-X / p[3]) + p[4]


def peaks(p):
    return p[0] + sum(a * np.exp(-0.5 * ((X - c) / w) ** 2) for a, c, w in p[1:].reshape(-1, 3))


def oscillation(p):
    return p[0] * np.exp(-X / p[1]) * np.cos(p[2] * X + p[3]) + p[4]


PROBLEMS = [
    (decays, [3, 0.6, 2, 3, 0.2], [1, 1, 1, 6, 0]),
    (peaks, [0.1, 2, 3, 0.5, 1, 4.5, 0.8, 1.5, 7, 0.6], [0, 1, 2.6, 1, 1, 5, 1, 1, 7.5, 1]),
    (oscillation, [2, 4, 3, 0.5, 0.1], [1, 2, 2.8, 0, 0]),
]


class Sleeping:
    def __init__(self, model, observed=0.0):
        self.model, self.observed = model, observed

    def __call__(self, p):
        time.sleep(SLEEP)
        return self.model(p) - self.observed


def timed(function, *args, **options):
    began = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - began


def scipy_pool(size):
    pool = ProcessPoolExecutor(size, multiprocessing.get_context("fork"))
    list(pool.map(time.sleep, [0.1] * size))
    return pool


def sleeping():
    """Both pools are up beforehand. SciPy has its default tolerances, and knolls must do as well."""
    ratios = []
    with scipy_pool(32) as theirs, knolls.Pool(32) as ours:
        knolls.fit(Sleeping(lambda p: p), np.ones(31), np.zeros(31), workers=ours, max_evaluations=32)
        for model, truth, start in PROBLEMS:
            observed = model(np.array(truth)) + np.random.default_rng(1).normal(0, 0.01, len(X))
            peer, slow = timed(least_squares, Sleeping(model, observed), start, workers=theirs.map)
            fit, fast = timed(knolls.fit, Sleeping(model), start, observed, workers=ours)
            assert fit.converged and fit.chi2 <= 2 * peer.cost * (1 + 1e-8), (fit.chi2, 2 * peer.cost)
            print(f"  {model.__name__}: {fast:.2f} s in {fit.rounds} rounds; SciPy {slow:.2f} s")
            ratios.append(slow / fast)
    ratio = statistics.geometric_mean(ratios)
    print(f"a model of {SLEEP} s on 32 slots: {ratio:.2f} times as fast as SciPy (target: at least 2)")


@cache
def argon_here():
    job = load_job(Path(__file__).resolve().parents[1] / "examples/argon/job.toml")
    return job, Evaluator(job.model, knolls.Pool()), ~np.asarray(job.problem.fixed)


def argon_residuals(free_values):
    job, evaluator, free = argon_here()
    point = np.array(job.problem.start)
    point[free] = free_values
    return (evaluator.evaluate([Request(point)])[0].values - job.problem.observed) / job.problem.sigma


def argon():
    job, _, free = argon_here()
    start, bounds = job.problem.start[free], (job.problem.lower[free], job.problem.upper[free])
    argon_residuals(start)
    times = [], []
    with scipy_pool(2) as theirs, knolls.Pool(2) as ours:
        for _ in range(26):
            peer, slow = timed(least_squares, argon_residuals, start, bounds=bounds, workers=theirs.map)
            fit, fast = timed(drive, search(job.problem, job.settings, None), Evaluator(job.model, ours))
            assert fit.converged and fit.chi2 <= 2 * peer.cost * (1 + 1e-6), (fit.chi2, 2 * peer.cost)
            times[0].append(fast)
            times[1].append(slow)
    fast, slow = (statistics.median(taken[1:]) for taken in times)
    print(f"argon on 2 slots: {fast:.2f} s; SciPy {slow:.2f} s; ratio {fast / slow:.2f} (target: at most 1)")


if __name__ == "__main__":
    sleeping()
    argon()
