"""Least squares for all bands at once, or for a few at a time: Program XI's moving subspace."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knolls_models.bands.baselines import Polynomial
from knolls_models.bands.curves import Envelope, absorbance, calculated
from knolls_models.bands.parameters import CENTRE, FWHM, Background, Bands, Parameters
from knolls_models.bands.target import Target
from knolls_solver.problem import Constraint, Indices, Problem, Settings, Vector
from knolls_solver.solution import Solution
from knolls_solver.solver import Solver, run

LONG = 40
"""Beyond this many bands, sweeps of the moving subspace cost less than steps of the whole problem."""
SUBSPACE = 10

_GUARDS = 2
_REACH = 3.0
"""The widths from a band within which the points are fitted along with it."""
_ROUGH = Settings(max_evaluations=25, tolerance=0.03)
_NO_BASELINE = Background.free(Polynomial(0, 0, -1), np.zeros(0))
_LEVEL = Background.free(Polynomial(0, 0, 0), np.zeros(1))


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


def examined(target: Target, parameters: Parameters) -> Solution:
    """The errors here, with no step taken."""
    return run(Solver(problem(target, parameters), Settings(max_iterations=0)), Envelope(target, parameters))


def locally(target: Target, parameters: Parameters, old: Indices, new: Bands) -> tuple[Bands, float]:
    """Fit `new` in place of the `old` bands, to the points near them; also the fall in the sum of squares."""
    near, held = _surroundings(target, parameters, old, parameters.bands[old] + new, _REACH)
    if len(near.x) <= new.used.sum():
        return new, 0.0
    before = near.squares(calculated(near, Parameters(parameters.bands[old], _NO_BASELINE), held))
    after = roughly(near, Parameters(new, _NO_BASELINE), held)
    return after.parameters.bands, before - after.squares


def swept(target: Target, parameters: Parameters, size: int = SUBSPACE) -> Trial:
    """Sweep while that halves the sum of squares. The slow rest is for the whole problem."""
    trial = Trial(parameters, target.squares(calculated(target, parameters)))
    # Until the baseline is known, each group floats on a level, or its wings would make up for it.
    if (parameters.baseline.lower < parameters.baseline.upper).any():
        trial = min(trial, _sweep(target, parameters, size, _LEVEL), key=lambda each: each.squares)
    for _ in range(20):
        before, trial = trial, _sweep(target, trial.parameters, size, _NO_BASELINE)
        if not trial.squares < before.squares / 2:
            return min(before, trial, key=lambda each: each.squares)
    return trial


def _sweep(target: Target, parameters: Parameters, size: int, level: Background) -> Trial:
    """Fit `size` neighbours at a time, and then the baseline.

    A few more bands on either side move along, and `level` too, to take up what is still wrong beyond the
    group. Their values are dropped.
    """
    bands, baseline = parameters
    order = np.argsort(bands.values[:, CENTRE])
    for start in range(0, len(bands), size):
        first = max(start - _GUARDS, 0)
        rows, kept = order[first : start + size + _GUARDS], order[start : start + size]
        reach = np.where(np.isin(rows, kept), _REACH / 2, 0.5)
        near, held = _surroundings(target, Parameters(bands, baseline), rows, bands[rows], reach)
        if len(near.x) > bands.used[rows].sum():
            fitted = roughly(near, Parameters(bands[rows], level), held).parameters.bands
            values = bands.values.copy()
            values[kept] = fitted.values[start - first :][:size]
            bands = bands.at(values)
    rest = roughly(target, Parameters(bands[[]], baseline), absorbance(bands, target.nodes))
    return Trial(Parameters(bands, rest.parameters.baseline), rest.squares)


def _surroundings(
    target: Target, parameters: Parameters, moving: Indices, around: Bands, widths: Vector | float
) -> tuple[Target, Vector]:
    """The points within so many `widths` of some bands, and there the absorbance of all but the `moving`."""
    bands, baseline = parameters
    centres, reach = around.values[:, CENTRE], widths * around.values[:, FWHM] + 3 * target.spacing
    near = target.between((centres - reach).min(), (centres + reach).max())
    if not len(near.x):
        return near, np.zeros(0)
    return near, absorbance(bands.without(moving), near.nodes) + baseline.form.curve(
        near.nodes, baseline.values
    )[0]


def relaxed(target: Target, parameters: Parameters) -> Trial:
    """Near the minimum, by the cheaper way."""
    return swept(target, parameters) if len(parameters.bands) > LONG else roughly(target, parameters)
