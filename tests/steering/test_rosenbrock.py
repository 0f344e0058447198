"""The figures of Law and Hutson (1997), section 5.1."""

import re

import numpy as np
import pytest
from pytest import approx
from support import knolls_json, run_knolls

import knolls


@pytest.fixture
def fit(rosenbrock):
    with knolls.InteractiveFit.from_job(rosenbrock) as fit:
        yield fit


def cycles_to_the_minimum(fit):
    for cycle in range(1, 40):
        fit.auto(1, "fletcher")
        if np.linalg.norm(fit.values - 1) < 0.01:
            return cycle
    raise AssertionError("the minimum was never reached")


def test_the_start(fit):
    assert fit.chi2 == 62.5
    assert fit.step().singular_values == approx([31.637, 0.31609], rel=2e-5)


@pytest.mark.parametrize(
    ("lam", "values", "chi2", "outcome"),
    [(3.161, [-1.25267, 1.50729], 5.4577, ""), (0.3161, [-0.13654, -1.83704], 345.65, "uphill")],
)
def test_the_two_steps(fit, lam, values, chi2, outcome):
    assert fit.step(lam).values == approx(values, abs=1e-5)
    trial = fit.try_step()
    assert (trial.chi2, trial.outcome) == (approx(chi2, rel=2e-5), outcome)
    fit.accept()
    assert fit.chi2 == trial.chi2


def test_fletchers_rule_creeps_along_the_valley(fit):
    fit.step(3.161)
    assert 16 <= cycles_to_the_minimum(fit) <= 18


def test_an_uphill_step_cuts_the_corner(fit):
    fit.run("step lambda=0.3161\ntry\naccept")
    assert cycles_to_the_minimum(fit) == 3


def test_correlation_at_the_minimum(fit):
    fit.set({"p1": 1, "p2": 1})
    fit.jacobian()
    assert fit.result().converged
    assert fit.result().correlation[0, 1] == approx(0.9988, abs=5e-5)


def test_both_minima_on_the_constraint(fit):
    fit.include("p1 + p2 = 1")
    for expected in (-1.612771, 0.618796):
        fit.auto(50)
        assert fit.result().converged
        assert fit.values == approx([expected, 1 - expected], abs=1e-6)
        fit.set({"p1": 0.5, "p2": 0.5})


def test_the_examples_scripts_in_the_shell(rosenbrock):
    names = ("downhill", "uphill", "constrained")
    script = "".join(rosenbrock.with_name(f"{name}.steer").read_text() for name in names)
    script += "restart\nstep lambda=3.161\nauto 15 fletcher\nauto 3 fletcher\n"
    shown = run_knolls("steer", rosenbrock, "--workers", 0, input=script).stdout
    numbers = np.array(re.findall(r"-?\d+\.\d+", shown), float)
    for figure in (62.5, 31.637, 0.31609, 5.4577, 0.9988, 345.65):
        assert np.isclose(numbers, figure, rtol=2e-5, atol=0).any(), figure
    for figure in (-1.25267, 1.50729, -0.13654, -1.83704, -1.612771, 0.618796):
        assert np.isclose(numbers, figure, rtol=0, atol=5e-6).any(), figure
    ends = re.findall(r"> auto (?:3|15) fletcher.*?p1 +in +(\S+).*?p2 +in +(\S+)", shown, re.DOTALL)
    assert (np.linalg.norm(np.array(ends, float) - 1, axis=1) < 0.01).tolist() == [True, False, True]


def test_the_papers_own_data_file(cases, rosenbrock):
    model = rosenbrock.with_name("controls.py")
    model.write_text(
        "import numpy as np\n"
        "def predict(p, data):\n"
        "    return np.where(data['jcy1'] == 1, p['p1'], -10 * (p['p2'] - p['p1'] ** 2))\n"
    )
    job = cases / "inolls" / "rosenbrock.data"
    options = ("--model", f"{model}:predict", "--workers", 0, "--out", model.with_name("out"))
    result = knolls_json("steer", job, *options, input="include p1 + p2 = 1\nauto 50\n")
    assert result["parameters"]["p1"]["value"] == approx(-1.612771, abs=1e-6)
