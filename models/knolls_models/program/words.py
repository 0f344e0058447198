"""The numbers in one blank-free word of a program's output, where Fortran's fields may touch."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from knolls_models.fortran import NUMBER, real

_WHOLE = re.compile(r"[+-]?(?:\d+\.\d*|\.\d+)[+-]\d{1,3}(?=$|[|;])")


class Number(NamedTuple):
    value: float
    end: int


def numbers_in(line: str, start: int, end: int) -> Iterator[Number]:
    """The numbers of `line[start:end]`, for as long as there is no doubt where each one ends.

    1.5-2.5, 1.5***** and 1.5|2.5 are two numbers. 1.52.5 and the date 1983-08-03 are none.
    """
    while start < end and (found := _WHOLE.match(line, start, end) or NUMBER.match(line, start, end)):
        start = found.end()
        following = line[start] if start < end else "|"
        touching = following in "+-" and not found[0].lstrip("+-").isdigit()
        if not (touching or following in "|;*" or found[0][0] == "*"):
            return
        yield Number(real(found[0]), start)
        start += following in "|;"
