"""What trimming does to Gaussian noise of unit variance, on which the robust methods are calibrated.

Within |z| < c lie the share P(c) = erf(c / sqrt 2) of the points, and A(c) = P(c) - 2 c phi(c) of the
variance. Least squares on just those points, chosen around the fit itself, has the variance 1 / (n A).
"""

import math
from statistics import NormalDist

import numpy as np

from knolls_solver.problem import Vector

_NORMAL = NormalDist()
_SCATTER_REACH = 3.0


def share(cut: float) -> float:
    return math.erf(cut / math.sqrt(2))


def variance(cut: float) -> float:
    if cut < 0.01:
        return 2 * _NORMAL.pdf(0) * cut**3 * (1 / 3 - cut**2 / 10)
    return share(cut) - 2 * cut * _NORMAL.pdf(cut)


def cut_for(kept: float) -> float:
    """The c within which this share of the points lies."""
    return _NORMAL.inv_cdf(min((1 + kept) / 2, 1 - 1e-15))


def exponent_for(width: float) -> float:
    """The k for which the density of least squares, A(c) / c^k, is greatest at c = `width`."""
    return 2 * width**3 * _NORMAL.pdf(width) / variance(width)


def width_for(exponent: float) -> float:
    """The inverse of `exponent_for`: the best subset's width in standard deviations, 1.36876 for k = 2."""
    low, high = 0.0, 2.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if exponent_for(middle) > exponent else (low, middle)
    return high


def scatter(residuals: Vector, guess: float, unknowns: int) -> tuple[float, int]:
    """The standard deviation that the points within three times itself have, and its degrees of freedom.

    It is sought from `guess`, or from the nearest quarter of the points if that suggests more, because a few
    points that happen to lie close together would be an answer too.
    """
    squares = np.sort(residuals[np.isfinite(residuals)] ** 2)
    sums, count = np.cumsum(squares), 0
    quartile = min(unknowns + (len(squares) - unknowns) // 4, len(squares) - 1)
    guess = max(guess, math.sqrt(squares[quartile]) / cut_for(0.25))
    shrinkage = variance(_SCATTER_REACH) / share(_SCATTER_REACH)
    for _ in range(100):
        inside = int(np.searchsorted(squares, (_SCATTER_REACH * guess) ** 2, side="right"))
        if inside == count or inside <= unknowns:
            break
        count, guess = inside, math.sqrt(sums[inside - 1] / (inside - unknowns) / shrinkage)
    return guess, max(count - unknowns, 1)


def inflation(cut: float) -> float:
    """By how much the variance of a fit exceeds what least squares reports for the points within `cut`."""
    return share(cut) / variance(cut)
