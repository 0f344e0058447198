"""Which of the lines above the data names the columns, and which gives their units."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from knolls_models.tables.cells import BLANKS, comment_text, split, trimmed
from knolls_models.tables.numbers import GAPS, is_number
from knolls_models.tables.shape import Shape

_REACH = 50
_UNIT = re.compile(
    r"[(\[{].*[)\]}]|.*[°%\u00b5\u03bc\u00c5\u03a9\u03c9\u212b²³\u207b].*|(?:1|[a-zA-Z]{1,4}\^?\d?)/[a-zA-Z(].*"
    r"|[a-z]+\^?-\d.*|[fpnumckMGT]?(?:s|m|g|V|A|W|J|K|N|Hz|Pa|eV|mol|bar|rad|Jy|[lL]|Ohm)(?:\^?[23])?"
)
# These may as well be the names of columns.
_WORD_UNIT = re.compile(
    r"(?i:units?\d*|a\.? ?u\.?|arb\b.*|counts?|cts|cps|deg\w*|sec\w*|min|h|hours?|days?|years?|volts?|kelvin"
    r"|ppm|atm|torr|mag|angstroms?|none|text|kcal|dB|mph|rpm|psi|ft|in|inch\w*|lbs?|met(er|re)s?|microns?|percent|pixels?|px|adu|hrs?|yrs?|pc|kpc|mpc"
    r"|amu|debye|hartrees?|bohr|pulses)|[CF]|[munp]?M"
)
_TYPES = re.compile(r"(?:\W*+(?:double|real|float|int|integer|long|char|string)\d*+\b){2,}+\W*")
_BRACKETED = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s+\S+)?")


class Header(NamedTuple):
    place: int
    """Among the lines, from 0."""
    names: list[str]
    commented: bool = False


class Heading(NamedTuple):
    header: Header | None = None
    units: Sequence[str] = ()
    others: Sequence[Header] = ()
    """The other lines that could be meant as the header."""


def find_heading(lines: Sequence[str], first: int, shape: Shape) -> Heading:
    """Read upwards from the first row of data, until a line of text cannot be a header."""
    found: list[Header] = []
    for index in range(first - 1, max(first - _REACH, 0) - 1, -1):
        behind = comment_text(lines[index], shape.separator)
        text = lines[index] if behind is None else behind
        if not any(split(text, shape.separator)) or _TYPES.fullmatch(text):
            continue
        if names := _names(lines[index], behind, shape):
            found.insert(0, Header(index, names, behind is not None))
        elif behind is None and (found or not is_units(split(lines[index], shape.separator))):
            break
    if not found:
        return Heading()
    header, units = _choose(found, lines, shape)
    return Heading(header, units, [other for other in found if other is not header])


def _names(line: str, behind: str | None, shape: Shape) -> list[str] | None:
    """A line's cells, if there is a way to cut it into a name for each column."""
    text = line if behind is None else behind
    cells = split(text, shape.separator)
    if behind and not cells[0] and len(trimmed(cells)) > shape.span:
        cells = cells[1:]
    if shape.separator != BLANKS:
        filled = trimmed(cells)
        wide = len(filled) > max(shape.numeric, default=0) and (behind is None or len(filled) <= shape.span)
        if (wide or (len(cells) >= shape.width and is_units(cells))) and not shape.counted(cells):
            return (
                [line.split(shape.separator)[0].strip(), *filled[1:]] if behind and not cells[0] else filled
            )
        if shape.separator in text.strip():
            return None
    ways = [re.split(r"\s{2,}|\t", text.strip()), _BRACKETED.findall(text), split(text, BLANKS)]
    ways += [split(text, mark) for mark in ",;"] + [split(text.strip(" |"), "|")]
    ways.append(split(re.sub(r"^\s*\w+:\s", "", text), BLANKS))
    if shape.width == 1 or text.startswith('"'):
        # R writes no name over its row names.
        ways.append([text.strip()] if shape.width == 1 else ["", *split(text, BLANKS)])
    if ('"' in text or text.lstrip().startswith("'")) and shape.separator == BLANKS:
        ways.insert(0, cells)
    for names in ways:
        if shape.width <= len(names) <= shape.span and not any(map(is_number, names)):
            return [name.rstrip(",;") for name in names]
    return None


def _choose(found: list[Header], lines: Sequence[str], shape: Shape) -> tuple[Header, Sequence[str]]:
    """Of the lines that could be the header, from the top down: the header, and the units below it."""
    for upper, lower in reversed(list(pairwise(found))):
        if upper.commented and not lower.commented and not is_units(lower.names):
            continue
        strict = shape.separator == BLANKS and not _TYPES.fullmatch(lines[upper.place + 1])
        adjacent = lower.place - upper.place <= (1 if strict else 2)
        if adjacent and _gives_units(upper.names, lower.names, shape):
            return upper, lower.names
    plain = [header for header in found if not header.commented]
    if not plain or plain[-1] is found[-1]:
        return found[-1], ()
    # A title above a header behind #, or a remark below a plain one: prose has the longer words.
    return min(plain[-1], found[-1], key=lambda header: _wordiness(header.names)), ()


def _gives_units(upper: list[str], lower: list[str], shape: Shape) -> bool:
    if len(set(upper)) < len(upper) and len(set(lower)) == len(lower) and not is_units(lower):
        return False
    cells = [lower[k] if k < len(lower) else "" for k in shape.numeric] or lower
    if is_units(cells):
        return True
    if len(set(cells)) < len(cells) and len(set(upper)) == len(upper):
        return True
    # One letter is as likely a symbol as a unit.
    plain_units = sum(len(cell) > 1 and bool(_UNIT.fullmatch(cell)) for cell in cells)
    return shape.separator != BLANKS and 2 * plain_units >= len(cells) and _wordiness(upper) < 20


def is_units(cells: Sequence[str]) -> bool:
    return all(cell.lower() in GAPS or _UNIT.fullmatch(cell) or _WORD_UNIT.fullmatch(cell) for cell in cells)


def _wordiness(names: Sequence[str]) -> float:
    return sum(map(len, names)) / len(names)
