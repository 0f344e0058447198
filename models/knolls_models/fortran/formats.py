"""A FORMAT, such as (10F8.0) or (/,(I6,9I7)), laid out as the fields of each record that it reads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

MAX_DESCRIPTORS = 1_000_000
MAX_NESTING = 20

_TOKEN = re.compile(
    r"(?P<comma>,)|(?P<close>\))|(?P<scale>[+-]?\d{1,3})P|(?P<tab>T[LR]?)(?P<column>\d{1,7})"
    r"|(?P<blanks>B[NZ])|(?P<idle>S[PS]?|:|\$)"
    r"|(?P<repeat>\d{1,7})?(?:(?P<open>\()|(?P<move>[X/])"
    r"|(?P<kind>E[SN]|[IFEDGA])(?P<width>\d{1,7})(?:\.(?P<decimals>\d{1,3})(?:E\d+)?)?)"
)


class Field(NamedTuple):
    """The columns `start:end` of a record, and how their characters become a number."""

    start: int
    end: int
    decimals: int
    scale: int
    blanks_are_zeros: bool


class _Edit(NamedTuple):
    kind: str
    size: int = 0
    decimals: int = 0


@dataclass(frozen=True)
class _Modes:
    scale: int = 0
    blanks_are_zeros: bool = False


class Format:
    """An input format. A descriptors are skipped over. ValueError names what is wrong with a bad one."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        edits, reversion = _expand(self.text)
        self._first, modes = _lay_out(edits, _Modes())
        self._second, modes = _lay_out(edits[reversion:], modes)
        self._later, _ = _lay_out(edits[reversion:], modes)
        if not any(self._later):
            raise ValueError(f"the format {self.text} has no I, F, E, D or G field to repeat")

    def records(self) -> Iterator[list[Field]]:
        """The fields of each record, without end: at its last bracket a format reverts to its last group."""
        yield from self._first
        yield from self._second
        while True:
            yield from self._later


def _expand(text: str) -> tuple[list[_Edit], int]:
    """The descriptors with every repeat written out, and the index to which the format reverts."""
    packed = "".join(text.upper().split())
    if not packed.startswith("("):
        raise ValueError(f'the format "{text[:60]}" does not start with a bracket, as (10F8.0) does')
    edits: list[_Edit] = []
    groups = [(0, 1)]
    reversion, position = 0, 1
    while groups:
        token = _TOKEN.match(packed, position)
        if token is None:
            rest = packed[position:]
            fault = f'cannot be read from "{rest[:20]}" on' if rest else "lacks a closing bracket"
            raise ValueError(f'the format "{text[:60]}" {fault}')
        position = token.end()
        repeat = int(token["repeat"] or 1)
        if repeat == 0 or (token["width"] and not int(token["width"])):
            raise ValueError(f'"{token[0]}" in the format "{text[:60]}" needs a count and a width above 0')
        if token["open"]:
            if len(groups) == 1:
                reversion = len(edits)
            groups.append((len(edits), repeat))
            if len(groups) > MAX_NESTING:
                raise ValueError(f"the format nests more than {MAX_NESTING} groups")
            continue
        if token["close"]:
            start, repeat = groups.pop()
            new, repeat = edits[start:], repeat - 1
        elif token["move"] == "X":
            new, repeat = [_Edit("TR", repeat)], 1
        else:
            new = _edits(token)
        if len(edits) + len(new) * repeat > MAX_DESCRIPTORS:
            raise ValueError(f"the format repeats to more than {MAX_DESCRIPTORS} fields")
        edits += new * repeat
    return edits, reversion


def _edits(token: re.Match[str]) -> list[_Edit]:
    if token["kind"] == "A":
        return [_Edit("TR", int(token["width"]))]
    if token["kind"] == "I":
        return [_Edit("I", int(token["width"]))]
    if token["kind"]:
        return [_Edit("F", int(token["width"]), int(token["decimals"] or 0))]
    if token["tab"]:
        return [_Edit(token["tab"], int(token["column"]))]
    if token["scale"]:
        return [_Edit("P", int(token["scale"]))]
    if token["blanks"] or token["move"]:
        return [_Edit(token["blanks"] or "/")]
    return []


def _lay_out(edits: list[_Edit], modes: _Modes) -> tuple[list[list[Field]], _Modes]:
    records: list[list[Field]] = [[]]
    column = 0
    for kind, size, decimals in edits:
        if kind in ("I", "F"):
            scale = modes.scale if kind == "F" else 0
            records[-1].append(Field(column, column + size, decimals, scale, modes.blanks_are_zeros))
            column += size
        elif kind == "/":
            records.append([])
            column = 0
        elif kind == "P":
            modes = replace(modes, scale=size)
        elif kind in ("BN", "BZ"):
            modes = replace(modes, blanks_are_zeros=kind == "BZ")
        else:
            column = max(0, {"T": size - 1, "TL": column - size, "TR": column + size}[kind])
    return records, modes
