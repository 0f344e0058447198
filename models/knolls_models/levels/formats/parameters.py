"""LOPT's parameter file. A line is `value ; description`; a phrase in the description names the setting."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.levels.formats.fields import number
from knolls_models.levels.lines import warn
from knolls_models.levels.optimisation import MAX_TRIALS
from knolls_models.paths import find_input

_ABSENT = 1000
_FIELDS = {
    "intensity": "line intensity",
    "unit": "wavelength units?",
    "uncertainty": "wavelength uncertainty",
    "value": "wavelength",
    "weight": "line weight",
    "lower": "lower level (label|name)",
    "upper": "upper level (label|name)",
    "flags": "line flags",
}
# The first phrase that fits a description names its setting.
_PHRASES = {
    "separations file": "separation.* file",
    "transitions input file name": "transitions? input file name",
    "fixed levels input file name": "fixed levels input file name",
    "levels output file name": "levels output file name",
    "transitions output file name": "transitions? output file name",
    "omit": "omit calc",
    "tune": "tune single line levels",
    "list shifts": "print listing of correlated",
    "number of trials": "number of trials",
    "virtual": "write virtual lines",
    "divide": "divide levels into independent groups",
    "min. wavenumber for air": r"min(imum)? wavenumber for air",
    "max. wavenumber for air": r"max(imum)? wavenumber for air",
    "round-off threshold for levels": "round ?off threshold for output levels",
    "round-off threshold for lines": "round ?off threshold for output lines",
    "tabs": "tab delimited output",
    "round input": "round input",
    "blend treatment": "blend treatment",
    "kind of measurement uncertainty": "kind of measurement uncertainty",
    **{
        f"{end} column of the {name}": f"{words} column (of|for) (the )?{phrase}"
        for name, phrase in _FIELDS.items()
        for end, words in [("first", "(1st|first)"), ("last", "last")]
    },
}
_ANY_PHRASE = "|".join(f"(?P<p{k}>{phrase})" for k, phrase in enumerate(_PHRASES.values()))
# Settings of later versions of LOPT, the values with which they change nothing, and what is done here.
_LATER = {
    "blend treatment": (("component", "components"), "each part of a blend is fitted by its weight"),
    "kind of measurement uncertainty": (("tot", "total"), "the uncertainties are taken as total ones"),
    "separations file": (("0", "n", "no", "none"), "the separations are not used"),
}


class Entry(NamedTuple):
    text: str
    row: int | None


@dataclass(frozen=True)
class Style:
    """How the .lev and .lin files are written. The defaults are LOPT's."""

    air: tuple[float, float] = (5000.0, 50000.0)
    level_threshold: float = 25.0
    line_threshold: float = 25.0
    wavelengths: bool = True
    tune: bool = True
    shifts: bool = False
    virtual_lines: bool = False
    divide: bool = False
    tabs: bool = True
    round_input: bool = True


@dataclass(frozen=True)
class Parameters:
    """`columns` has the place in the transitions file of each field that is present."""

    source: Path
    transitions: Path
    fixed_levels: Path | None
    columns: dict[str, slice]
    levels_output: Entry | None = None
    lines_output: Entry | None = None
    trials: int = 0
    style: Style = field(default_factory=Style)


def is_parameter_file(text: str) -> bool:
    return bool(re.search(r"(?im);.{0,80}?(input\s+file\s+name|column\s+of\s+\w+\s+level)", text[:20000]))


def parse_parameters(text: str, source: Path) -> Parameters:
    settings = _Settings(text, source)
    for name, (harmless, instead) in _LATER.items():
        if (entry := settings.entries.get(name)) and entry.text.casefold() not in harmless:
            cause = f'the {name} "{entry.text}" belongs to a later LOPT and is ignored'
            warn(source, entry.row, f"{cause}: {instead}, so the results may differ from that program's.")
    usual = Style()
    style = Style(
        air=(
            settings.real("min. wavenumber for air", usual.air[0]),
            settings.real("max. wavenumber for air", usual.air[1]),
        ),
        level_threshold=settings.real("round-off threshold for levels", usual.level_threshold, 5),
        line_threshold=settings.real("round-off threshold for lines", usual.line_threshold, 5),
        wavelengths=not settings.flag("omit", not usual.wavelengths),
        tune=settings.flag("tune", usual.tune),
        shifts=settings.flag("list shifts", usual.shifts),
        virtual_lines=settings.flag("virtual", usual.virtual_lines),
        divide=settings.flag("divide", usual.divide),
        tabs=settings.flag("tabs", usual.tabs),
        round_input=settings.flag("round input", usual.round_input),
    )
    transitions = settings.required("transitions input file name")
    fixed = settings.entries.get("fixed levels input file name")
    return Parameters(
        source=source,
        columns=_columns(settings),
        transitions=find_input(transitions.text, source, transitions.row),
        fixed_levels=fixed and find_input(fixed.text, source, fixed.row),
        levels_output=settings.entries.get("levels output file name"),
        lines_output=settings.entries.get("transitions output file name"),
        trials=settings.whole("number of trials", 0, 0, MAX_TRIALS),
        style=style,
    )


class _Settings:
    def __init__(self, text: str, source: Path) -> None:
        self.source = source
        self.entries: dict[str, Entry] = {}
        names, phrases = list(_PHRASES), re.compile(_ANY_PHRASE)
        for row, line in enumerate(text.split("\n"), 1):
            value, _, description = (part.strip() for part in line.partition(";"))
            found = phrases.search(re.sub(r"[\W_]+", " ", description[:300].casefold()))
            if not value or not found or not found.lastgroup:
                continue
            name = names[int(found.lastgroup[1:])]
            first = self.entries.setdefault(name, Entry(value, row))
            # Notes below the settings may repeat a phrase; a value is one word.
            if first.text != value and len(value.split()) == 1:
                warn(
                    source, row, f'this setting stands in line {first.row} too. The later "{value}" is used.'
                )
                self.entries[name] = Entry(value, row)

    def required(self, name: str) -> Entry:
        if name not in self.entries:
            example = name.replace("the value", "wavelength").replace(
                "the uncertainty", "wavelength uncertainty"
            )
            example = re.sub("the (lower|upper)", r"\1 level label", example)
            example = re.sub("the (intensity|weight)", r"line \1", example)
            raise InputError.at(self.source, None, f'a setting is missing. Add a line "... ; {example}".')
        return self.entries[name]

    def error(self, name: str, text: str) -> InputError:
        return InputError.at(self.source, self.entries[name].row, text)

    def flag(self, name: str, default: bool) -> bool:
        if name not in self.entries:
            return default
        text = self.entries[name].text
        if text.upper() not in ("Y", "YES", "1", "N", "NO", "0"):
            raise self.error(name, f'"{text[:40]}" is neither yes nor no. Write Y or N.')
        return text[0] in "Yy1"

    def real(self, name: str, default: float, least: float = 0, most: float = 1e15) -> float:
        if name not in self.entries:
            return default
        try:
            value = number(self.entries[name].text, f"the {name}")
        except ValueError as error:
            raise self.error(name, str(error)) from None
        if not least <= value <= most:
            raise self.error(name, f"the {name} is {value:g}. Give a value from {least:g} to {most:g}.")
        return value

    def whole(self, name: str, default: int, least: int, most: int) -> int:
        value = self.real(name, default, least, most)
        if value % 1:
            raise self.error(name, f"the {name} is {value:g}. Give a whole number.")
        return int(value)


def _columns(settings: _Settings) -> dict[str, slice]:
    columns: dict[str, slice] = {}
    for name in _FIELDS:
        first_name, last_name = f"first column of the {name}", f"last column of the {name}"
        needed = name in ("value", "uncertainty", "lower", "upper")
        if needed:
            settings.required(first_name)
        first = settings.whole(first_name, _ABSENT, 1, 100_000)
        if first == _ABSENT and not needed:
            continue
        if name == "upper":
            last = first + columns["lower"].stop - columns["lower"].start - 1
        elif name in ("unit", "flags"):
            last = first + (3 if name == "unit" else 4)
        else:
            settings.required(last_name)
            last = settings.whole(last_name, _ABSENT, first, 100_000)
        columns[name] = slice(first - 1, last)
    return columns
