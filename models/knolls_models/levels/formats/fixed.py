"""LOPT's fixed-levels file: `label energy uncertainty [ground|base|free]`.

The uncertainty is a run of parts. `0.5` is relative to the ground level, `[1]` makes this level
reference 1, and `0.001(1)` is relative to that reference.
"""

import math
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.levels.formats.fields import number
from knolls_models.levels.lines import FixedLevel, LineList, warn
from knolls_models.settings import suggestion
from knolls_models.text import read_text

_NOT_FIXED = 99999
_MAX_CHARACTERS = 500
_NUMBERS = r"(?P<energy>[-+\u2212.,\d]\S*)\s+(?P<parts>[-+.\d\[]\S*(?:\s*[\[(]\d+[\])]\S*)*)"
_AFTER_LABEL = rf"\s*{_NUMBERS}(?P<words>\s.*)?"
_WHOLE = rf"(?P<label>.*\S)\s+{_NUMBERS}(?P<words>(?:\s+[^\W\d]+,?)*)"
_PART = r"\[(\d{1,9})\]|([^\[\]()]+)(?:\((\d{1,9})\))?"


@dataclass(frozen=True)
class _Entry:
    """`uncertainties` are by reference, and None is the ground level."""

    row: int
    label: str
    energy: float
    uncertainties: dict[int | None, float]
    tags: list[int]
    words: set[str]

    @property
    def uncertainty(self) -> float:
        stated = self.uncertainties.get(None, math.inf)
        return math.inf if stated > _NOT_FIXED or "free" in self.words else stated


def with_fixed_levels(listed: LineList, source: Path, width: int) -> LineList:
    known = dict.fromkeys(label for line in listed.lines for label in (line.lower, line.upper))
    entries = []
    for row, line in enumerate(read_text(source).split("\n"), 1):
        if text := line.partition(";")[0].rstrip():
            try:
                entries.append(_entry(text, row, width, known))
            except ValueError as error:
                raise InputError.at(source, row, str(error)) from None
    if strangers := [entry for entry in entries if entry.label not in known]:
        label = strangers[0].label
        text = f'no transition has the level "{label}". {suggestion(label, known, "levels")}'
        warn(source, strangers[0].row, text, len(strangers))
    ground = _ground(entries, source)
    bases = dict.fromkeys(entry.label for entry in entries if "base" in entry.words and entry is not ground)
    return replace(
        listed,
        ground=ground.label if ground else None,
        fixed=_fixed(entries, ground, source),
        bases=tuple(bases),
    )


def _entry(text: str, row: int, width: int, known: Container[str]) -> _Entry:
    # People pad the label to its width, as LOPT wants, or do not.
    readings = []
    if len(text) <= _MAX_CHARACTERS:
        if whole := re.fullmatch(_WHOLE, text):
            readings.append((whole["label"].strip(), whole))
        if text[:width].strip() and (rest := re.fullmatch(_AFTER_LABEL, text[width:])):
            readings.append((text[:width].strip(), rest))
    if not readings:
        raise ValueError("this is not a label, an energy and an uncertainty. Give all three, or start with ;")
    label, fields = min(readings, key=lambda reading: reading[0] not in known)
    parts = "".join(fields["parts"].split())
    if re.sub(_PART, "", parts):
        raise ValueError(f'the uncertainty "{parts[:40]}" is malformed. Write it as 0.5, 0.5[1] or 0.5(1).')
    uncertainties, tags = {}, []
    for tag, amount, reference in re.findall(_PART, parts):
        if tag:
            tags.append(int(tag))
        elif (uncertainty := number(amount, "the uncertainty")) < 0:
            raise ValueError(f"the uncertainty is {amount}. Give one that is not negative.")
        else:
            uncertainties[int(reference) if reference else None] = uncertainty
    words = set(re.findall(r"\w+", (fields["words"] or "").casefold()))
    return _Entry(row, label, number(fields["energy"], "the energy"), uncertainties, tags, words)


def _ground(entries: list[_Entry], source: Path) -> _Entry | None:
    """The level so marked; else one at zero; else the best known."""
    marked = [entry for entry in entries if "ground" in entry.words]
    if len(marked) > 1:
        raise InputError.at(source, marked[1].row, f"line {marked[0].row} names the ground level. Keep one.")
    held = [entry for entry in entries if entry.uncertainty < math.inf]
    return min(
        marked or held,
        key=lambda entry: (entry.energy != 0, "base" in entry.words, entry.uncertainty, entry.energy),
        default=None,
    )


def _fixed(entries: list[_Entry], ground: _Entry | None, source: Path) -> list[FixedLevel]:
    references: dict[int, _Entry] = {}
    by_label: dict[str, _Entry] = {}
    for entry in entries:
        if (first := by_label.setdefault(entry.label, entry)).energy != entry.energy:
            cause = f'line {first.row} gives "{entry.label}" another energy. Keep one of them.'
            raise InputError.at(source, entry.row, cause)
        for own in entry.tags:
            if (first := references.setdefault(own, entry)) is not entry:
                raise InputError.at(source, entry.row, f"line {first.row} has the tag [{own}]. Use another.")
    fixed = []
    for entry in entries:
        # A base level is a point to measure from, and so is not held where the lines can place it.
        loose = entry is not ground and ("base" in entry.words or entry.uncertainty == math.inf)
        fixed.append(
            FixedLevel(entry.label, entry.energy, 0 if entry is ground else entry.uncertainty, fallback=loose)
        )
        for tag, uncertainty in entry.uncertainties.items():
            if tag is None or uncertainty > _NOT_FIXED or "free" in entry.words:
                continue
            if tag not in references or references[tag].label == entry.label:
                cause = f"no other level has the tag [{tag}]. Add it after the reference level's uncertainty."
                raise InputError.at(source, entry.row, cause)
            other = references[tag]
            fixed.append(
                FixedLevel(entry.label, entry.energy - other.energy, uncertainty, reference=other.label)
            )
    return fixed
