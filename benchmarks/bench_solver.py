"""The solver's rounds and evaluations on black boxes, beside SciPy's; and its own time on a large problem.

Name the parts to run, or none for all. With -v, every run gets a line.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
import tracemalloc
import warnings
from statistics import geometric_mean
from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares
from solver_problems import NIST, TUNED, beyond_noise, nist, noisy, second_suite

import knolls
from knolls_solver.problem import Evaluation, Problem
from knolls_solver.solver import Solver

WIDTHS = (1, 2, 8, 32, 128)


def tell(*words):
    if "-v" in sys.argv:
        print("   ", *words)


def limits(case):
    return -np.inf if case.lower is None else case.lower, np.inf if case.upper is None else case.upper


def ours(case, width):
    return knolls.fit(case, case.start, case.observed, width=width, bounds=limits(case))


def scipys(case, **options):
    """A round is a call of `workers`, however wide, or a call of the model outside one."""
    counts = SimpleNamespace(evaluations=0, rounds=0)

    def residuals(p):
        counts.evaluations += 1
        counts.rounds += 1
        return case(p) - case.observed

    def workers(function, points):
        values = [function(point) for point in points]
        counts.rounds += 1 - len(values)
        return values

    with warnings.catch_warnings(action="ignore"):
        fit = least_squares(residuals, case.start, bounds=limits(case), workers=workers, **options)
        norms = np.linalg.norm(fit.jac, axis=0) + 1e-300
        scatter = np.sqrt(2 * fit.cost / max(len(fit.fun) - len(fit.x), 1))
        errors = scatter * np.linalg.norm(np.linalg.pinv(fit.jac / norms, 1e-15), axis=1) / norms
    return SimpleNamespace(values=fit.x, errors=errors, **vars(counts))


def digits(found, right):
    return -np.log10(np.nan_to_num(np.abs(found / right - 1), nan=1).max() + 1e-16)


def certified():
    cases = list(nist())
    for name, solve, target in (
        ("width 32", lambda case: ours(case, 32), "53 in 1,100 rounds, errors 51"),
        ("width 1", lambda case: ours(case, 1), "52 in 8,000 calls"),
        ("SciPy, defaults", scipys, ""),
        ("SciPy, tuned", lambda case: scipys(case, **TUNED), ""),
    ):
        table = []
        for case in cases:
            fit = solve(case)
            values, errors = digits(fit.values, case.values), digits(fit.errors, case.errors)
            tell(f"{case.name:12} {values:5.1f} {errors:5.1f} {fit.rounds:5} {fit.evaluations:6}")
            table.append([values >= 6, errors >= 4, fit.rounds, fit.evaluations])
        solved, errors, rounds, calls = np.sum(table, axis=0)
        print(
            f"NIST, {name}: {solved} of 54 to 6 digits, errors to 4 on {errors}; "
            f"{rounds:,} rounds, {calls:,} calls" + f" (target: {target})" * bool(target)
        )


def noise():
    cases = list(nist())
    for width in (32, 1):
        solved = claims = false = 0
        for case in cases:
            fit = ours(noisy(case), width)
            found, excess = digits(fit.values, case.values), beyond_noise(case, fit.values)
            tell(f"{case.name:12} {found:5.1f} {fit.rounds:5} {excess:9.2g} {fit.message}")
            solved, claims = solved + (found >= 2), claims + fit.converged
            false += fit.converged and excess > 1
        print(
            f"NIST with noise, width {width}: {solved} of 54 to 2 digits (target: 44); "
            f"of {claims} claims of convergence, {false} are not within the noise of a minimum (target: 0)"
        )
    solved = sum(digits(scipys(noisy(case)).values, case.values) >= 2 for case in cases)
    print(f"NIST with noise, SciPy, defaults: {solved} of 54 to 2 digits")


def others(seed=0):
    """A run is solved if it reaches the published minimum, or else the lowest that any found."""
    cases = list(second_suite(seed))
    fits = {width: [ours(case, width) for case in cases] for width in WIDTHS}
    fits["SciPy"] = [scipys(case) for case in cases]
    chi2 = np.array(
        [[case.chi2(fit.values) for case, fit in zip(cases, row, strict=True)] for row in fits.values()]
    )
    goals = [
        low if case.minimum is None else case.minimum
        for case, low in zip(cases, chi2.min(axis=0), strict=True)
    ]
    solved = chi2 <= np.array(goals) * (1 + 1e-5) + 1e-12
    rounds = np.array([[fit.rounds for fit in row] for row in fits.values()])
    for case, good, taken in zip(cases, solved.T, rounds.T, strict=True):
        tell(f"{case.name:22}", *(f"{n:5}{' ' if ok else '!'}" for n, ok in zip(taken, good, strict=True)))
    for name, good, taken in zip(fits, solved, rounds, strict=True):
        line = f"{good.sum()} of {len(cases)} solved in {taken.sum():,} rounds"
        if name == "SciPy":
            print(f"Second suite, SciPy: {line}")
        else:
            share = geometric_mean((taken / rounds[-1])[good & solved[-1]])
            print(
                f"Second suite, width {name}: {line}; {share:.2f} of SciPy's"
                + " (target: 0.5)" * (name == 32)
            )


def large(count=200, size=100_000):
    """Peaks with heights and centres. The model's own time is left out, but its answers count as memory."""
    random, x = np.random.default_rng(0), np.linspace(0, count // 2, size)

    def model(p):
        values = np.zeros(size)
        for k, (height, centre) in enumerate(p.reshape(-1, 2)):
            near = slice(*np.searchsorted(x, [k - 4, k + 5]))
            values[near] += height * np.exp(-4 * (x[near] - centre) ** 2)
        return values

    truth = np.c_[random.uniform(1, 2, count // 2), np.arange(count // 2) + 0.5].ravel()
    start, sigma = truth + random.normal(0, 0.05, count), np.full(size, 0.01)
    problem = Problem(start, model(truth) + random.normal(0, sigma), sigma)
    for width in (32, 512):
        tracemalloc.start()
        solver, answers, seconds = Solver(problem), None, []
        while True:
            began = time.perf_counter()
            if answers is not None:
                solver.tell(answers)
            requests, answers = solver.ask(width), None
            seconds.append(time.perf_counter() - began)
            if not requests:
                break
            answers = [Evaluation(model(request.point)) for request in requests]
        fit, peak = solver.solution(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert fit.converged
        began = time.perf_counter()
        np.linalg.svd(fit.jacobian, full_matrices=False)
        svd = time.perf_counter() - began
        print(
            f"{count} parameters, {size:,} data, width {width}: the slowest round takes "
            f"{max(seconds):.2f} s, {max(seconds) / svd:.2f} SVDs (target: 3); "
            f"memory {peak / fit.jacobian.nbytes:.1f} Jacobians (target: 8)"
        )


if __name__ == "__main__":
    for part in (certified, noise, others, large):
        if part.__name__ in (set(sys.argv[1:]) - {"-v"} or {part.__name__}):
            if part in (certified, noise) and not NIST.is_dir():
                print(f"{part.__name__}: skipped, for want of NIST's .dat files in {NIST}")
            else:
                part()
