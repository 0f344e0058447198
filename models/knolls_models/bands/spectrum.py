"""A spectrum as its file holds it, and its ordinates on the scale of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from knolls_models.bands.model import BandModel
from knolls_models.errors import InputError
from knolls_solver.problem import Vector

UNITS = ("transmittance", "percent", "absorbance", "intensity")
LN10 = float(np.log(10))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Points in any order and spacing. A missing ordinate is NaN."""

    x: Vector
    y: Vector
    units: str | None = None
    """transmittance, percent, absorbance or intensity; None if they could not be told."""
    label: str = "spectrum"
    sigma: Vector | None = None
    details: Mapping[str, str] = field(default_factory=dict)
    model: BandModel | None = None
    """The model that a card deck brings with it."""

    def __post_init__(self) -> None:
        for name in ("x", "y", "sigma"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.asarray(given, dtype=float))
                if np.ndim(given) != 1 or len(given) != len(self.x):
                    raise InputError(f"{self.label}: x, y and sigma must be 1-D arrays of one length.")
        if self.units is not None and self.units not in UNITS:
            raise InputError(f'{self.label}: "{self.units}" are no units. Use one of {", ".join(UNITS)}.')

    @property
    def scale(self) -> str:
        """The scale on which it was recorded."""
        if self.units is None:
            raise InputError(
                f"{self.label}: nothing says what the ordinates are, and their values do not show it. "
                "Give --units transmittance, percent, absorbance or intensity."
            )
        return "transmittance" if self.units == "percent" else self.units

    def on(self, scale: str) -> "Spectrum":
        """Converted. A transmittance of zero or less has no absorbance, and becomes NaN."""
        if scale != self.scale and "intensity" in (scale, self.scale):
            raise InputError(
                f"{self.label}: it is read as {self.units}, which cannot be turned into {scale}. "
                "Correct --units, or leave out --fit-in."
            )
        factor = 0.01 if self.units == "percent" else 1.0
        y = self.y * factor
        slope: Vector | float = factor
        if scale != self.scale and scale == "transmittance":
            y = transmittance(y)
            slope = LN10 * y
        elif scale != self.scale:
            y = np.where(y > 0, y, np.nan)
            y, slope = -np.log10(y), factor / (LN10 * y)
        return replace(self, y=y, units=scale, sigma=None if self.sigma is None else self.sigma * slope)


def transmittance(absorbance: Vector) -> Vector:
    return np.exp(-LN10 * np.clip(absorbance, -100, 100))


def subtract(
    spectrum: Spectrum, reference: Spectrum, factor: float = 1.0, scale: str | None = None
) -> Spectrum:
    """`spectrum - factor * reference` where the two overlap, with the reference interpolated linearly.

    Infrared spectra are subtracted in absorbance and come back on the first one's scale, unless `scale`
    asks for the plain difference on that scale.
    """
    where = scale or ("intensity" if spectrum.scale == "intensity" else "absorbance")
    first = spectrum.on(where)
    y = first.y - factor * resampled(reference.on(where), first)
    difference = replace(first, y=y)
    return difference if scale else difference.on(spectrum.scale)


def resampled(spectrum: Spectrum, at: Spectrum) -> Vector:
    """Its ordinates at another's abscissas; NaN beyond its own ends."""
    order = np.argsort(spectrum.x)
    x, y = spectrum.x[order], spectrum.y[order]
    slack = 1e-3 * (x[-1] - x[0]) / len(x)
    inside = (at.x >= x[0] - slack) & (at.x <= x[-1] + slack)
    if not inside.any():
        raise InputError(
            f"{spectrum.label} ({x[0]:g} to {x[-1]:g}) does not overlap {at.label} "
            f"({at.x.min():g} to {at.x.max():g}). Give spectra of one region, in the same units."
        )
    return np.where(inside, np.interp(at.x, x, y), np.nan)
