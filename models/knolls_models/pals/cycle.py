"""One cycle of iterations: the model's least-squares fit to counts with given variances."""

from dataclasses import dataclass

import numpy as np

from knolls_models.pals.model import Layout, Model, Window
from knolls_models.pals.settings import Value, values
from knolls_models.pals.variables import Variables
from knolls_solver.problem import Constraint, Matrix, Problem, Settings, Vector
from knolls_solver.separable import Projection
from knolls_solver.solver import Solver, run

FINE = Settings(max_evaluations=1000, tolerance=1e-4)
"""PALSfit prints intensities to a ten-thousandth of their errors."""
AMPLE = Settings(max_evaluations=1000, tolerance=1e-3)
"""Errors have two digits, so a thousandth of one is below the last digit of its value."""
ROUGH = Settings(max_evaluations=1000, tolerance=0.03)
"""For a cycle that only gives the next its weights and its start."""
NEAR = Settings(max_evaluations=1000, tolerance=3.0)
"""Within three errors of its minimum a model is all but linear, so `Cycle.ahead` can go the rest."""
_LINEAR = 0.1
"""The longest step of a variable that is taken unseen."""
_NO_MINIMUM = "No minimum was reached. Fix a term, use fewer, or try other starts (--starts)."


@dataclass(frozen=True, eq=False)
class Cycle:
    model: Model
    areas: Vector
    background: float
    calculated: Vector
    chi2: float
    converged: bool
    message: str
    evaluations: int
    _variables: Variables
    _projection: Projection
    _point: Vector

    @property
    def dof(self) -> int:
        return len(self.calculated) - len(self._point) - self._projection.freedom

    @property
    def intensities(self) -> Vector:
        return np.asarray(100 * self.areas / (self.areas.sum() or np.nan))

    @property
    def physical(self) -> bool:
        return bool((self.intensities > -1e-9).all() and self.areas.sum() > 0)

    def ahead(self) -> tuple[Model, Vector]:
        """The model and its counts one more step on, by the derivatives alone."""
        variables = self._variables
        step, calculated = self._projection.ahead(self._point)
        point = self._point + step
        if ((np.abs(step) < _LINEAR) & (variables.lower < point) & (point < variables.upper)).all():
            return self.model.at(variables.natural(point)[0].tolist()), calculated
        return self.model, self.calculated

    def covariance(self) -> Matrix:
        """Of all parameters, in the order of `Layout`: 0 for a fixed one and NaN for an undetermined one."""
        linear = np.ones(len(self.areas) + 1)
        moving = np.append(self._variables.free, linear > 0)
        slopes = np.append(self._variables.natural(self._point)[1], linear)
        matrix = np.zeros((len(moving), len(moving)))
        matrix[np.ix_(moving, moving)] = self._projection.covariance(self._point).matrix * np.outer(
            slopes, slopes
        )
        return matrix


def fit_cycle(window: Window, variances: Vector, model: Model, effort: Settings = FINE) -> Cycle:
    model = _parted(model)
    variables = Variables(model, window)
    point = np.ones(len(variables.lower))
    problem = Problem(point, window.counts, np.sqrt(variances), variables.lower, variables.upper)
    projection = Projection(
        problem, variables.basis, len(model.components.lifetimes) + 1, _constraints(model)
    )
    solution = run(Solver(projection.problem, effort), projection.evaluate)
    point, converged = solution.values, solution.converged
    message = solution.message if converged else _NO_MINIMUM
    terms = variables.natural(point)[0]
    at, limited = Layout.of(model), np.zeros(len(terms), bool)
    limited[variables.free] = (point <= variables.lower) | (point >= variables.upper)
    for part, name, remedy in ((at.lifetimes, "lifetime", "components"), (at.fwhm, "FWHM", "Gaussians")):
        for value in terms[part][limited[part]]:
            converged = False
            message = f"A {name} ran away to {value:.3g} ns. Fix it, start elsewhere, or use fewer {remedy}."
    linear = projection.linear(point)
    return Cycle(
        model.at(terms.tolist()),
        linear[:-1],
        float(linear[-1]) if model.background is None else model.background,
        solution.calculated,
        solution.chi2,
        converged,
        message,
        solution.evaluations,
        variables,
        projection,
        point,
    )


def _constraints(model: Model) -> list[Constraint]:
    count = len(model.components.lifetimes)
    constraints = [Constraint(np.append(row, 0), 0.0, "intensities") for row in model.components.ties()]
    if model.background is not None:
        constraints.append(Constraint(np.append(np.zeros(count), 1), model.background, "background"))
    if model.area:
        constraints.append(
            Constraint(np.append(np.ones(count), model.area.channels), model.area.counts, "area")
        )
    return constraints


def _parted(model: Model) -> Model:
    """Move free lifetimes off others that start at the same value, from where no step would part them."""
    lifetimes = list(model.components.lifetimes)
    for k in reversed(range(len(lifetimes))):
        while not lifetimes[k].fixed and values(lifetimes).count(lifetimes[k].value) > 1:
            lifetimes[k] = Value(1.2 * lifetimes[k].value)
    return model._replace(components=model.components._replace(lifetimes=tuple(lifetimes)))
