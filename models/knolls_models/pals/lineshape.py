"""Decays convolved with shifted Gaussians and integrated over channels, with their derivatives.

Times are in channels. For a rate l, a Gaussian of width s and density g, and u = t - centre, the share of a
component that comes after t is S = h + Q(u / s), where Q is the normal tail and

    h = exp(l^2 s^2 / 2 - l u) Q(l s - u / s).

A channel holds the difference of S at its edges. The derivatives are

    dS/du = -l h,    dS/dl = (l s^2 - u) h - s^2 g,    dS/ds = l s (l h - g).

h is taken through erfcx, so nothing overflows, and only near the peak: behind it, h is a plain exponential.
A log-normal distribution of lifetimes is a mixture of such decays at Gauss-Hermite nodes.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Matrix, Vector

FWHM_PER_WIDTH = 2 * math.sqrt(2 * math.log(2))
_REACH = 8.0
"""Beyond this many widths a Gaussian is below the rounding of its peak."""
_LEAST_SPREAD = 1e-4
"""The narrowest log-normal that is mixed. It differs from none by 1e-8, and has a derivative."""


class Shape(NamedTuple):
    """All that the model depends on nonlinearly, in channels."""

    lifetimes: Vector
    variances: Vector
    """Of each component's log-normal distribution of lifetimes; NaN for a component without one."""
    centres: Vector
    widths: Vector
    """The Gaussians' standard deviations."""
    weights: Vector
    """The Gaussians' shares, which add up to 1."""


class Curves:
    """Each component, with unit area, in the channels between ascending `edges`."""

    def __init__(self, edges: Vector, shape: Shape) -> None:
        from scipy.special import erfcx, ndtr

        self._shape = shape
        self._mixture = mixture = _mixture(shape) if np.isfinite(shape.variances).any() else None
        self._rates = rates = 1 / (shape.lifetimes if mixture is None else mixture.lifetimes)
        centres, widths, weights = shape.centres, shape.widths, shape.weights
        end = max((centres + _REACH * widths).tolist())
        first, last = edges.searchsorted([min((centres - _REACH * widths).tolist()), end]).tolist()
        self._peak, self._tail = slice(first, last), slice(last, None)

        # Near the peak, indexed [rate, Gaussian, edge].
        x = (edges[self._peak] - centres[:, None]) / widths[:, None]
        bell = np.exp(-0.5 * np.minimum(x * x, 400))
        steep = rates[:, None] * widths
        z = x - steep[:, :, None]
        near = erfcx(np.abs(z) * 0.5**0.5) * (0.5 * bell)
        decay = np.exp(np.maximum(np.abs(z + 0.5 * steep[:, :, None]) * -steep[:, :, None], -200))
        self._h = h = np.where(z > 0, decay - near, near)
        self._bell = bell = bell / math.sqrt(2 * math.pi)

        # Behind it, h = height[rate, Gaussian] * decays[rate, edge].
        lead = (end - centres) / widths - steep
        self._heights = heights = np.exp(-steep * (np.abs(lead) + 0.5 * steep)) * (lead >= 0)
        since = edges[self._tail] - end
        self._decays = decays = np.exp(np.maximum(np.multiply.outer(-rates, since), -200))

        height = (heights @ weights)[:, None]
        after = np.ones((len(rates), len(edges)))
        after[:, self._peak] = weights @ h + weights @ ndtr(-x)
        np.multiply(decays, height, out=after[:, self._tail])
        stretched = np.zeros(after.shape)  # dS / d ln(lifetime), over the rate
        stretched[:, self._peak] = (weights * widths) @ (z * h + bell)
        offset = ((heights * lead) @ (weights * widths))[:, None]
        np.multiply(decays, height * since + offset, out=stretched[:, self._tail])
        self._stretched = _channels(stretched)
        self.values: Matrix = _channels(after) if mixture is None else mixture.shares @ _channels(after)

    def by_log_lifetime(self, areas: Vector) -> Matrix:
        """The spectrum's derivative with respect to the logarithm of each lifetime, at fixed variance."""
        if self._mixture is None:
            return self._stretched * (areas * self._rates)[:, None]
        return (self._mixture.by_log_lifetime * areas[:, None] * self._rates) @ self._stretched

    def by_variance(self, areas: Vector) -> Matrix:
        assert self._mixture is not None
        return (self._mixture.by_variance * areas[:, None] * self._rates) @ self._stretched

    def by_time_zero(self, areas: Vector) -> Vector:
        """With respect to moving all centres at once."""
        pulls, weights = self._pulls(areas), self._shape.weights
        after = np.zeros(self._stretched.shape[1] + 1)
        after[self._peak] = pulls @ (weights @ self._h)
        after[self._tail] = (pulls * (self._heights @ weights)) @ self._decays
        return _channels(after)

    def by_centre(self, areas: Vector) -> Matrix:
        return _channels(self._summed(self._pulls(areas))) * self._shape.weights[:, None]

    def by_log_width(self, areas: Vector) -> Matrix:
        pulls, widths = self._pulls(areas), self._shape.widths[:, None]
        after = self._summed(pulls * self._rates) * widths
        after[:, self._peak] -= pulls.sum() * self._bell
        return _channels(after) * widths * self._shape.weights[:, None]

    def _pulls(self, areas: Vector) -> Vector:
        return (areas if self._mixture is None else areas @ self._mixture.shares) * self._rates

    def _summed(self, factors: Vector) -> Matrix:
        """The sum of factors * h over the rates, for each Gaussian and edge."""
        total = np.zeros((len(self._shape.widths), self._stretched.shape[1] + 1))
        total[:, self._peak] = factors @ self._h.swapaxes(0, 1)
        total[:, self._tail] = (self._heights.T * factors) @ self._decays
        return total


def _channels(after: Matrix) -> Matrix:
    return after[..., :-1] - after[..., 1:]


class _Mixture(NamedTuple):
    """Single lifetimes, and matrices [component, lifetime] that make the components of them."""

    lifetimes: Vector
    shares: Matrix
    by_log_lifetime: Matrix
    by_variance: Matrix
    """These two apply to the derivatives with respect to the single lifetimes' logarithms."""


def _mixture(shape: Shape) -> _Mixture:
    """With the mean m and v = ln(1 + variance / m^2), the nodes are m exp(x sqrt(v) - v / 2)."""
    blocks = []
    for k, (mean, variance) in enumerate(zip(shape.lifetimes, shape.variances, strict=True)):
        own = (np.arange(len(shape.lifetimes)) == k)[:, None]
        if math.isnan(variance):
            blocks.append((np.array([mean]), 1.0 * own, 1.0 * own, 0.0 * own))
            continue
        spread = max(math.sqrt(math.log1p(variance / mean**2)), _LEAST_SPREAD)
        x, shares = _nodes(min(8 + 4 * int(12 * spread), 96))
        by_variance = shares * (x / spread - 1) / (2 * (mean**2 + variance))
        lifetimes = mean * np.exp(spread * (x - spread / 2))
        blocks.append(
            (lifetimes, own * shares, own * (shares - 2 * variance * by_variance), own * by_variance)
        )
    return _Mixture(*map(np.hstack, zip(*blocks, strict=True)))


@cache
def _nodes(count: int) -> tuple[Vector, Vector]:
    x, weights = np.polynomial.hermite_e.hermegauss(count)
    shares = weights / weights.sum()
    return x[shares > 1e-14], shares[shares > 1e-14]
