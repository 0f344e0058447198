"""The fits to simulated data: the recipe that the master writes, and the fitter that a worker builds."""

import pickle
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.errors import EvaluationError
from knolls_models.model import Fitter, Model, ModelSpec
from knolls_protocol.codec import digest, pack
from knolls_protocol.recipe import Recipe
from knolls_solver.problem import Constraint, Evaluation, Prior, Problem, Request, Settings, Vector
from knolls_solver.robust import Robust, search, simulation
from knolls_solver.robust.outcome import RobustSolution
from knolls_solver.solver import run

_BUDGET = 20
"""A fit to simulated data may take this many times the evaluations of the real one."""


def recipe_for(spec: ModelSpec, exact: Problem, solution: RobustSolution) -> Recipe:
    """The model's own recipe, wrapped. A batch's items are the numbers of the simulated data sets."""
    inner, details = spec.recipe, solution.robust
    budget = _BUDGET * solution.evaluations
    problem = {field.name: getattr(exact, field.name) for field in fields(exact)}
    task = {
        "problem": problem | {"labels": None, "quantize": pickle.dumps(exact.quantize)},
        # Without the count, a longer batch finds the fits of a shorter one in the journal.
        "options": asdict(replace(details.options, monte_carlo=0)),
        "noise": (details.noise, details.noise_dof),
        "budget": budget,
        "parts": [part.rows for part in spec.parts],
    }
    config = {**inner.config, "measured": spec.measured} if spec.measured else inner.config
    return Recipe(
        "knolls.robust.replicates:build",
        {"factory": inner.factory, "config": config, **task},
        inner.files,
        inner.timeout and inner.timeout * budget * len(spec.parts),
        inner.identity and digest(inner.identity.encode(), pack(task)),
    )


def build(config: Mapping[str, Any], folder: Path) -> Fitter:
    module, _, factory = config["factory"].partition(":")
    model: Model = getattr(import_module(module), factory)(config["config"], folder)
    plain = Problem(**config["problem"])
    exact = replace(
        plain,
        constraints=[Constraint(*constraint) for constraint in plain.constraints],
        priors=[Prior(*prior) for prior in plain.priors],
        quantize=pickle.loads(config["problem"]["quantize"]),
    )
    options, (noise, noise_dof) = Robust(**config["options"]), config["noise"]

    def evaluate(request: Request) -> Evaluation:
        values = np.full(len(exact.observed), np.nan)
        jacobian = np.full((len(values), len(request.point)), np.nan) if request.jacobian else None
        note = ""
        for part, rows in enumerate(config["parts"]):
            try:
                with np.errstate(all="ignore"):
                    calculated = model(request.point.copy(), part, request.jacobian)
                values[rows] = calculated.values
                if jacobian is not None and calculated.jacobian is not None:
                    jacobian[rows] = calculated.jacobian
            except Exception as error:  # As in any fit, this only rejects a step.
                note = str(error)
        return Evaluation(values, jacobian, note)

    def fit(number: int) -> Vector:
        problem = simulation.replicate(exact, noise, noise_dof, options.seed, number)
        solution = run(search(problem, Settings(max_evaluations=config["budget"]), options), evaluate)
        if not solution.converged:
            raise EvaluationError(solution.message)
        return solution.values

    return fit
