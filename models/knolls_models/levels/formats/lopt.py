"""LOPT's transitions file, whose columns the parameter file names."""

import math

from knolls_models.errors import InputError
from knolls_models.levels.formats.fields import number, parse_flags, unknown_flags
from knolls_models.levels.formats.fixed import with_fixed_levels
from knolls_models.levels.formats.parameters import Parameters
from knolls_models.levels.lines import Line, LineList, warn
from knolls_models.levels.observations import without_loops
from knolls_models.levels.units import AIR_LIMIT, PER_CENTIMETRE, parse_unit
from knolls_models.text import read_text

_NO_VALUE = ("", "_", "-", "/")


def read_lopt(parameters: Parameters) -> LineList:
    source = parameters.transitions
    reader = _Transitions(parameters)
    lines = []
    for row, text in enumerate(read_text(source).split("\n"), 1):
        if text.strip() and not text.startswith(";"):
            try:
                lines.append(reader.line(text, row))
            except ValueError as error:
                hint = " The line has tabs, and each counts as one column." * ("\t" in text)
                raise InputError.at(source, row, f"{error}{hint}") from None
    for doubts in reader.doubts.values():
        warn(source, *doubts[0], len(doubts))
    listed = without_loops(LineList(lines, source=str(source)))
    if parameters.fixed_levels is None:
        return listed
    labels = parameters.columns["lower"]
    return with_fixed_levels(listed, parameters.fixed_levels, labels.stop - labels.start)


class _Transitions:
    """Reads line after line, as a blank unit or uncertainty repeats the last."""

    def __init__(self, parameters: Parameters) -> None:
        self._columns = parameters.columns
        self._air = parameters.style.air
        self._starts = {place.start for place in self._columns.values()}
        self._stops = {place.stop for place in self._columns.values()}
        self._unit = "A"
        self._uncertainty = math.nan
        self._rows: dict[frozenset[str], int] = {}
        self.doubts: dict[str, list[tuple[int, str]]] = {}

    def line(self, text: str, row: int) -> Line:
        cells = {name: text[place].strip() for name, place in self._columns.items()}
        flags, air, group = parse_flags(cells.get("flags", ""))
        fitted = "M" not in flags and "P" not in flags
        if cells.get("flags") and (unknown := unknown_flags(cells["flags"])):
            self._doubt("flag", row, f'the flag "{unknown}" means nothing here, and is ignored.')
        value = math.nan if not fitted and cells["value"] in _NO_VALUE else self._number(text, "value", row)
        if cells.get("unit"):
            self._unit = parse_unit(cells["unit"])[0]
        if cells["uncertainty"] and (fitted or cells["uncertainty"] not in _NO_VALUE):
            self._uncertainty = self._number(text, "uncertainty", row)
        elif fitted and math.isnan(self._uncertainty):
            raise ValueError("there is no uncertainty, and none above to repeat. Give one.")
        if self._unit not in PER_CENTIMETRE or not value:
            air = False
        elif air is None:
            air = self._air[0] <= PER_CENTIMETRE[self._unit] / abs(value) <= min(self._air[1], AIR_LIMIT)
        if (
            fitted
            and (first := self._rows.setdefault(frozenset((cells["lower"], cells["upper"])), row)) != row
        ):
            self._doubt("twice", row, f"this transition stands in line {first} too. Both count.")
        return Line(
            cells["lower"],
            cells["upper"],
            value,
            self._uncertainty,
            self._unit,
            air=air,
            flags=flags,
            weight=self._number(text, "weight", row) if fitted and cells.get("weight") else 1.0,
            group=group,
            intensity=text[self._columns["intensity"]].rstrip() if "intensity" in cells else "",
            row=row,
        )

    def _number(self, text: str, name: str, row: int) -> float:
        start, stop = self._columns[name].start, self._columns[name].stop
        what = f"the {name} in columns {start + 1} to {stop}"
        value = number(text[start:stop].strip(), what)
        cut_left = (
            start > 0
            and start not in self._stops
            and text[start - 1] in "0123456789.-"
            and text[start] != " "
        )
        cut_right = (
            stop not in self._starts
            and text[stop : stop + 1] in tuple("0123456789.")
            and text[stop - 1] != " "
        )
        if cut_left or cut_right:
            self._doubt(name, row, f"{what} is read as {value}, but runs beyond them. Check the columns.")
        return value

    def _doubt(self, kind: str, row: int, text: str) -> None:
        self.doubts.setdefault(kind, []).append((row, text))
