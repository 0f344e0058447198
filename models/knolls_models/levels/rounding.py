"""Rule-of-m rounding: the last digit is the finest in which the uncertainty is at most m.

A place is the power of ten of the last digit. Rounded values are decimals, whose differences are exact.
"""

import math
from decimal import Decimal
from typing import NamedTuple


class Rounded(NamedTuple):
    value: str
    uncertainty: str
    place: int


def last_place(uncertainty: float, threshold: float) -> int:
    # The margin keeps an uncertainty that is exactly m from falling on either side by chance.
    return math.ceil(math.log10(uncertainty / threshold) - 1e-11)


def at_place(value: float, place: int) -> str:
    text = f"{value:.{-place}f}" if place <= 0 else f"{Decimal(round(value / 10**place)).scaleb(place):f}"
    return text[1:] if text[0] == "-" and not text.strip("-0.") else text


def rounded(value: float, uncertainty: float, threshold: float) -> Rounded:
    """The value and its positive uncertainty, which takes in the error of the rounding in quadrature."""
    place = last_place(uncertainty, threshold)
    while True:
        text = at_place(value, place)
        raised = math.hypot(uncertainty, value - float(text))
        if raised <= threshold * 10.0**place * (1 + 1e-10):
            return Rounded(text, at_place(raised, place), place)
        place += 1
