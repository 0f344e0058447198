"""Rule-of-m rounding: the last digit is the finest in which the uncertainty is at most m.

A place is the power of ten of the last digit. Halves round away from zero.
"""

from typing import NamedTuple

import numpy as np

from knolls_models.levels.network.arrays import Floats, Indices

MISSING = "_"
# A decimal half is seldom one in binary. This part of the last digit tips it the right way.
_TIP = 1e-6


class Rounded(NamedTuple):
    """The `uncertainties` take in the error of rounding each value to its place, in quadrature."""

    places: Indices
    uncertainties: Floats


def last_place(uncertainties: Floats, threshold: float, otherwise: Indices | int = 0) -> Indices:
    known = (uncertainties > 0) & np.isfinite(uncertainties)
    # The margin keeps an uncertainty that is exactly m from falling on either side by chance.
    places = np.ceil(np.log10(np.where(known, uncertainties, 1) / threshold) - 1e-11)
    return np.where(known, places, otherwise).astype(np.intp)


def at_place(values: Floats, places: Indices) -> Floats:
    unit = 10.0**places
    digits: Floats = np.copysign(np.floor(np.abs(values) / unit + (0.5 + _TIP)), values)
    return digits * unit


def rounded(values: Floats, uncertainties: Floats, threshold: float, otherwise: Indices | int = 0) -> Rounded:
    """A value that has no positive uncertainty gets the place `otherwise`."""
    places = last_place(uncertainties, threshold, otherwise)
    raised = np.hypot(uncertainties, values - at_place(values, places))
    return Rounded(places, np.where(uncertainties > 0, raised, uncertainties))


def texts(values: Floats, places: Indices) -> list[str]:
    """The values with their last digits at the places, and MISSING for NaN."""
    unit = 10.0**places
    tipped = values + np.copysign(_TIP * unit, values)
    shown = np.where(np.abs(tipped) < unit / 2, 0.0, np.where(places > 0, at_place(values, places), tipped))
    decimals = np.maximum(-places, 0).tolist()
    written = list(map("%.*f".__mod__, zip(decimals, shown.tolist(), strict=True)))
    for index in np.flatnonzero(~np.isfinite(values)).tolist():
        written[index] = MISSING
    return written
