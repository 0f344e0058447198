"""PEST instruction files: where in a program's output each calculated value stands."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.program.pest import read_header

DUMMY = "dum"


class Kind(Enum):
    ADVANCE = r"l(?P<first>\d{1,9})"
    TAB = r"t(?P<first>\d{1,9})"
    BLANKS = r"w"
    FREE = r"!(?P<text>[^!]+)!"
    FIXED = r"\[(?P<text>.+)\](?P<first>\d{1,9}):(?P<last>\d{1,9})"
    SEMI_FIXED = r"\((?P<text>.+)\)(?P<first>\d{1,9}):(?P<last>\d{1,9})"
    MARKER = None


_PATTERNS = {kind: re.compile(kind.value, re.IGNORECASE | re.ASCII) for kind in Kind if kind.value}


class Item(NamedTuple):
    kind: Kind
    written: str
    line: int
    text: str = ""
    """A marker's text, or an observation's name."""
    first: int = 0
    last: int = 0

    @property
    def is_observation(self) -> bool:
        return self.kind in (Kind.FREE, Kind.FIXED, Kind.SEMI_FIXED) and self.text.casefold() != DUMMY


@dataclass(frozen=True)
class Instructions:
    source: str
    statements: Sequence[Sequence[Item]]
    """Each line's items, with those of the lines that continue it."""

    @property
    def observations(self) -> list[Item]:
        return [item for statement in self.statements for item in statement if item.is_observation]


def parse_instructions(text: str, source: str) -> Instructions:
    lines = text.split("\n")
    delimiter, header = read_header(lines, ("pif", "jif"), source, barred="[]():!&")
    statements: list[list[Item]] = []
    for number, line in enumerate(map(str.strip, lines[header:]), header + 1):
        items = list(_items(line.removeprefix("&"), delimiter, source, number))
        if line.startswith("&"):
            if not statements:
                raise InputError.at(source, number, '"&" has no line to continue. Remove it.')
            statements[-1] += items
        elif items:
            if items[0].kind not in (Kind.ADVANCE, Kind.MARKER):
                remedy = 'Begin with a line advance such as l1, a marker, or "&" to stay on the line.'
                raise InputError.at(source, number, f'the line begins with "{items[0].written}". {remedy}')
            statements.append(items)
    return Instructions(source, statements)


def _items(line: str, delimiter: str, source: str, number: int) -> Iterator[Item]:
    mark = re.escape(delimiter)
    # A name may hold the delimiter, so a bracketed name is taken whole.
    for written in re.findall(rf"{mark}[^{mark}]*{mark}?|![^!\s]+!|[\[(]\S+?[\])]\d+:\d+|[^\s{mark}]+", line):
        try:
            yield _item(written, delimiter, number)
        except ValueError as fault:
            raise InputError.at(source, number, f'"{written[:60]}" {fault}') from None


def _item(written: str, delimiter: str, number: int) -> Item:
    if written[0] == delimiter:
        if len(written) < 3 or written[-1] != delimiter:
            raise ValueError(f'is not a whole marker. Put some text between two "{delimiter}".')
        return Item(Kind.MARKER, written, number, written[1:-1])
    for kind, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(written):
            parts = found.groupdict()
            first = int(parts.get("first", 1))
            last = int(parts.get("last", first))
            if not 0 < first <= last:
                raise ValueError("counts from 0, or backwards. Lines and columns count up from 1.")
            return Item(kind, written, number, parts.get("text", ""), first, last)
    forms = f"lN, tN, w, !name!, [name]1:8, (name)1:8 or {delimiter}text{delimiter}"
    raise ValueError(f"is not an instruction. Write {forms}.")
