"""Steps against plain linear algebra, and what each decision costs."""

import numpy as np
import pytest
from pytest import approx

import knolls


def weighted(peak, point):
    return peak.jacobian(point) / peak.sigma[:, None], (peak.observed - peak.exact(point)) / peak.sigma


@pytest.mark.parametrize("scaling", [1, 2])
@pytest.mark.parametrize(("lam", "k", "factor"), [(0, None, 1), (7, None, 1), (0, 2, 1), (2, 3, 0.4)])
def test_a_step_is_that_of_the_svd(peak, scaling, lam, k, factor):
    with peak.steer(jacobian=peak.jacobian) as fit:
        a, b = weighted(peak, fit.values)
        step = fit.step(lam, k, factor, scaling)
    covariance = np.linalg.inv(a.T @ a)
    scale = 1.959964 * np.sqrt(covariance.diagonal()) if scaling == 2 else np.ones(5)
    u, s, vt = np.linalg.svd(a * scale, full_matrices=False)
    q = factor * (u.T @ b) * s / (s**2 + lam**2) * (np.arange(5) < (k or 5))
    change = scale * (vt.T @ q)
    assert step.singular_values == approx(s)
    assert (step.rank, step.condition) == (5, approx(s[0] / s[-1]))
    assert abs(step.vectors) == approx(abs(vt.T))
    assert abs(step.left_vectors) == approx(abs(u))
    assert step.changes == approx(change)
    assert step.changes_by_direction.sum(axis=1) == approx(change)
    assert step.length == approx(np.linalg.norm(q))
    assert step.residuals == approx(b - a @ change)
    assert step.chi2 == approx(np.sum((b - a @ change) ** 2))
    assert step.chi2 == approx(b @ b - step.gains.sum())
    assert step.variance == approx(step.chi2 / 25)
    assert step.covariance == approx(covariance)


def test_gauss_newton_does_not_depend_on_units():
    x = np.linspace(1, 2, 9)
    with knolls.InteractiveFit(lambda p: 1e-22 * p[0] + 1e9 * p[1] * x, [3e22, 1e-9], 2 + 5 * x) as fit:
        assert fit.step().rank == 1
        assert fit.step(scaling=0).values == approx([2e22, 5e-9], rel=1e-6, abs=0)


def test_a_direction_that_is_only_difference_error_is_not_stepped_along():
    x = np.linspace(1, 2, 9)
    with knolls.InteractiveFit(
        lambda p: np.exp(p[0] * p[1] * x), [0.5, 0.7], np.exp(0.4 * x) + x % 0.2
    ) as fit:
        step = fit.step()
        assert step.rank == 1
        assert abs(step.changes).max() < 1
        assert fit.result().undetermined == ("p0", "p1")


def test_switching_costs_no_evaluation(peak, fit):
    fit.jacobian()
    calls = peak.calls
    fit.exclude("slope", "right", "line 2")
    step = fit.step()
    a, b = weighted(peak, fit.values)
    rows = [0, *range(2, 15)]
    assert step.changes == approx([*np.linalg.lstsq(a[rows, :4], b[rows])[0], 0], rel=1e-4)
    assert fit.chi2 == approx(b[rows] @ b[rows])
    fit.include("slope", "data")
    assert fit.step().changes == approx(np.linalg.lstsq(a, b)[0], rel=1e-4)
    assert peak.calls == calls == fit.evaluations


def test_adding_a_parameter_computes_only_its_column(peak):
    with peak.steer(fixed=["width", "slope", "level"]) as fit:
        fit.jacobian("level")
        calls = peak.calls
        fit.include("level")
        assert peak.calls == calls
        fit.include("width")
        assert peak.calls == calls + 1
        assert fit.step().rank == 4


def test_a_trial_costs_one_evaluation_and_rejecting_keeps_the_jacobian(peak, fit):
    first = fit.step(1)
    calls = peak.calls
    trial = fit.try_step()
    assert trial.predicted == approx(first.chi2)
    assert trial.chi2 == approx(np.sum(weighted(peak, first.values)[1] ** 2))
    fit.try_step()
    assert len(fit.trials) == 1
    fit.reject()
    assert fit.step(5).length < first.length
    assert peak.calls == calls + 1
    assert tuple(fit.values) == peak.start


def test_a_fan_is_one_round(peak):
    rounds = []

    def workers(function, points):
        rounds.append(len(points))
        return map(function, points)

    with peak.steer(workers=workers) as fit:
        fit.jacobian()
        rounds.clear()
        trials = fit.fan([0, 10, 40], [2, None])
        assert rounds == [6]
        fit.accept()
        assert fit.chi2 == min(trial.chi2 for trial in trials)
        assert len(fit.fan()) == 5
        worst = fit.trials[4]
        fit.accept(5)
        assert fit.chi2 == worst.chi2


def test_every_step_meets_a_constraint_that_the_point_misses(peak):
    with peak.steer(constraints=["height + level = 4"]) as fit:
        for step in (fit.step(), fit.step(50, 1, 0.1), fit.step(1, scaling=2)):
            assert step.values[0] + step.values[3] == approx(4)
            assert step.vectors.shape == (5, 4)
        a, b = weighted(peak, fit.values)
        t = np.array([1.0, 0, 0, 1, 0])
        lagrange = np.block([[a.T @ a, t[:, None]], [t, 0]])
        assert fit.step().changes == approx(np.linalg.solve(lagrange, [*a.T @ b, 1.5])[:5], rel=1e-4)
        fit.exclude("constraints")
        assert fit.step().rank == 5


def test_steps_stay_within_bounds(peak):
    with peak.steer(bounds=(-9, [2.2, 9, 9, 9, 9])) as fit:
        step = fit.step()
        assert (step.values[0], step.at_bounds) == (2.2, ("height",))
        assert fit.step(factor=0.5).changes == approx(step.changes / 2)
        with pytest.raises(knolls.InputError, match=r"height cannot be 3\. .*\[-9, 2.2\]"):
            fit.set({"height": 3})


def test_errors_need_the_jacobian_at_the_point(peak, fit):
    fit.run("step\ntry\naccept")
    assert np.isnan(fit.result().errors).all()
    while not fit.result().converged:
        fit.run("step\ntry\naccept\njacobian")
        assert len(fit.history) < 50
    automatic = knolls.fit(peak, peak.start, peak.observed, peak.sigma)
    assert fit.values == approx(automatic.values, abs=1e-3 * automatic.errors.max())
    assert fit.result().errors == approx(automatic.errors, rel=1e-4)
    fit.exclude("left")
    assert not fit.result().converged


def test_auto_ends_where_knolls_fit_does(peak, fit):
    assert fit.auto(1).startswith("1 of 1 cycles")
    assert not fit.result().converged
    fit.auto(50)
    steered, automatic = fit.result(), knolls.fit(peak, peak.start, peak.observed, peak.sigma)
    assert steered.converged
    assert steered.values == approx(automatic.values, abs=1e-6)
    assert steered.errors == approx(automatic.errors, rel=1e-5)


def test_a_model_that_prints_six_digits(peak):
    def printed(p):
        return [float(f"{value:.6g}") for value in peak.exact(p)]

    with knolls.InteractiveFit(printed, peak.start, peak.observed, peak.sigma, fixed=[2]) as fit:
        fit.jacobian()
        fit.include("p2")
        a, b = weighted(peak, fit.values)
        assert fit.step().changes == approx(np.linalg.lstsq(a, b)[0], abs=0.01)


def test_interrupted_cycles_keep_their_best_point(peak):
    def model(p):
        if peak.calls == 20:
            peak.calls += 1
            raise KeyboardInterrupt
        return peak(p)

    with knolls.InteractiveFit(model, peak.start, peak.observed, peak.sigma) as fit:
        before = fit.chi2
        assert "Interrupted" in fit.auto(50)
        assert fit.chi2 < before / 5
        assert not fit.result().converged
        with knolls.InteractiveFit(peak, peak.start, peak.observed, peak.sigma) as again:
            again.run(fit.script())
            assert np.array_equal(again.values, fit.values)


def test_failed_data_show_and_can_be_switched_out(peak):
    peak.failing = [3, 20]
    with peak.steer() as fit:
        assert np.flatnonzero(fit.failed).tolist() == [3, 20]
        assert np.isnan(fit.chi2)
        with pytest.raises(knolls.InputError, match="failed for line 4, line 21"):
            fit.step()
        fit.exclude("failed")
        fit.auto(30)
        assert (fit.result().converged, fit.result().dof) == (True, 23)
        peak.failing = []
        fit.retry()
        fit.include("data")
        assert not fit.failed.any()
        assert fit.step().rank == 5


def test_a_failed_trial_cannot_be_accepted():
    def model(p):
        if p[0] > 2:
            raise RuntimeError("unphysical")
        return [p[0]]

    with knolls.InteractiveFit(model, [1], [3], 1) as fit:
        fit.step()
        trial = fit.try_step()
        assert trial.outcome == "failed"
        assert "unphysical" in trial.error
        with pytest.raises(knolls.InputError, match="try a shorter one"):
            fit.accept()
        fit.run("step factor=0.25\ntry\naccept")
        assert fit.values == approx([1.5])


def test_a_datum_whose_derivative_fails_does_not_cost_the_column(peak):
    def model(p):
        peak.failing = [] if p[2] == peak.start[2] else [7]
        return peak(p)

    with knolls.InteractiveFit(model, peak.start, peak.observed, peak.sigma) as fit:
        assert "A derivative failed for row 8" in fit.run("jacobian")
        calls = peak.calls
        fit.exclude("failed")
        a, b = (np.delete(part, 7, axis=0) for part in weighted(peak, fit.values))
        assert fit.step().changes == approx(np.linalg.lstsq(a, b)[0], rel=1e-4)
        fit.run("include data\nexclude p2")
        assert not fit.failed.any()
        assert peak.calls == calls


def test_later_jacobians_of_a_noisy_model_cost_one_evaluation_a_column(peak):
    with knolls.InteractiveFit(lambda p: peak(p).round(5), peak.start, peak.observed, peak.sigma) as fit:
        fit.run("step\ntry\naccept")
        calls = peak.calls
        a, b = weighted(peak, fit.values)
        assert fit.step().changes == approx(np.linalg.lstsq(a, b)[0], abs=0.01)
        assert peak.calls == calls + 5


SPLIT = """
import numpy as np

def predict(p, data):
    with open({log!r}, "a") as log:
        log.write(data["kind"][0] + " ")
    return p["a"] * np.exp(-data["x"] / p["tau"])
"""


def test_data_left_out_of_the_super_jacobian_cost_no_tasks(tmp_path):
    log, x = tmp_path / "log", np.arange(8.0)
    rows = "".join(f"{'quick' if at < 4 else 'slow'},{at},{3 * np.exp(-at / 2) + at % 2 / 99}\n" for at in x)
    (tmp_path / "data.csv").write_text("kind,x,y\n" + rows)
    (tmp_path / "model.py").write_text(SPLIT.format(log=str(log)))
    (job := tmp_path / "job.toml").write_text(
        'model = {python = "model.py:predict", split = "kind"}\n'
        'parameters = {a = 2, tau = 3}\ndata = {file = "data.csv", observed = "y"}\n'
    )

    def tasks(script):
        log.write_text("")
        fit.run(script)
        return log.read_text().count("quick"), log.read_text().count("slow")

    with knolls.InteractiveFit.from_job(job) as fit, knolls.InteractiveFit.from_job(job) as again:
        assert tasks("jacobian without slow row:2")[1] == 0
        assert tasks("include row:2") == (0, 0)
        assert tasks("step\ntry\naccept\njacobian") == (3, 1)
        assert tasks("auto 20")[1] == 1
        assert not fit.failed.any()
        quick, slow = tasks("include slow")
        assert quick == 0 < slow
        a, tau = fit.values
        slopes = np.exp(-x / tau)[:, None] * np.column_stack([x**0, a * x / tau**2])
        assert fit.result().jacobian == approx(slopes, rel=1e-5)
        again.run(fit.script())
        assert again.history == fit.history
