"""The array types of this package, and a sum that loses nothing."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def two_sum(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Knuth's sum: the rounded result, and what the rounding lost."""
    total = one + other
    part = total - one
    return total, (one - (total - part)) + (other - part)
