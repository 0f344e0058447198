"""Ready continua, which formulas and Python models can call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from knolls_solver.problem import Matrix, Vector

__all__ = ["planck", "polynomial", "power_law"]

SECOND_RADIATION_CONSTANT = 6.62607015e-34 * 299792458 / 1.380649e-23 * 1e9
"""h c / k in nm K, from the SI's exact constants."""
_PEAK = 4.965114231744276
"""h c / (k T wavelength) at the peak of the Planck curve: the root of x = 5 (1 - exp(-x))."""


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
    with np.errstate(all="ignore"):
        x = SECOND_RADIATION_CONSTANT / (np.asarray(wavelength, dtype=float) * temperature)
        shape = (x / _PEAK) ** 5 * np.expm1(_PEAK) / np.expm1(x)
    return np.where((x > 0) & (np.asarray(temperature) > 0), shape, np.nan)


class Continuum(NamedTuple):
    """A continuum over given positive x, for fits that need derivatives and have no start values."""

    names: tuple[str, ...]
    evaluate: Callable[[Vector, Vector], tuple[Vector, Matrix]]
    """`evaluate(x, parameters)`: the values and the Jacobian."""
    start: Callable[[Vector, Vector], Vector]
    """`start(x, y)`: parameters from the medians of stretches of the data, which narrow lines hardly move."""


def power_law_continuum(pivot: float) -> Continuum:
    def evaluate(x: Vector, parameters: Vector) -> tuple[Vector, Matrix]:
        shape = power_law(x, 1.0, parameters[1], pivot)
        values = parameters[0] * shape
        return values, np.column_stack([shape, values * np.log(x / pivot)])

    def start(x: Vector, y: Vector) -> Vector:
        return _scan(x, y, lambda at, slope: power_law(at, 1.0, slope, pivot), np.linspace(-8, 8, 161))

    return Continuum(("amplitude", "slope"), evaluate, start)


def planck_continuum() -> Continuum:
    """For x in nm, on an instrument's offset, as in equation 15 of the DLS paper."""

    def evaluate(x: Vector, parameters: Vector) -> tuple[Vector, Matrix]:
        amplitude, temperature, offset = parameters
        shape = planck(x, temperature)
        with np.errstate(all="ignore"):
            reduced = SECOND_RADIATION_CONSTANT / (x * temperature)
            slope = (reduced / -np.expm1(-reduced) - 5) / temperature
        return amplitude * shape + offset, np.column_stack(
            [shape, amplitude * shape * slope, np.ones(len(x))]
        )

    def start(x: Vector, y: Vector) -> Vector:
        peaking_here = SECOND_RADIATION_CONSTANT / (_PEAK * float(np.median(x)))
        return np.append(_scan(x, y, planck, peaking_here * np.geomspace(0.1, 30, 161)), 0.0)

    return Continuum(("amplitude", "temperature", "offset"), evaluate, start)


def _scan(x: Vector, y: Vector, shape: Callable[[Vector, float], Vector], trials: Vector) -> Vector:
    """The amplitude and the trial value that leave the least absolute residuals at the medians."""
    stretches = np.array_split(np.argsort(x), min(len(x), 24))
    at, level = (np.array([np.median(values[rows]) for rows in stretches]) for values in (x, y))
    shapes = np.array([shape(at, trial) for trial in trials])
    with np.errstate(all="ignore"):
        amplitudes = np.nan_to_num(shapes @ level / (shapes * shapes).sum(axis=1))
        best = int(
            np.nan_to_num(np.abs(level - amplitudes[:, None] * shapes).sum(axis=1), nan=np.inf).argmin()
        )
    return np.array([amplitudes[best], trials[best]])
