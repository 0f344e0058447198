"""Where a curve has something like a band, at any width: a matched filter with a floating level."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Vector


class Peak(NamedTuple):
    centre: float
    height: float
    fwhm: float
    gain: float
    """The fall in the sum of squares that it promises."""


def peaks(x: Vector, y: Vector, weights: Vector, count: int, low: float, high: float) -> list[Peak]:
    """The strongest few with centres from `low` to `high`, no two alike in both place and width."""
    step = _steps(x)
    found = []
    for width, heights, gains in _scan(y, weights):
        gains = np.where((x >= low) & (x <= high) & (heights > 0), gains, 0)
        padded = np.pad(gains, 1)
        tops = np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:]))
        found += [
            Peak(x[k], heights[k], width * step[k], gains[k]) for k in tops[np.argsort(-gains[tops])[:count]]
        ]
    kept: list[Peak] = []
    for peak in sorted(found, key=lambda peak: -peak.gain):
        if len(kept) < count and not any(_alike(peak, other) for other in kept):
            kept.append(peak)
    return kept


def widths_at(x: Vector, y: Vector, weights: Vector, centres: Vector, signs: Vector) -> Vector:
    """The width that suits each centre best, and does not reach far beyond the next centre."""
    places = np.searchsorted(x, centres).clip(0, len(x) - 1)
    step = _steps(x)[places]
    apart = np.abs(centres - centres[:, None])
    room = 2 * np.where(apart > 0, apart, np.inf).min(axis=1)
    widths, best = np.minimum(room, (x[-1] - x[0]) / 10), np.zeros(len(centres))
    for width, heights, gains in _scan(y, weights):
        better = (gains[places] > best) & (heights[places] * signs > 0) & (width * step <= room)
        widths, best = np.where(better, width * step, widths), np.where(better, gains[places], best)
    return np.asarray(widths)


def _scan(y: Vector, weights: Vector) -> Iterator[tuple[float, Vector, Vector]]:
    """For widths counted in points: at each point the height and the gain of a Gauss curve over a level."""
    size = 2 ** int(2 * len(y)).bit_length()
    squares = weights**2 / np.max(weights) ** 2
    level = np.average(y, weights=squares)
    spectra = np.fft.rfft([squares, squares * (y - level)], size)
    distance = np.minimum(np.arange(size), size - np.arange(size))
    width = 2.0
    while width < max(0.6 * len(y), 3):
        window = distance <= min(1.75 * width, len(y))
        bell = window * 2.0 ** -np.minimum((2 * distance / width) ** 2, 100)
        kernels = np.fft.rfft([window, bell, bell * bell]).real
        one, g, gg, r, rg = np.fft.irfft(spectra[[0, 0, 0, 1, 1]] * kernels[[0, 1, 2, 0, 1]], size)[
            :, : len(y)
        ]
        one = np.maximum(one, 1e-9)
        overlap, norm = rg - r * g / one, np.maximum(gg - g * g / one, 1e-9)
        yield width, overlap / norm, overlap**2 / norm * np.max(weights) ** 2
        width *= 1.5


def _steps(x: Vector) -> Vector:
    """The spacing at each point; next to a mask, that of its other side."""
    steps = np.diff(x)
    steps = np.where(steps > 0, steps, (x[-1] - x[0]) / len(x))
    return np.asarray(np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)))


def _alike(one: Peak, other: Peak) -> bool:
    narrow, wide = sorted((one.fwhm, other.fwhm))
    return abs(one.centre - other.centre) < 0.6 * wide and wide < 4 * narrow
