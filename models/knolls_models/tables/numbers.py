"""From cells to numbers: which cells are numbers or gaps, and what a comma in them means."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from knolls_models.text import plain_number
from knolls_solver.problem import Mask, Vector

GAPS = frozenset(
    ("", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "-", "--", "---", "?", ".")
) | {"\u2013", "\u2014", "nan(ind)", "-nan(ind)", "-1.#ind", "1.#qnan"}

_COMMON_GAPS = frozenset(("", "-", "--", "?", "NA", "n/a", "N/A", "#N/A", "null", "NULL", "None"))

_SIGN = "[-+\u2010-\u2013\u2212\ufe63\uff0d]?"
_EXPONENT = rf"(?:[eEdD]{_SIGN}\d+)?"
_SPACERS = " '\u00a0\u2009\u202f\u2019"


def _form(decimal: str, spacers: str) -> str:
    """A number with this decimal mark, and perhaps thousands set off by one of the spacers."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{spacers}]\d{{3}})+)"
    return rf"{_SIGN}(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}"


_WITH = {".": re.compile(_form(".", "," + _SPACERS)), ",": re.compile(_form(",", "." + _SPACERS))}
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d{3,})([-+][123]\d\d)")
_FORMS = (*(form.pattern for form in _WITH.values()), _BARE_EXPONENT.pattern, "[-+]?(?ai:inf|infinity)")
_ANY = re.compile(f"(?:{'|'.join(_FORMS)})(?<!,)")
_EITHER = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _ANY.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a gap."""
    return not is_number(cell) and cell.lower() not in GAPS


class Numbers(NamedTuple):
    values: Vector
    """NaN for a gap and for what could not be read."""
    unread: Mask
    """The cells that are neither numbers nor gaps."""
    ambiguous: Mask
    """Those of them that mean one number with a decimal point and another with a decimal comma."""


class Column:
    """A column's cells, kept as one string: that is compact, and can be searched and translated at once."""

    def __init__(self, joined: str, decimal: str | None, marks_elsewhere: Callable[[], set[str]]) -> None:
        self._joined = joined
        self._decimal = decimal
        self._marks_elsewhere = marks_elsewhere

    @property
    def blank(self) -> bool:
        return not self._joined.strip()

    def cells(self) -> list[str]:
        return self._joined.split("\n")

    @cached_property
    def first_term(self) -> int | None:
        """The first row, from 0, with a cell such as 1D2, which may be a term symbol as well as a hundred."""
        if "D" not in self._joined and "d" not in self._joined:
            return None
        term = re.search(r"(?m)^[1-9][dD][1-9]$", self._joined)
        return term and self._joined.count("\n", 0, term.start())

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves, as 0,5 and 1.234,5 prove the comma."""
        return {mark for mark in ".," if mark in self._joined and self._proves(mark)}

    @cached_property
    def numbers(self) -> Numbers:
        mark = self._mark()
        other = "," if mark == "." else "."
        if mark and other not in self._joined and "_" not in self._joined:
            cells = plain_number(self._joined).replace(",", ".").split("\n")
            try:
                values = np.array([np.nan if cell in _COMMON_GAPS else float(cell) for cell in cells])
            except ValueError:
                pass
            else:
                return Numbers(values, np.zeros(len(values), bool), np.zeros(len(values), bool))
        return self._cell_by_cell(mark)

    def _proves(self, mark: str) -> bool:
        return any(
            mark in cell and _WITH[mark].fullmatch(cell) and not _EITHER.fullmatch(cell)
            for cell in self.cells()
        )

    def _mark(self) -> str | None:
        """The decimal mark; None where nothing in the table settles what 1,234 or 1.234 means."""
        if self._decimal:
            return self._decimal
        if "," not in self._joined:
            in_doubt = "." in self._joined and not self.marks and self._marks_elsewhere() == {","}
            return None if in_doubt else "."
        if self.marks:
            return "." if "." in self.marks else ","
        if self._grouped(","):
            return "."
        return "," if "." not in self._joined and self._marks_elsewhere() == {","} else None

    def _grouped(self, spacer: str) -> bool:
        """Whether some cell proves that the spacer sets off thousands, as 1,234.5 and 1,234,567 do."""
        escaped = re.escape(spacer)
        return re.search(rf"\d{escaped}\d{{3}}[.,]\d", self._joined) is not None

    def _cell_by_cell(self, mark: str | None) -> Numbers:
        cells = self.cells()
        other = "," if mark == "." else "."
        settled = self._decimal is not None or self._grouped(other)
        # Without a fraction anywhere, "1 234" may as well be a label made of quantum numbers.
        spacers = _SPACERS if mark and mark in self._joined else _SPACERS[1:]
        plain = str.maketrans({mark or ".": "."} | dict.fromkeys(spacers + other * bool(mark), ""))
        form = _WITH[mark or "."]
        values = np.full(len(cells), np.nan)
        unread, ambiguous = np.zeros(len(cells), bool), np.zeros(len(cells), bool)
        for row, cell in enumerate(cells):
            if cell.lower() in GAPS:
                continue
            if (mark is None or (other in cell and not settled)) and _EITHER.fullmatch(cell):
                unread[row] = ambiguous[row] = True
            elif form.fullmatch(cell) and (" " not in cell or " " in spacers):
                values[row] = float(plain_number(cell.translate(plain).replace(",", "")))
            elif cell.lstrip("+-").lower() in ("inf", "infinity") and is_number(cell):
                values[row] = float(cell)
            elif bare := _BARE_EXPONENT.fullmatch(cell):
                values[row] = float(f"{bare[1]}e{bare[2]}")
            else:
                unread[row] = True
        return Numbers(values, unread, ambiguous)
