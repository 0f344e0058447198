"""Numbers as Fortran writes them: 1.0D-03, 1.0-103 (no room for the E), ***** (no room at all)."""

import math
import re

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
