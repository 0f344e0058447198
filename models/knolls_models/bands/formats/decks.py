"""The input decks of Programs X to XIV, alone or in series. Card 3's count of integers tells them apart."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from knolls_models.bands.formats.cards import data_card, in_order, numbers
from knolls_models.bands.indices import product_band, sum_band
from knolls_models.bands.model import Band, BandModel, Parameter, Slit
from knolls_models.bands.spectrum import Spectrum
from knolls_models.errors import InputError, InputWarning
from knolls_models.fortran import Records
from knolls_solver.problem import Vector

MAX_POINTS = 99_999

_BASIC = "NDATA IDECK NP M KURVE NSEC NI MLIST LIMIT NONEG"
_PROGRAMS = {
    10: ("X", _BASIC),
    9: ("XI", "NDATA IDECK NP M NSEC NI MLIST MULT LIMIT"),
    11: ("XII", f"{_BASIC} MODE"),
    4: ("XIII", "NDATA M KURVE NSEC"),
    6: ("XIV", "NDATA IDECK NP M KURVE IXIT"),
}
_SWITCHES = ("KURVE", "LIMIT", "NONEG", "MODE", "IXIT")


def is_deck(text: str) -> bool:
    lines = text[:20_000].split("\n")[:30]
    first = next((k for k in range(min(len(lines), 12)) if _is_control(lines, k)), None)
    # Rows of a table may look like card 3; but then more of them follow, or come before.
    return first is not None and sum(len(numbers(line, 4, 15)) > 2 for line in lines[:first]) < 3


def parse(text: str, source: Path) -> list[Spectrum | InputError]:
    """Each data set of a series, or what is wrong with it."""
    lines = text.split("\n")
    starts = [k for k in range(len(lines)) if _is_control(lines, k)]
    last = next((n for n, k in enumerate(starts) if _control(lines[k])[0] == 1), len(starts) - 1)
    if last + 1 < len(starts):
        _warn(
            source, starts[last] + 1, "NDATA = 1 ends the series, so the decks after this one are not read."
        )
    elif _control(lines[starts[last]])[0] == 2:
        _warn(source, starts[last] + 1, "NDATA = 2 announces another deck, but none follows.")
    decks: list[Spectrum | InputError] = []
    for n, (start, end) in enumerate(
        zip(starts[: last + 1], [*starts[1:], len(lines)], strict=False), start=1
    ):
        try:
            deck = _deck(Records(lines[:end], source, start), source)
            decks.append(replace(deck, label=f"{source.name} #{n}" if last else source.name))
        except InputError as error:
            decks.append(error)
    return decks


def _control(card: str) -> list[int]:
    found = [] if "." in card[:55] else numbers(card, 12, 5)
    return [int(value) for value in found] if all(value.is_integer() for value in found) else []


def _is_control(lines: list[str], k: int) -> bool:
    if lines[k].lstrip()[:1] not in ("1", "2"):
        return False
    values = _control(lines[k])
    if len(values) not in _PROGRAMS or values[0] not in (1, 2):
        return False
    following = next((line for line in lines[k + 1 : k + 4] if line.strip()), "")
    if len(values) == 4:
        return (
            values[2] in (1, 2) and "." in following and len(numbers(following, 5, 15)) == 7 - 3 * values[2]
        )
    return len(numbers(following, 4, 15)) in (2, 3)


def _deck(cards: Records, source: Path) -> Spectrum:
    headings = [line.strip() for line in cards.lines[max(cards.line - 2, 0) : cards.line]]
    values = _control(cards.text("card 3"))
    program, names = _PROGRAMS[len(values)]
    control = dict(zip(names.split(), values, strict=True))
    for name, value in control.items():
        if (name in _SWITCHES and value not in (1, 2)) or (
            name in ("NP", "M", "MULT") and not 0 < value <= MAX_POINTS
        ):
            wanted = "1 or 2" if name in _SWITCHES else f"from 1 to {MAX_POINTS}"
            raise cards.error(
                f"{name} is {value}, and must be {wanted}. Card 3 of Program {program} holds {names}."
            )
    first, step, ratio = _card_4(cards, program, control.get("KURVE", 1))
    details = {"format": f"Pitha-Jones deck, Program {program}", "title": " / ".join(filter(None, headings))}
    slit = None
    if fitted := "LIMIT" in control:
        line = cards.line
        _reals(cards, 3, 1, "DOWN, UP and CHANGE")
        slit = _slit(cards, control["MODE"], step, source) if "MODE" in control else None
        data = []
        while not cards.at_end and not _is_index_card(cards.lines[cards.line]):
            data.append(data_card(cards.line + 1, cards.text("the data"), source))
        x, y, corrections = in_order(data, control["NP"], first, step, source, line)
        details |= {"corrections": " ".join(corrections)} if corrections else {}
    bands = [_band(cards, k + 1, ratio, control, source) for k in range(control["M"])]
    model = BandModel(
        bands=bands, baseline=0, coefficients=[_alpha(cards)], slit=slit, subspace=control.get("MULT")
    )
    if not fitted:
        x = first - step * np.arange(control["NP"]) if program == "XIV" else _around(bands)
        y = np.full(len(x), np.nan)
    units = "transmittance" if fitted or control.get("IXIT") == 1 else "absorbance"
    return Spectrum(x, y, units, details=details | {"x units": "1/cm"}, model=model)


def _around(bands: list[Band]) -> Vector:
    """Abscissas for a deck that has none."""
    sizes = [(Parameter.of(band.centre).value or 0, Parameter.of(band.fwhm).value or 1) for band in bands]
    ends = [centre + side * fwhm for centre, fwhm in sizes for side in (-4, 4)]
    return np.linspace(max(ends), min(ends), 2001)


def _card_4(cards: Records, program: str, kurve: int) -> tuple[float, float, float | None]:
    """WB, WI and, for the sum function, CAY."""
    first, step, ratio = 0.0, 1.0, 0.0
    if program != "XIII":
        first, step, ratio = _reals(cards, 3, 2, "WB and WI")
    elif kurve == 2:
        (ratio,) = _reals(cards, 1, 1, "CAY")
    if abs(step) < 0.0999 and program != "XIV":
        raise cards.error(
            f"WI is {step:g}, but data cards cannot step by less than 0.1. Correct it, with its point."
        )
    if kurve == 2 and not ratio:
        raise cards.error("the sum function (KURVE = 2) needs CAY on this card. Add it; 0.8 is usual.")
    return first, step, abs(ratio) if kurve == 2 else None


def _reals(cards: Records, count: int, least: int, what: str, decimals: int = 5) -> list[float]:
    """The next card that is not blank, in format F15; fields left empty at its end are zero."""
    while not (card := cards.text(what)).strip():
        pass
    found = numbers(card, count, 15, decimals)
    rest = card[15 * len(found) : 15 * count].strip() if len(found) < count else ""
    if len(found) < least or not all(map(math.isfinite, found)) or (rest and len(card.split()) > len(found)):
        raise cards.error(
            f"this card should hold {what}, in format {count}F15.{decimals}. Correct it, or card 3."
        )
    return found + [0.0] * (count - len(found))


def _slit(cards: Records, mode: int, step: float, source: Path) -> Slit:
    if mode == 1:
        (width,) = _reals(cards, 1, 1, "the slit width")
        steps = math.floor(width / abs(step) + 0.5)
        if steps < 2:
            raise cards.error(
                f"the slit width {width:g} is less than twice WI. Correct it, or use Program X's cards."
            )
        if abs(steps * abs(step) - width) > 1e-6:
            _warn(
                source, cards.line, f"the slit width is rounded to {steps * abs(step):g}, a multiple of WI."
            )
        return Slit(width=steps * abs(step), spacing=abs(step))
    (count,) = _reals(cards, 1, 1, "the number of slit ordinates", 0)
    if count < 3 or count % 2 != 1:
        raise cards.error(
            f"there must be an odd number of slit ordinates, 3 or more, not {count:g}. Add a zero at one end."
        )
    ordinates: list[float] = []
    while (left := min(int(count) - len(ordinates), 5)) > 0:
        ordinates += _reals(cards, left, 1, "slit ordinates", 9)
    return Slit(ordinates=ordinates if step > 0 else ordinates[::-1], spacing=abs(step))


def _is_index_card(card: str) -> bool:
    return (
        "." in card
        or (card[:5].isspace() and bool(card.strip()))
        or (";" not in card and 0 < card.count(",") <= 4 and len(card.split()) > 2)
    )


def _band(cards: Records, number: int, ratio: float | None, control: dict[str, int], source: Path) -> Band:
    x1, x2, x3, last = _reals(cards, 4, 2, f"the four indices of band {number}")
    positive, limited = control.get("NONEG") == 1, control.get("LIMIT") == 1
    if positive:
        x1, last = max(x1, 0), last if ratio is None else max(last, 0)
    band = product_band(x1, x2, x3, last) if ratio is None else sum_band(x1, x2, x3, last, ratio)
    if ratio is None and "LIMIT" in control and not x3 * last:
        text = "x3 or x4 starts at 0, and is fitted all the same. --profile cauchy or gauss keeps bands pure."
        _warn(source, cards.line, text)
    height, fwhm, shape = map(Parameter.of, (band.height, band.fwhm, band.shape))
    if limited:
        fwhm = Parameter(fwhm.value and min(max(fwhm.value, 1), 50), 1, 50)
    if not positive:
        height = replace(height, min=-math.inf)
        shape = shape if ratio is None else replace(shape, min=-math.inf, max=math.inf)
    return replace(band, height=height, fwhm=fwhm, shape=shape)


def _alpha(cards: Records) -> float:
    """A blank card is zero, as in Fortran."""
    rest = cards.lines[cards.line :]
    card = next((line for line in rest if line.strip()), "")
    if len(rest) > 1 and not rest[0].strip() and len(numbers(card, 4, 15)) != 1:
        return 0.0
    alpha, *others = _reals(cards, 4, 1, "the baseline constant ALPHA")
    if any(others):
        raise cards.error(
            "this card should hold ALPHA alone, but looks like one more band. Correct M on card 3."
        )
    return alpha


def _warn(source: Path, line: int, text: str) -> None:
    warnings.warn(f"{source}, line {line}: {text}", InputWarning, stacklevel=2)
