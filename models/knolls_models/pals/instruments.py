"""Spectra as instruments and other programs save them: ORTEC Maestro, LT and PicoQuant."""

import re
import struct
from pathlib import PurePath

import numpy as np

from knolls_models.errors import InputError
from knolls_models.fortran import real
from knolls_models.pals.counts import fields, is_number, read_counts
from knolls_models.pals.spectrum import Spectrum
from knolls_models.tables import parse_table
from knolls_models.text import parse_number

_HEAD = 2**14
"""The characters in which a format must show itself."""
_MAESTRO = re.compile(r"^[ \t]*\$DATA:.*\n\s*(.*)", re.IGNORECASE | re.MULTILINE)
_PICOQUANT = re.compile(r"^[ \t\"]*#\s*ns/(?:bin|channel).*\n\s*(.*)", re.IGNORECASE | re.MULTILINE)
_NUMBER = r"\d*[.,]?\d+(?:e[-+]?\d+)?"
_WIDTHS = (
    re.compile(rf"(?<![\d.,])(?P<size>{_NUMBER})\s*(?P<unit>[np]s)\s*(?:/|per\b|a\b)\s*(?:ch|bin)", re.I),
    re.compile(rf"\b(?P<unit>[np]s)\s*(?:/|per\b)\s*(?:ch\w*|bin)[\s\])]*[:=]\s*(?P<size>{_NUMBER})", re.I),
    re.compile(
        rf"(?:channel|bin)[-_ ]?(?:resolution|width)[\s:=]*(?P<size>{_NUMBER})\s*\[?(?P<unit>[np]s)\b", re.I
    ),
)
NANOSECONDS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "\N{MICRO SIGN}s": 1e3, "s": 1e9}


def stated_width(text: str) -> float | None:
    """The channel width in ns that a heading states, as in "25 ps/channel" or "Channel-Resolution: 8ps"."""
    for pattern in _WIDTHS:
        if found := pattern.search(text[:_HEAD]):
            return float(found["size"].replace(",", ".")) * NANOSECONDS[found["unit"].lower()] or None
    return None


def read_chn(data: bytes, source: str) -> Spectrum | None:
    """Maestro's binary file: the mark -1, the first channel and their number at byte 28, then the counts."""
    if len(data) < 32 or not data.startswith(b"\xff\xff"):
        return None
    first, size = struct.unpack_from("<HH", data, 28)
    if len(data) < 32 + 4 * size:
        raise InputError.at(source, None, f"the file ends before its {size} channels. Save it again.")
    counts = np.frombuffer(data, "<u4", size, 32).astype(float)
    return Spectrum(counts, None, PurePath(source).name, first, source, {"format": "ORTEC Maestro (binary)"})


def is_single(text: str) -> bool:
    """Whether this is Maestro's or LT's text, which holds one spectrum."""
    return bool(_MAESTRO.search(text, 0, _HEAD) or _lt_heading(text))


def is_picoquant(text: str) -> bool:
    return bool(_PICOQUANT.search(text, 0, _HEAD))


def read_single(text: str, source: str) -> Spectrum:
    name = PurePath(source).name
    if data := _MAESTRO.search(text, 0, _HEAD):
        line = text.count("\n", 0, data.end()) + 1
        span = fields(data[1])
        if len(span) != 2 or not all(word.isdecimal() and len(word) < 10 for word in span):
            raise InputError.at(source, line, "the first and the last channel must follow $DATA:. Add them.")
        first, last = map(int, span)
        counts = read_counts(text[data.end() + 1 :].partition("$")[0], source, line)
        # Some programs write the number of channels in place of the last one.
        if len(counts) not in (last - first + 1, last - first):
            cause = f"channels {first} to {last} are announced, but {len(counts)} counts follow."
            raise InputError.at(source, line, f"{cause} Save the spectrum again.")
        details = {"format": "ORTEC Maestro"}
        for key, word in (("title", "SPEC_ID"), ("date", "DATE_MEA"), ("live and real seconds", "MEAS_TIM")):
            if found := re.search(rf"\${word}:.*\n\s*([^$\n]*)", text[:_HEAD], re.IGNORECASE):
                details[key] = found[1].strip()
        return Spectrum(counts, stated_width(text[: data.start()]), name, first, source, details)

    heading = _lt_heading(text)
    assert heading is not None
    title, width, fwhm, line = heading
    counts = read_counts("".join(text.split("\n", line)[line:]), source, line)
    details = {"format": "LT", "title": title, "FWHM": f"{fwhm:g} ns"}
    return Spectrum(counts, width, name, 1, source, details)


def _lt_heading(text: str) -> tuple[str, float, float, int] | None:
    """LT begins with a title, then alone on their lines the ns a channel, a key and the FWHM."""
    lines = [(k, line.strip()) for k, line in enumerate(text[:1000].split("\n", 50)[:50], 1) if line.strip()]
    for start in (1, 0, 2, 3):
        try:
            width, _, fwhm = (_lone_number(line) for _, line in lines[start : start + 3])
        except ValueError:
            continue
        if _is_two_columns([line for _, line in lines[start : start + 6]]):
            return None
        following = fields(" ".join(line for _, line in lines[start + 3 :]))[:-1][:12]
        numbers = [real(word) for word in following if is_number(word)]
        # A column of measurements would go on with fractions like these three.
        counted = len(numbers) >= 10 and all(number % 1 == 0 or number > 2 > width for number in numbers)
        if counted and 0 < width < 100 and fwhm >= 0 and (width % 1 or fwhm % 1):
            return lines[0][1] if start else "", width, fwhm, lines[start + 2][0]
    return None


def _is_two_columns(lines: list[str]) -> bool:
    """Rows such as 1,35 and 2,41 are channels with their counts, and not numbers with decimal commas."""
    firsts = [int(found[1]) for line in lines if (found := re.match(r'"?(-?\d{1,15})"?,\s*"?\d', line))]
    return len(firsts) == len(lines) and firsts in (sorted(firsts), sorted(firsts, reverse=True))


def _lone_number(line: str) -> float:
    return parse_number(line.rstrip(",; \t").strip('"').replace(",", "."))


def read_picoquant(text: str, source: str) -> list[Spectrum]:
    """The curves of a HydraHarp or PicoHarp histogram that hold any counts."""
    scale = _PICOQUANT.search(text, 0, _HEAD)
    start = re.search(r"^[ \t\"]*#\s*counts.*\n", text, re.IGNORECASE | re.MULTILINE)
    assert scale is not None
    line = text.count("\n", 0, scale.end()) + 1
    if start is None:
        raise InputError.at(source, line, 'no line "#counts" follows. Export the histogram again.')
    words = fields(scale[1] if "." in scale[1] else scale[1].replace(",", "."))
    try:
        widths = [parse_number(word) for word in words]
    except ValueError as fault:
        raise InputError.at(source, line, f"{fault}. Give the ns a bin of each curve.") from None
    table = parse_table("\n" * text.count("\n", 0, start.end()) + text[start.end() :], source, header=False)
    if len(widths) != len(table.names):
        cause = f"there are {len(widths)} bin widths for {len(table.names)} curves."
        raise InputError.at(source, line, f"{cause} Export the histogram again.")
    curves = {k: table.numbers(k) for k in range(1, len(widths) + 1)}
    used = [k for k, counts in curves.items() if counts.any()] or [1]
    name, details = PurePath(source).name, {"format": "PicoQuant histogram"}
    return [
        Spectrum(curves[k], widths[k - 1], f"{name} curve {k}" if len(used) > 1 else name, 0, source, details)
        for k in used
    ]
