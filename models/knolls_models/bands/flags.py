"""Which bands are not to be trusted, and why. `result.FLAGS` explains each word."""

import math
from collections.abc import Sequence

import numpy as np

from knolls_models.bands.derived import propagated
from knolls_models.bands.model import BandModel, Interval
from knolls_models.bands.parameters import CENTRE, FWHM, HEIGHT, MIX, Bands, Parameters
from knolls_models.bands.target import Target, selected
from knolls_solver.problem import Mask, Matrix
from knolls_solver.solution import Solution

SIGNIFICANT = 3.0
"""Standard errors from zero, for a height or for the distance between two centres."""


def flags(
    parameters: Parameters, solution: Solution, target: Target, ranges: Sequence[Interval] = ()
) -> dict[str, Mask]:
    """For each word, the bands that it holds for."""
    bands = parameters.bands
    centres, heights, widths = bands.values[:, :3].T
    free = bands.used & (bands.lower < bands.upper)
    held = free & ((bands.values <= bands.lower) | (bands.values >= bands.upper))
    held[:, MIX] &= ~np.isin(bands.values[:, MIX], (0, 1))  # Pure Gauss and pure Cauchy are proper answers.
    gone = np.abs(heights) <= 1e-9 * max(np.abs(heights).max(initial=0), np.ptp(target.linearised[0]))
    errors = np.sqrt(solution.covariance.diagonal())
    weak = ~(np.abs(heights) >= SIGNIFICANT * errors[bands.first[:-1] + HEIGHT])
    unresolved = np.zeros(len(bands), bool)
    order = [k for k in np.argsort(centres) if not gone[k]]
    for place, one in enumerate(order):
        for other in order[place + 1 : place + 4]:
            unresolved[[one, other]] |= _confused(bands, solution.covariance, one, other)
    vanished = free[:, HEIGHT] & (gone | (weak & _faint(parameters, solution, target)))
    unknown = np.add.reduceat(np.append(np.isnan(errors), False), bands.first)[:-1] > 0
    in_ranges = selected(centres, BandModel(ranges=ranges))
    return {
        "vanished": vanished,
        "outside": (centres <= target.x[0]) | (centres >= target.x[-1]) | ~in_ranges,
        "unresolved": unresolved,
        "loose": weak & ~(vanished | unresolved | unknown),
        "narrow": free[:, FWHM] & (widths < 1.5 * target.spacing) & ~gone,
        "wide": free[:, FWHM] & (widths >= target.span) & ~gone,
        "bound": held.any(axis=1) & ~gone,
        "undetermined": unknown & ~gone,
    }


def chance_gain(points: int) -> float:
    """A fall in chi2 that a band fitted to noise alone, at any place and width, seldom reaches."""
    return 4 * math.log(points)


def _faint(parameters: Parameters, solution: Solution, target: Target) -> Mask:
    """Whether the baseline could take a band's place, to within the noise."""
    bands, baseline = parameters
    if solution.jacobian is None:
        return np.zeros(len(bands), bool)
    weights = np.ones((len(target.x), 1)) if target.sigma is None else 1 / target.sigma[:, None]
    curves = solution.jacobian[:, bands.first[:-1] + HEIGHT] * weights * bands.values[:, HEIGHT]
    free = np.flatnonzero(baseline.lower < baseline.upper)
    basis = np.linalg.qr(solution.jacobian[:, bands.first[-1] + free] * weights)[0]
    gains = np.sum((curves - basis @ (basis.T @ curves)) ** 2, axis=0)
    return np.asarray(gains < chance_gain(len(target.x)) * solution.chi2 / max(solution.dof, 1))


def _confused(bands: Bands, covariance: Matrix, one: int, other: int) -> bool:
    """Whether two bands are known far better together than apart, or coincide within their errors."""
    (c1, h1, w1), (c2, h2, w2) = bands.values[[one, other], :3]
    if abs(c1 - c2) > (w1 + w2) / 2:
        return False
    pair = bands.first[[one, other]]

    def unclear(column: int, difference: float) -> bool:
        return not abs(difference) > SIGNIFICANT * propagated(
            covariance, pair + column, np.array([1.0, -1.0])
        )

    errors = [propagated(covariance, pair + HEIGHT, alone) for alone in np.eye(2)]
    shared = not propagated(covariance, pair + HEIGHT, np.ones(2)) >= 0.5 * min(errors)
    loose = not (abs(h1) >= SIGNIFICANT * errors[0] and abs(h2) >= SIGNIFICANT * errors[1])
    return (unclear(CENTRE, c1 - c2) and unclear(FWHM, w1 - w2)) or (shared and loose)
