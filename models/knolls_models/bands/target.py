"""The points that a fit is to meet, and how the instrument makes them from the true absorbance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from knolls_models.bands.model import SCALES, BandModel
from knolls_models.bands.slit import Kernel, blurring, kernel
from knolls_models.bands.spectrum import LN10, Spectrum, transmittance
from knolls_models.errors import InputError
from knolls_solver.problem import Indices, Mask, Matrix, Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Target:
    """Points in rising order. For plain intensities, read "intensity" wherever "absorbance" stands."""

    x: Vector
    y: Vector
    sigma: Vector | None
    rows: Indices
    """Each point's place in its spectrum."""
    scale: str
    spacing: float
    slit: Kernel | None

    @classmethod
    def of(cls, spectrum: Spectrum, model: BandModel, gaps: bool = False) -> "Target":
        """The points within the model's ranges and outside its masks; with `gaps`, those without a y too."""
        if model.scale not in (None, *SCALES):
            raise InputError(f'a fit cannot be in "{model.scale}". Use {" or ".join(SCALES)}.')
        shown = spectrum.on(model.scale or spectrum.scale)
        rows = np.flatnonzero(selected(shown.x, model) & (np.isfinite(shown.y) | gaps))
        rows = rows[np.argsort(shown.x[rows], kind="stable")]
        x = shown.x[rows]
        if len(x) < 2 or x[0] == x[-1]:
            span = (
                f", which runs from {np.nanmin(shown.x):g} to {np.nanmax(shown.x):g}" if len(shown.x) else ""
            )
            raise InputError(
                f"the ranges and masks leave {len(x)} usable points of the spectrum{span}. Correct them."
            )
        steps = np.diff(x)
        step = float(np.median(steps[steps > 0]))
        # The mean of the usual steps is free of the rounding in each.
        spacing = float(np.mean(usual)) if len(usual := steps[np.abs(steps - step) < 0.2 * step]) else step
        sigma = None if shown.sigma is None else shown.sigma[rows]
        return cls(
            x,
            shown.y[rows],
            sigma,
            rows,
            shown.scale,
            spacing,
            kernel(model.slit, spacing) if model.slit else None,
        )

    def between(self, low: float, high: float) -> "Target":
        return self.only(slice(np.searchsorted(self.x, low), np.searchsorted(self.x, high, "right")))

    def only(self, part: slice | Mask) -> "Target":
        sigma = None if self.sigma is None else self.sigma[part]
        return replace(self, x=self.x[part], y=self.y[part], sigma=sigma, rows=self.rows[part])

    @property
    def span(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def nodes(self) -> Vector:
        """Where the true absorbance is needed."""
        return self.x if self._blurring is None else self._blurring[0]

    @cached_property
    def linearised(self) -> tuple[Vector, Vector]:
        """The points as absorbances, and the weights that make their residuals those of the fit."""
        weights = np.ones(len(self.x)) if self.sigma is None else 1 / self.sigma
        if self.scale != "transmittance":
            return self.y, weights
        y = np.maximum(self.y, 1e-3 * max(self.y.max(), 1e-9))
        return -np.log10(y), weights * LN10 * y

    def respond(self, absorbance: Vector, slopes: Matrix | None = None) -> tuple[Vector, Matrix | None]:
        """What is measured, from the absorbance at the nodes. `slopes`, a row a parameter, is used up."""
        values = absorbance
        logarithmic = self.scale == "absorbance" and self.slit is not None
        if self.scale == "transmittance" or logarithmic:  # A slit acts on light, not on its logarithm.
            values = transmittance(absorbance)
            if slopes is not None:
                slopes *= -LN10 * values
        if self._blurring is not None:
            values = np.asarray(self._blurring[1] @ values)
            slopes = None if slopes is None else np.asarray(self._blurring[1] @ slopes.T).T
        if logarithmic:
            if slopes is not None:
                slopes /= -LN10 * values
            values = -np.log10(values)
        return values, slopes

    def squares(self, calculated: Vector) -> float:
        residuals = self.y - calculated if self.sigma is None else (self.y - calculated) / self.sigma
        return float(residuals @ residuals)

    @cached_property
    def _blurring(self) -> "tuple[Vector, csr_array[np.float64]] | None":
        return None if self.slit is None else blurring(self.slit, self.x, self.spacing)


def selected(x: Vector, model: BandModel) -> Mask:
    chosen = np.isfinite(x) & (not model.ranges)
    for ends in model.ranges:
        chosen |= (x >= min(ends)) & (x <= max(ends))
    for ends in model.masks:
        chosen &= (x < min(ends)) | (x > max(ends))
    return chosen
