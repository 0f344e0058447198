"""Numbers as Fortran writes them: 1.0D-03, 1.0-103 (no room for the E), ***** (no room at all)."""

import math
import re

import numpy as np
from numpy.typing import NDArray

# Fortran drops the E only from a three-digit exponent. In running text, a sign followed by anything else
# starts the next number, as in 1.25-3.50 or 1.25-100.5.
NUMBER = re.compile(
    r"[+-]?(?:\d+\.\d*|\.\d+)[+-]\d{3}(?![\d.])"
    r"|[+-]?(?:\d+\.?\d*|\.\d+)(?:[EDQ][+-]?\d+)?"
    r"|\*+"
    r"|[+-]?(?:INF(?:INITY)?|NAN(?:\(\w*\))?)(?![A-Z])",
    re.IGNORECASE | re.ASCII,
)
"""One number in a line whose fields may touch."""

_FIELD = re.compile(r"([+-]?)(\d+\.?\d*|\.\d+)(?:[EDQ]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE | re.ASCII)
_SPECIAL = re.compile(r"([+-]?(?:INF(?:INITY)?|NAN))(?:\(\w*\))?", re.IGNORECASE | re.ASCII)
_INTEGER = re.compile(r"[+-]?\d{1,18}", re.ASCII)


def real(text: str, decimals: int = 0, scale: int = 0) -> float:
    """The value of a field, NaN for asterisks; ValueError if it is no number.

    `decimals` is the d of Fw.d, which places the point in a field that has none. `scale` is the k of kP,
    which applies to a field with no exponent.
    """
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if found := _FIELD.fullmatch(text):
        sign, digits, lettered, bare = found.groups()
        exponent = int(lettered or bare or -scale) - (0 if "." in digits else decimals)
        return float(f"{sign}{digits}e{exponent}")
    if found := _SPECIAL.fullmatch(text):
        return float(found[1])
    if text and not text.strip("*"):
        return math.nan
    raise ValueError(f'"{text[:40]}" is not a number')


def integer(text: str) -> int:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _INTEGER.fullmatch(text):
        raise ValueError(f'"{text[:40]}" is not a whole number')
    return int(text)


def whole_numbers(text: str, widths: NDArray[np.intp]) -> NDArray[np.float64] | None:
    """Adjoining fields at once, if each is blanks, then digits, then perhaps a point; else None."""
    if not text.isascii() or widths.max() > 15:
        return None
    codes = np.frombuffer(text.encode(), np.uint8)
    ends = np.cumsum(widths)
    starts = ends - widths
    last = ends - 1 - (codes[ends - 1] == ord("."))
    if (last < starts).any():
        return None
    is_digit = (codes >= ord("0")) & (codes <= ord("9"))
    values, counted, alive = np.zeros(len(widths)), 0, is_digit[last]
    if not alive.all():
        return None
    for place in range(int(widths.max())):
        alive = alive & (last - place >= starts) & is_digit[last - place]
        if not alive.any():
            break
        values += alive * (codes[last - place] - 48.0) * 10.0**place
        counted += int(np.count_nonzero(alive))
    points = int((ends - 1 - last).sum())
    return values if counted + points + text.count(" ") == len(text) else None
