"""Least squares for all bands at once, or for a few at a time: Program XI's moving subspace."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knolls_models.bands.baselines import Polynomial
from knolls_models.bands.curves import Envelope, calculated, components
from knolls_models.bands.parameters import CENTRE, FWHM, Background, Bands, Parameters
from knolls_models.bands.target import Target
from knolls_solver.problem import Constraint, Indices, Problem, Settings, Vector
from knolls_solver.solver import Solver, run

LONG = 40
"""Beyond this many bands, sweeps of the moving subspace cost less than steps of the whole problem."""
SUBSPACE = 5

_ROUGH = Settings(max_evaluations=25)
_NO_BASELINE = Background.free(Polynomial(0, 0, -1), np.zeros(0))


class Trial(NamedTuple):
    parameters: Parameters
    squares: float


def problem(
    target: Target,
    parameters: Parameters,
    names: Sequence[str] | None = None,
    ties: Sequence[Constraint] = (),
) -> Problem:
    lower, upper = parameters.vector("lower"), parameters.vector("upper")
    start = np.clip(parameters.vector(), lower, upper)
    return Problem(
        start,
        target.y,
        target.sigma,
        lower,
        upper,
        lower == upper,
        constraints=ties,
        analytic=True,
        names=names,
    )


def roughly(target: Target, parameters: Parameters, held: Vector | float = 0.0) -> Trial:
    """Near the minimum for all these parameters, which is enough to compare one start with another."""
    if not len(parameters.vector()):
        return Trial(parameters, target.squares(calculated(target, parameters, held)))
    solution = run(Solver(problem(target, parameters), _ROUGH), Envelope(target, parameters, held))
    return Trial(parameters.at(solution.values), solution.chi2)


def locally(target: Target, parameters: Parameters, old: Indices, new: Bands) -> tuple[Bands, float]:
    """Fit `new` in place of the `old` bands, to the points near them; also the fall in the sum of squares."""
    bands, baseline = parameters
    both = (bands[old] + new).values
    reach = 3 * both[:, FWHM] + 3 * target.spacing
    near = target.between((both[:, CENTRE] - reach).min(), (both[:, CENTRE] + reach).max())
    if len(near.x) <= new.used.sum():
        return new, 0.0
    held = (
        components(bands.without(old), near.nodes).sum(axis=0)
        + baseline.form.curve(near.nodes, baseline.values)[0]
    )
    before = near.squares(calculated(near, Parameters(bands[old], _NO_BASELINE), held))
    after = roughly(near, Parameters(new, _NO_BASELINE), held)
    return after.parameters.bands, before - after.squares


def sweep(target: Target, parameters: Parameters, size: int = SUBSPACE) -> Trial:
    """Fit `size` neighbours at a time, the last of each group leading the next, and then the baseline."""
    bands, baseline = parameters
    order = np.argsort(bands.values[:, CENTRE])
    for start in range(0, max(len(bands) - 1, 1), max(size - 1, 1)):
        if len(rows := order[start : start + size]):
            values = bands.values.copy()
            values[rows] = locally(target, Parameters(bands, baseline), rows, bands[rows])[0].values
            bands = bands.at(values)
    level = roughly(target, Parameters(bands[[]], baseline), components(bands, target.nodes).sum(axis=0))
    return Trial(Parameters(bands, level.parameters.baseline), level.squares)


def swept(target: Target, parameters: Parameters, size: int = SUBSPACE) -> Trial:
    """Sweep while that halves the sum of squares. The slow rest is for the whole problem."""
    trial = Trial(parameters, target.squares(calculated(target, parameters)))
    for _ in range(20):
        before, trial = trial, sweep(target, trial.parameters, size)
        if not trial.squares < before.squares / 2:
            return min(before, trial, key=lambda t: t.squares)
    return trial


def relaxed(target: Target, parameters: Parameters) -> Trial:
    """Near the minimum, by the cheaper way."""
    return swept(target, parameters) if len(parameters.bands) > LONG else roughly(target, parameters)
