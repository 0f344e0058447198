"""The least squares of the whole problem, with care at the pure forms.

A trace of Gauss in a Cauchy product band is, to first order, a change of its height, its width and the
baseline. So x4 = 0 is a stationary point in whatever variables the band is fitted, and a fit that ends there
is tried again from inside. Likewise a sum band that has lost one of its parts no longer feels its ratio.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from knolls_models.bands.curves import Envelope, calculated
from knolls_models.bands.misfit import spikes
from knolls_models.bands.parameters import MIX, RATIO, Bands, Parameters
from knolls_models.bands.subspace import problem
from knolls_models.bands.target import Target
from knolls_solver.problem import Constraint, Mask, Settings
from knolls_solver.robust import Robust, search
from knolls_solver.solution import Solution
from knolls_solver.solver import run

MAX_EVALUATIONS = 2000
_TOLERANCE = 1e-3
"""The fit ends when the step that is left is below this share of the errors."""
_RETRIES = 3
_GROSS = 12
"""Median residuals; for Gaussian noise, 8 standard deviations."""


def minimum(
    target: Target, start: Parameters, names: Sequence[str], ties: Sequence[Constraint], robust: Robust | None
) -> Solution:
    spent = 0
    gross = _gross(target, start) if robust and len(start.bands) else np.zeros(len(target.x), bool)
    loose = start.bands.lower < start.bands.upper
    for tie in ties:  # A shared ratio is felt through the other bands.
        loose[:, RATIO] &= start.at(tie.coefficients).bands.values[:, RATIO] == 0

    def solve(parameters: Parameters, method: Robust | None = None) -> Solution:
        nonlocal spent
        settings = Settings(None if method else MAX_EVALUATIONS, tolerance=_TOLERANCE)
        posed = replace(problem(target, parameters, names, ties), included=~gross)
        found = run(search(posed, settings, method), Envelope(target, parameters))
        spent += found.evaluations
        return found

    best = solve(_inside(start, _stationary(start.bands) & loose), robust)
    for _ in range(_RETRIES):
        end = start.at(best.values)
        if not (stuck := _stationary(end.bands) & loose).any():
            break
        other = solve(_inside(end, stuck), robust)
        if not _squares(other, best, gross) < (1 - 1e-7) * _squares(best, best, gross):
            break
        best = other
    end = start.at(best.values)
    if (stuck := _stationary(end.bands) & loose).any():
        # The errors are those of the pure form, for the points say nothing to first order of leaving it.
        best = solve(end._replace(bands=end.bands.holding(stuck)), robust)
    return replace(
        best, evaluations=spent, outliers=tuple(sorted({*best.outliers, *np.flatnonzero(gross).tolist()}))
    )


def _gross(target: Target, start: Parameters) -> Mask:
    """The spikes beyond doubt. A robust method begins with a plain fit, in which one would capture a band."""
    residuals = (target.y - calculated(target, start)) / (1 if target.sigma is None else target.sigma)
    return np.asarray(spikes(residuals) & (np.abs(residuals) > _GROSS * np.median(np.abs(residuals))))


def _stationary(bands: Bands) -> Mask:
    """The entries that have no derivative of their own here."""
    kinds = np.array([profile.name for profile in bands.profiles], dtype=str)
    mix = bands.values[:, MIX]
    stuck = np.zeros(bands.values.shape, bool)
    stuck[:, MIX] = (kinds == "product") & (mix > 1 - 1e-6)
    stuck[:, RATIO] = (kinds == "sum") & np.isin(mix, (0, 1))
    return stuck


def _inside(parameters: Parameters, stuck: Mask) -> Parameters:
    values = parameters.bands.values.copy()
    values[stuck.any(axis=1), MIX] = 0.5
    return parameters._replace(bands=parameters.bands.at(values))


def _squares(solution: Solution, chooser: Solution, gross: Mask) -> float:
    """Over the points that `chooser` kept, so that two robust fits can be compared."""
    residuals = np.delete(
        solution.residuals, np.array([*chooser.outliers, *np.flatnonzero(gross)], dtype=np.intp)
    )
    return float(residuals @ residuals)
