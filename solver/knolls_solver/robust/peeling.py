"""The ordered subsets of the DLS method (Bukvic, Spasojevic and Zigman, A&A 477, 967, 2008).

A subset whose own fit leaves the residuals d has the width w = max |d| and the density sum(d^2) / w^k. The
next subset lacks every point that lies `removal * w` or more from the fit, also once it is refitted without
them. The subset of greatest density holds the close points.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Indices, Vector

_UNIFORM_MEAN_SQUARE = 1 / 3
_SPARE_POINTS = 3
_ONE_BY_ONE = 500


class Layer(NamedTuple):
    size: int
    width: float
    density: float
    indefinite: bool = False
    """Whether all its points lie on the fit, as far as the measurement resolves them."""


class Peeled(NamedTuple):
    layers: list[Layer]
    best: int
    close: Indices
    """The rows of the best subset."""


@dataclass(frozen=True)
class Rule:
    k: float
    removal: float
    unknowns: int
    on_curve: Vector
    """For each row, the residual that cannot be told from 0."""
    resolution: Vector
    """For each row, the measurement's resolution. Both are in units of sigma."""

    @property
    def fewest(self) -> int:
        return self.unknowns + _SPARE_POINTS

    def layer(self, rows: Indices, distances: Vector) -> Layer:
        farthest = int(distances.argmax())
        width = float(distances[farthest])
        if width <= self.on_curve[rows[farthest]] and (distances <= self.on_curve[rows]).all():
            # Below the resolution, the points are taken to be spread evenly.
            width = float(self.resolution[rows].max())
            density = (1 + (len(rows) - 1) * _UNIFORM_MEAN_SQUARE) * width ** (2 - self.k)
            return Layer(len(rows), width, density, indefinite=True)
        relative = distances / width
        return Layer(len(rows), width, float(relative @ relative) * width ** (2 - self.k))


def default_removal(size: int) -> float:
    """One point a layer costs time in proportion to the square of the size; a fixed share, to the size.

    From 0.9 to 1 the results agree within their errors, so the largest sets get the thickest layers.
    """
    return 1.0 if size <= _ONE_BY_ONE else round(min(max(1 - size**0.5 / 1e4, 0.9), 0.99), 3)


def peel(rows: Indices, rule: Rule) -> Generator[Indices, Vector, Peeled]:
    """Yields each subset, and is sent its residuals after a fit to it alone."""
    layers: list[Layer] = []
    best, close = 0, rows
    distances = np.abs((yield rows))
    while True:
        layers.append(layer := rule.layer(rows, distances))
        if layer.density > layers[best].density:
            best, close = len(layers) - 1, rows
        # For k = 2 a density cannot exceed the subset's size, so no later one can win.
        if layer.indefinite or (rule.k == 2 and layer.size <= layers[best].density):
            return Peeled(layers, best, close)
        # Points at the same distance go together, whatever rounding did to them.
        limit = rule.removal * layer.width * (1 - 1e-9)
        while not (near := distances < limit).all():
            rows = rows[near]
            if len(rows) < rule.fewest:
                return Peeled(layers, best, close)
            distances = np.abs((yield rows))
