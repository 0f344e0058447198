"""Single cards of the Pitha-Jones programs: their fields, the data cards' order, and punched indices."""

import math
import re
import warnings
from bisect import bisect_left
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from knolls_models.bands.result import BandFit
from knolls_models.errors import InputError, InputWarning
from knolls_models.fortran import real
from knolls_solver.problem import Vector

_SEPARATORS = re.compile(r"[\s,;]+")


class DataCard(NamedTuple):
    line: int
    tenths: list[int]
    """Wavenumbers, times 10."""
    ordinates: list[int]


def numbers(card: str, count: int, width: int, decimals: int = 0) -> list[float]:
    """Up to `count` fields of a card, or its leading numbers if it was typed without regard to columns."""
    fields = [card[k * width : (k + 1) * width] for k in range(count)]
    while fields and not fields[-1].strip():
        fields.pop()
    # A number ends at its field's edge unless it has a point; none is cut in two by an edge.
    cut = any(
        a[-1] != " " and b[0] != " " and " " in b for a, b in pairwise([*fields, card[count * width :] + " "])
    )
    aligned = all("." in field or not field.strip() or field[width - 1 :].strip() for field in fields)
    if aligned and not cut:
        try:
            return [real(field, decimals) if field.strip() else 0.0 for field in fields]
        except ValueError:
            pass
    if decimals and "." not in card and re.search(r"\d,\d+[\s;]+[-\d]|^\s*-?\d+,\d+\s*$", card):
        card = card.replace(",", ".")
    found = []
    for word in _SEPARATORS.split(card.strip())[:count]:
        try:
            found.append(real(word))
        except ValueError:
            break
    return found


def data_card(line: int, card: str, source: Path) -> DataCard:
    """Format 8(I5, I4, 1X), in which an ordinate of 1000 touches its wavenumber."""
    card = card.rstrip()
    groups = [
        (card[k : k + 5], card[k + 5 : k + 9], card[k + 9 : k + 10]) for k in range(0, min(len(card), 80), 10)
    ]
    if all(re.fullmatch(r" *\d+\| *-?\d+\| ?", "|".join(group)) and len(group[1]) == 4 for group in groups):
        words = [word for group in groups for word in group[:2] if int(group[0])]
    else:
        words = _SEPARATORS.sub(" ", re.sub(r"(\d{4,5})(\d{4})\b", r"\1 \2", card)).split()
    if len(words) % 2 or not all(re.fullmatch(r" *-?\d{1,6}", word) for word in words):
        raise InputError.at(
            source,
            line,
            "this is not a data card. It must hold up to eight pairs of wavenumber x 10 and "
            "transmittance x 1000, in format 8(I5, I4, 1X).",
        )
    values = list(map(int, words))
    return DataCard(line, values[::2], values[1::2])


def in_order(
    cards: list[DataCard], points: int, first: float, step: float, source: Path, line: int
) -> tuple[Vector, Vector, list[str]]:
    """The spectrum that NP, WB and WI (on `line`) describe, and an account of each correction made."""
    notes: list[tuple[int, str]] = []
    cards = _without_twins([card for card in cards if card.tenths], notes)
    if not cards:
        raise InputError.at(source, line, "no data cards follow. Add them, in format 8(I5, I4, 1X).")

    def places(card: DataCard) -> list[float]:
        exact = [(first - tenth / 10) / step for tenth in card.tenths]
        return [round(k) if abs(k - round(k)) * abs(step) < 0.076 else math.nan for k in exact]

    tenths = sorted((tenth for card in cards for tenth in card.tenths), reverse=step > 0)
    complete = len(tenths) == points and all(abs(a - b - 10 * step) < 0.76 for a, b in pairwise(tenths))
    if complete and abs(tenths[0] / 10 - first) > 0.076:
        notes.append((line, f"WB is {first:g}, but the data begin at {tenths[0] / 10:g}, which is used."))
        first = tenths[0] / 10
    held = Counter(k for card in cards for k in places(card))
    y = np.full(points, np.nan)
    starts = []
    for card in cards:
        found = places(card)
        # A wavenumber that is at odds with the rest of its card, and takes no vacant place, was mispunched.
        start, votes = Counter(k - j for j, k in enumerate(found)).most_common(1)[0]
        for j, k in enumerate(found):
            if k != start + j and votes > len(found) / 2 and not held[start + j]:
                k = start + j
                right = first - k * step
                notes.append(
                    (card.line, f"the wavenumber {card.tenths[j] / 10:g} was corrected to {right:g}.")
                )
            elif k != start + j and votes > len(found) / 2:
                notes.append((card.line, f"the point at {card.tenths[j] / 10:g} was put in its place."))
            if not 0 <= k < points or not np.isnan(y[int(k)]):
                fault = (
                    "comes twice"
                    if 0 <= k < points
                    else f"is not one of NP = {points} points from WB = {first:g} by WI = {step:g}"
                )
                cause = f"the wavenumber {card.tenths[j] / 10:g} {fault}."
                raise InputError.at(source, card.line, f"{cause} Correct this card, or cards 3 and 4.")
            y[int(k)] = card.ordinates[j] / 1000
        starts.append(start)
    x = first - step * np.arange(points)
    if np.isnan(y).any():
        lost = x[np.isnan(y)]
        cause = f"{len(lost)} of the NP = {points} points are missing, from {lost[0]:g} to {lost[-1]:g}."
        raise InputError.at(source, cards[-1].line, f"{cause} Add their cards, or correct NP.")
    for k in _strays(starts):
        notes.append(
            (cards[k].line, f"the card from {cards[k].tenths[0] / 10:g} was misplaced, and is put in order.")
        )
    account = [f"line {number}: {text}" for number, text in sorted(notes)]
    for text in account[:10] + [f"and {len(account) - 10} more corrections of the data cards."] * (
        len(account) > 10
    ):
        warnings.warn(f"{source}, {text}", InputWarning, stacklevel=2)
    return x, y, account


def _without_twins(cards: list[DataCard], notes: list[tuple[int, str]]) -> list[DataCard]:
    seen: dict[tuple[int, ...], DataCard] = {}
    for card in cards:
        if (twin := seen.setdefault((*card.tenths, *card.ordinates), card)) is not card:
            notes.append((card.line, f"this card repeats line {twin.line}, and is left out."))
    return list(seen.values())


def _strays(starts: list[float]) -> list[int]:
    """The fewest cards whose removal leaves the rest in order."""
    ends: list[float] = []
    lengths = []
    for start in starts:
        lengths.append(length := bisect_left(ends, start))
        ends[length : length + 1] = [start]
    wanted, strays = len(ends) - 1, []
    for k in reversed(range(len(starts))):
        if lengths[k] == wanted:
            wanted -= 1
        else:
            strays.append(k)
    return strays


def punch(fit: BandFit, title: str) -> str | None:
    """The cards of IDECK = 2: two headings, a card a band, and alpha.

    None if the programs had no such model: they take one kind of band, one ratio and a flat baseline.
    """
    bands = [{key: index.value for key, index in band.indices.items()} for band in fit.bands]
    ratios = {round(band["x4"] / band["x3"], 9) if "x5" in band else None for band in bands}
    if len(ratios) != 1 or not all("x1" in band for band in bands) or fit.model.baseline not in (0, "none"):
        return None
    (ratio,) = ratios
    kind, last = ("PRODUCT", "x4") if ratio is None else ("SUM", "x5")
    rows = [[band[key] for key in ("x1", "x2", "x3", last)] for band in bands] + [[fit.baseline.value]]
    lines = ["".join(f"{value:15.5f}" for value in row).ljust(60) + kind.rjust(12) for row in rows]
    headings = title, f"{kind} FUNCTION{'' if ratio is None else f', CAY {ratio:.5f}'}"
    return "\n".join([*(" ".join(heading.split())[:80] for heading in headings), *lines, ""])
