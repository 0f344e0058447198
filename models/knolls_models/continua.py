"""Ready continua, which formulas and Python models can call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from knolls_solver.problem import Vector

__all__ = ["planck", "polynomial", "power_law"]

SECOND_RADIATION_CONSTANT = 6.62607015e-34 * 299792458 / 1.380649e-23 * 1e9
"""h c / k in nm K, from the SI's exact constants."""


def polynomial(x: ArrayLike, *coefficients: Any) -> Vector:
    """c0 + c1 x + c2 x^2 + ..."""
    total = np.zeros(np.shape(x))
    for coefficient in reversed(coefficients):
        total = total * np.asarray(x) + coefficient
    return total


def power_law(x: ArrayLike, amplitude: Any, slope: Any, pivot: Any = 1.0) -> Vector:
    """amplitude (x / pivot)^slope. A pivot inside the data keeps the two parameters nearly uncorrelated."""
    return np.asarray(amplitude * (np.asarray(x, dtype=float) / pivot) ** slope, dtype=float)


def planck(wavelength: ArrayLike, temperature: Any) -> Vector:
    """A black body's radiance per unit wavelength (nm) at a temperature (K), scaled to 1 at its peak.

    The scaling spares the amplitude that multiplies it a factor of T^5, which would tie the two together.
    """
    peak = 4.965114231744276  # The root of x = 5 (1 - exp(-x)).
    with np.errstate(all="ignore"):
        x = SECOND_RADIATION_CONSTANT / (np.asarray(wavelength, dtype=float) * temperature)
        shape = (x / peak) ** 5 * np.expm1(peak) / np.expm1(x)
    return np.where((x > 0) & (np.asarray(temperature) > 0), shape, np.nan)
