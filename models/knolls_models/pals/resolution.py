"""The shape of a resolution curve: where its peak is, and how wide it is at fractions of the peak."""

from typing import NamedTuple

import numpy as np

from knolls_models.pals.lineshape import FWHM_PER_WIDTH
from knolls_models.pals.settings import Resolution, values
from knolls_solver.problem import Vector

FRACTIONS = (2, 5, 10, 30, 100, 300, 1000)


class Outline(NamedTuple):
    """In ns. The widths and midpoints are at 1/N of the peak, for each N of `FRACTIONS`."""

    peak: float
    """From time-zero."""
    widths: list[float]
    midpoints: list[float]
    """From the peak."""


def outline(resolution: Resolution) -> Outline:
    """Points are bracketed on a grid, which finds the outermost of a lumpy curve too, and then bisected."""
    widths, shifts = np.array(values(resolution.fwhm)) / FWHM_PER_WIDTH, np.array(values(resolution.shifts))
    heights = np.array(resolution.intensities) / widths

    def curve(times: Vector) -> Vector:
        return np.asarray(np.exp(-0.5 * ((times[..., None] - shifts) / widths) ** 2) @ heights)

    grid = np.sort((shifts + np.linspace(-6, 6, 97)[:, None] * widths).ravel())
    sampled = curve(grid)
    peak, reach = grid[sampled.argmax()], widths.max() / 8
    for _ in range(6):
        near = peak + reach * np.linspace(-1, 1, 33)
        peak, reach = near[curve(near).argmax()], reach / 16

    levels = curve(np.array([peak])) / np.array(FRACTIONS)
    above = sampled >= levels[:, None]
    left, right = above.argmax(axis=1), len(grid) - 1 - above[:, ::-1].argmax(axis=1)
    inside, outside = grid[[left, right]], grid.take([left - 1, right + 1], mode="clip")
    for _ in range(30):
        middle = (inside + outside) / 2
        high = curve(middle) >= levels
        inside, outside = np.where(high, middle, inside), np.where(high, outside, middle)
    return Outline(float(peak), (inside[1] - inside[0]).tolist(), (inside.mean(axis=0) - peak).tolist())
