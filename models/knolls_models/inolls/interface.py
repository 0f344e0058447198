"""How a CALCYJ declares its arguments, learned from gfortran's parse tree.

A routine may take its dimensions from ls.par.h, from PARAMETERs of its own, or from NDATA0. The arrays are
laid out as it expects, whichever it does.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from knolls_models.errors import EvaluationError

ARGUMENTS = (
    *("IY1", "IJ1", "NPARM0", "NDATA0", "P0", "ICP0", "RCP0", "Y0", "ICY0", "RCY0", "Y1", "DYDP1"),
    *("NPARM1", "NDATA1", "ZFNERR", "JCP0", "JCY0"),
)
IMPLICIT = "IMPLICIT REAL*8 (A-H,O-Y), LOGICAL (Z)"
DIMENSIONS = {
    "P0": ("MXPARM", None),
    "ICP0": ("MXPARM", "MXICP0"),
    "JCP0": ("MXPARM", "MXJCP0"),
    "RCP0": ("MXPARM", "MXRCP0"),
    "Y0": ("MXDATA", None),
    "ICY0": ("MXDATA", "MXICY0"),
    "JCY0": ("MXDATA", "MXJCY0"),
    "RCY0": ("MXDATA", "MXRCY0"),
    "Y1": ("MXDATA", None),
    "DYDP1": ("MXDATA", "MXPARM"),
}
"""Of each array, in the order that the driver takes them."""

_ROUTINE = re.compile(r"^procedure name = (?:master\.\d+\.)?calcyj$.*?(?=^-{20}|\Z)", re.M | re.S)
_COUNTS = {"MXPARM": "NPARM0", "MXDATA": "NDATA0"}


class Interface(NamedTuple):
    shapes: Mapping[str, tuple[int, int]]
    """The rows and columns to give each array."""
    reads_observed: bool
    """False only if the routine never touches Y0."""


def header_values(needed: Mapping[str, int]) -> dict[str, int]:
    """The PARAMETERs of ls.par.h. They are roomy, because routines size their own work arrays by them."""
    least = {"MXPARM": 50, "MXDATA": 500}
    return {name: max(count, least.get(name, 10)) for name, count in needed.items()}


def read_interface(tree: str, needed: Mapping[str, int]) -> Interface:
    """`needed` holds the least value of each dimension. Without a tree, the routine is taken on trust."""
    found = _ROUTINE.search(tree)
    routine = _Routine(found[0] if found else "")
    for argument in routine.names:
        routine.check_type(argument)
    supplied = header_values(needed)
    shapes = {}
    for array, (down, across) in DIMENSIONS.items():
        rows, columns = routine.extents(array, needed)
        # P0(1) is the old way to write P0(*).
        if rows is None or (rows == 1 and columns is None):
            rows = routine.parameter(down) or supplied[down]
        if rows < needed[down] and routine.uses(array):
            raise EvaluationError(
                f"CALCYJ declares {array} with {rows} rows, and {_COUNTS[down]} is {needed[down]}. "
                f"Raise its {down}, or leave that to the ls.par.h that knolls supplies."
            )
        shapes[array] = (max(rows, needed[down]), max(columns or 1, supplied[across] if across else 1))
    return Interface(shapes, not found or routine.uses("Y0"))


class _Routine:
    def __init__(self, tree: str) -> None:
        self._tree = tree
        listed = re.search(r"Formal arglist:(.*)", self._symbol("calcyj"))
        own = listed[1].split() if listed else []
        if tree and len(own) != len(ARGUMENTS):
            raise EvaluationError(f"CALCYJ has {len(own)} arguments. Give it these: {', '.join(ARGUMENTS)}.")
        self.names = dict(zip(ARGUMENTS, own, strict=False))
        """The routine's own name for each argument."""

    def uses(self, argument: str) -> bool:
        name = self.names.get(argument)
        return bool(name and re.search(rf"calcyj:{re.escape(name)}(?![\w$])", self._tree))

    def parameter(self, name: str) -> int | None:
        value = re.search(r"\(PARAMETER .*\n\s*value: (\d+)", self._symbol(name.lower()))
        return int(value[1]) if value else None

    def extents(self, array: str, needed: Mapping[str, int]) -> tuple[int | None, int | None]:
        """The first two, where they are constants or the counts NPARM0 and NDATA0."""
        spec = re.search(r"Array spec:\(.* AS_\w+ (.*)\)", self._symbol(self.names.get(array, "")))
        counts = {f"calcyj:{self.names.get(count)}": str(needed[name]) for name, count in _COUNTS.items()}
        bounds = [counts.get(word, word) for word in (spec[1].split() if spec else [])] + [""] * 4

        def extent(lower: str, upper: str) -> int | None:
            constant = re.fullmatch(r"-?\d+ -?\d+", f"{lower} {upper}")
            return int(upper) - int(lower) + 1 if constant else None

        return extent(*bounds[:2]), extent(*bounds[2:4])

    def check_type(self, argument: str) -> None:
        symbol = self._symbol(self.names[argument])
        if re.search("AS_(?:ASSUMED_SHAPE|DEFERRED)", symbol):
            raise EvaluationError(
                f"CALCYJ's argument {argument} has assumed shape (:). Give it the dimensions of ls.par.h."
            )
        wanted = "LOGICAL" if argument[0] == "Z" else "INTEGER*4" if argument[0] in "IJN" else "REAL*8"
        declared = re.search(r"type spec : \((\w+) (\d*)", symbol)
        if declared and self.uses(argument) and wanted not in (declared[1], f"{declared[1]}*{declared[2]}"):
            raise EvaluationError(
                f"CALCYJ's argument {argument} is {declared[1]}*{declared[2]}, and must be {wanted}. "
                f"Declare it so, or add {IMPLICIT}."
            )

    def _symbol(self, name: str) -> str:
        entry = re.search(rf"^  symtree: '{re.escape(name)}'.*\n(?:    .*\n)*", self._tree, re.M)
        return entry[0] if entry else ""
