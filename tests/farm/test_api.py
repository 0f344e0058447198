"""`knolls.fit` and its arguments."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from rig import X, Y, decay
from scipy.optimize import Bounds, curve_fit

import knolls

START = [1, 1, 0]


@pytest.mark.parametrize("sigma", [None, 0.02, 0.01 * (1 + X)])
def test_values_and_errors_agree_with_scipy(sigma):
    weights = None if sigma is None else np.broadcast_to(sigma, X.shape)
    values, covariance = curve_fit(
        lambda x, *p: decay(p), X, Y, START, weights, absolute_sigma=sigma is not None, ftol=1e-14
    )
    result = knolls.fit(decay, START, list(Y), sigma)
    assert result.converged
    assert result.dof == len(Y) - 3
    assert result.values == pytest.approx(values, rel=1e-5)
    assert result.covariance == pytest.approx(covariance, rel=1e-3)
    assert result.errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


@pytest.mark.parametrize(
    "bounds", [(-np.inf, [np.inf, 1.5, np.inf]), (None, [None, 1.5, None]), Bounds(-9, [9, 1.5, 9])]
)
def test_bounds_in_each_spelling(bounds):
    result = knolls.fit(decay, START, Y, bounds=bounds, names=["a", "tau", "c"])
    assert (result.values[1], result.active_bounds) == (1.5, ("tau",))


@pytest.mark.parametrize(
    "fixed", [["c"], "c", [2], [-1], [False, False, True], np.array([False, False, True])]
)
def test_fixed_in_each_spelling(fixed):
    assert knolls.fit(decay, START, Y, names=["a", "tau", "c"], fixed=fixed).fixed == ("c",)


@pytest.mark.parametrize("constraint", ["p0 + 2*p1 = 7.5", ([1, 2, 0], 7.5)])
def test_constraints_in_each_spelling(constraint):
    assert knolls.fit(decay, START, Y, constraints=[constraint]).values @ [1, 2, 0] == pytest.approx(7.5)


def test_a_prior_is_one_more_observation():
    result = knolls.fit(lambda p: p, [0.0], [1.0], 1.0, priors={0: (3.0, 1.0)})
    assert (*result.values, *result.errors) == pytest.approx((2, 0.5**0.5))


def test_an_analytic_jacobian_saves_evaluations():
    def jacobian(p):
        return np.c_[np.exp(-X / p[1]), p[0] * X / p[1] ** 2 * np.exp(-X / p[1]), np.ones_like(X)]

    plain, analytic = knolls.fit(decay, START, Y), knolls.fit(decay, START, Y, jacobian=jacobian)
    assert analytic.values == pytest.approx(plain.values, rel=1e-5)
    assert analytic.evaluations < plain.evaluations


def test_a_model_may_change_its_argument_and_reuse_its_result():
    buffer = np.zeros(len(X))

    def model(p):
        buffer[:] = decay(p)
        p[:] = 0
        return buffer

    assert knolls.fit(model, START, Y).values.tolist() == knolls.fit(decay, START, Y).values.tolist()


def test_budgets_end_a_fit_unconverged():
    assert not knolls.fit(decay, START, Y, max_time=1e-9).converged
    result = knolls.fit(decay, START, Y, max_evaluations=6)
    assert not result.converged
    assert result.evaluations <= 6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": 3}, "must be functions"),
        ({"start": []}, "start has shape"),
        ({"start": ["a"]}, "start must be numbers"),
        ({"observed": np.ones((5, 5))}, "1-D array"),
        ({"observed": Y + 1j}, "complex"),
        ({"sigma": [1, 2]}, "sigma has 2 values"),
        ({"sigma": 0}, "sigma"),
        ({"bounds": [(0, 1)] * 3}, "a pair"),
        ({"names": "abc"}, "one entry for each parameter"),
        ({"names": ["a", "a", "b"]}, "twice"),
        ({"fixed": ["p3"]}, "not a parameter"),
        ({"priors": {"p0": 1}}, "a pair"),
        ({"constraints": [[1, 2]]}, "3 coefficients"),
        ({"constraints": "p0 * p1 = 1"}, "linearly"),
        ({"width": 0}, "at least 1"),
        ({"timeout": -1}, "seconds"),
        ({"robust": "tukey"}, "dls"),
        ({"workers": "slurm"}, "names no workers"),
        ({"workers": "tcp://nowhere", "key": "none"}, "none"),
        ({"workers": 2.5}, "cannot be a float"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(knolls.InputError, match=words):
        knolls.fit(**{"model": decay, "start": START, "observed": Y} | arguments)


@pytest.mark.parametrize("workers", [None, 1])
def test_a_model_that_always_fails_shows_its_own_error(workers):
    with pytest.raises(knolls.ModelError, match="ZeroDivisionError"):
        knolls.fit(lambda p: 1 // 0, START, Y, workers=workers)
    with pytest.raises(knolls.ModelError, match="25 values are needed"):
        knolls.fit(lambda p: p, START, Y, workers=workers)


def test_a_model_that_cannot_travel_works_here_and_is_refused_for_workers():
    lock = threading.Lock()

    def model(p):
        with lock:
            return decay(p)

    assert knolls.fit(model, START, Y).converged
    with pytest.raises(knolls.InputError, match="cannot be sent to workers"):
        knolls.fit(model, START, Y, workers=1)


def test_a_script_needs_no_main_guard_and_its_modules_travel_as_they_are_now(tmp_path):
    (tmp_path / "physics.py").write_text("SCALE = 1\ndef model(p):\n    return SCALE * p\n")
    (tmp_path / "offset").write_text("1")
    (tmp_path / "script.py").write_text(
        "import knolls, physics\nphysics.SCALE = 4\n"
        "model = lambda p: physics.model(p) + float(open('offset').read())\n"
        "print(round(knolls.fit(model, [1], [9], 1, workers=2).values[0], 6))\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "2.0\n"


def test_help_and_a_workers_start_load_no_heavy_library():
    script = (
        "import sys, knolls.cli.main, knolls.cli.worker\n"
        "import knolls_workers.launcher, knolls_workers.zeromq_front\n"
        "print({'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
