"""A number in a field of a given width, with as many digits as fit.

There is always a decimal point, because an Fw.d format would otherwise supply its own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from knolls_solver.problem import Vector

# A narrower field gains a digit from .5, 5. and 12.e9, which Fortran and C read but JSON and TOML do not.
ROOMY = 12


# The points of a round differ in one value each.
@lru_cache(maxsize=2**16)
def spell(value: float, width: int) -> str | None:
    """The nearest number that fits; None if not even one digit does."""
    if not math.isfinite(value):
        return None
    if value == 0:
        return "0.0"[:width]
    sign = "-" * (value < 0)
    exact = np.format_float_scientific(abs(value), trim="-")
    count = len(exact.partition("e")[0].replace(".", ""))
    for kept in range(min(count, width - len(sign) - 1), 0, -1):
        text = exact if kept == count else f"{abs(value):.{kept - 1}e}"
        mantissa, _, exponent = text.partition("e")
        for form in _forms(mantissa.replace(".", "").rstrip("0"), int(exponent), width < ROOMY):
            if len(sign + form) <= width and math.isfinite(float(form)):
                return sign + form
    return None


@dataclass(frozen=True)
class Quantizer:
    """Maps a point to the values that are written. A width of 0 leaves a parameter as it is."""

    widths: Sequence[int]

    def __call__(self, point: Vector) -> Vector:
        pairs = zip(point.tolist(), self.widths, strict=True)
        return np.array([float((width and spell(value, width)) or value) for value, width in pairs])


def _forms(digits: str, exponent: int, compact: bool) -> Iterator[str]:
    """The spellings of d.ddd x 10^exponent, the plainest first."""
    whole = digits[: max(exponent + 1, 0)].ljust(exponent + 1, "0")
    fraction = "0" * (-exponent - 1) + digits[max(exponent + 1, 0) :]
    if -6 < exponent < 17:
        yield f"{whole or 0}.{fraction or 0}"
    yield f"{digits[0]}.{digits[1:] or 0}e{exponent}"
    if compact:
        yield f"{whole}.{fraction}"
        for point in range(len(digits) + 1):
            yield f"{digits[:point]}.{digits[point:]}e{exponent + 1 - point}"
