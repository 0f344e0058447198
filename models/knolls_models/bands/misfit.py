"""Program XV: the difference of two curves, split into noise and true misfit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knolls_models.bands.spectrum import Spectrum, resampled
from knolls_models.errors import InputError
from knolls_solver.problem import Mask, Vector


class Statistics(NamedTuple):
    """The bulletin's AVE, DIS, and the largest residual with its place. NaN for too few points."""

    mean: float
    rms: float
    largest: float
    at: float


@dataclass(frozen=True, eq=False)
class Misfit:
    """`total` is observed - calculated, `noise` is observed - smoothed observed, and `true` is the difference
    of the two smoothed curves. The last two are NaN within two points of an end or a gap."""

    x: Vector
    observed: Vector
    calculated: Vector
    distant: tuple[int, ...] = ()
    """The points that a robust fit rejected. They stay out of the statistics."""

    @property
    def total(self) -> Vector:
        return self.observed - self.calculated

    @property
    def noise(self) -> Vector:
        return self.observed - _smoothed(self.x, self.observed)

    @property
    def true(self) -> Vector:
        return _smoothed(self.x, self.total)

    def statistics(self) -> dict[str, Statistics]:
        left_out = np.array(self.distant, dtype=np.intp)
        x, observed, calculated = np.delete([self.x, self.observed, self.calculated], left_out, axis=1)
        close = Misfit(x, observed, calculated)
        return {part: _statistics(close.x, getattr(close, part)) for part in ("total", "noise", "true")}


def compare(observed: Spectrum, calculated: Spectrum, scale: str | None = None) -> Misfit:
    """Two spectra where they overlap, at the first one's abscissas and by default on its scale."""
    first = observed.on(scale or observed.scale)
    second = resampled(calculated.on(first.scale), first)
    rows = np.flatnonzero(np.isfinite(first.y - second))
    if not len(rows):
        raise InputError(f"{observed.label} and {calculated.label} share no points here. Correct the range.")
    rows = rows[np.argsort(first.x[rows], kind="stable")]
    return Misfit(first.x[rows], first.y[rows], second[rows])


def correlation(residuals: Vector) -> float:
    """Of each residual with the next."""
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1))


def effective_points(residuals: Vector) -> float:
    """How many independent points the residuals are worth, were they a first-order autoregression."""
    rho = max(correlation(residuals), 0)
    return len(residuals) * (1 - rho) / (1 + rho)


def noise_level(residuals: Vector) -> float:
    """Their standard deviation, less slow trends. Interpolated spectra show it only at lag 2 or 3."""
    lags = [lag for lag in (1, 2, 3) if len(residuals) > 2 * lag]
    bends = [residuals[2 * lag :] - 2 * residuals[lag:-lag] + residuals[: -2 * lag] for lag in lags]
    return max((1.4826 * float(np.median(np.abs(bend))) / math.sqrt(6) for bend in bends), default=0.0)


def spikes(y: Vector) -> Mask:
    """The points far from the median of their neighbours; at most the worst quarter."""
    from scipy.ndimage import median_filter

    excess = np.abs(y - median_filter(y, size=7, mode="mirror"))
    return np.asarray(excess > max(5 * noise_level(y), float(np.percentile(excess, 75))))


def _smoothed(x: Vector, y: Vector) -> Vector:
    """By a parabola through each five points, which for even steps is (-3, 12, 17, 12, -3) / 35."""
    smooth = np.full(len(y), np.nan)
    if len(y) < 5:
        return smooth
    near, values = (np.lib.stride_tricks.sliding_window_view(column, 5) for column in (x, y))
    steps = np.diff(near)
    whole = (steps.max(axis=1) < 4 * np.median(steps, axis=1)) & ((steps > 0).sum(axis=1) >= 2)
    t = (near - near[:, 2:3])[whole] / np.ptp(near[whole], axis=1, keepdims=True)
    powers = t[..., None] ** np.arange(3)
    across = powers.transpose(0, 2, 1)
    smooth[2:-2][whole] = np.linalg.solve(across @ powers, across @ values[whole, :, None])[:, 0, 0]
    return smooth


def _statistics(x: Vector, residuals: Vector) -> Statistics:
    if not np.isfinite(residuals).any():
        return Statistics(math.nan, math.nan, math.nan, math.nan)
    k = np.nanargmax(np.abs(residuals))
    return Statistics(
        float(np.nanmean(residuals)), math.sqrt(np.nanmean(residuals**2)), float(residuals[k]), float(x[k])
    )
