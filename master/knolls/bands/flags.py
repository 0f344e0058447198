"""A band model as the command line gives it, over that of a file or a deck."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from knolls_models.bands import Band, BandModel, Parameter, Slit
from knolls_models.bands.model import Interval
from knolls_models.bands.resolve import profile_named
from knolls_models.text import parse_number
from knolls_solver.problem import Vector
from knolls_solver.robust import Robust

MAX_GRID = 1_000_000

_REPLACED = ("ranges", "masks", "bands", "count", "scale", "slit", "subspace")
_EXTENDED = ("same", "constraints", "area_ratios")


def interval(text: str) -> Interval:
    """1400:1550, or 1400: for an open end. ValueError if it is neither."""
    low, high = text.split(":") if ":" in text else re.split(r"(?<=[\d.])\s*[-,]", text, maxsplit=1)
    return _number(low.strip() or "-inf"), _number(high.strip() or "inf")


def grid(text: str) -> Vector:
    first, last, step = map(_number, text.split(":"))
    if not step or not 1 <= (steps := abs((last - first) / step) + 1e-6) < MAX_GRID + 1:
        raise ValueError(text)
    return first + math.copysign(step, last - first) * np.arange(int(steps) + 1.0)


def parameter(text: str) -> Parameter | None:
    """1510 starts there, 1510F is fixed, 1500:1520 is bounded, and nothing is left to be found."""
    if ":" in text:
        low, high = sorted(interval(text))
        return Parameter(min=low, max=high)
    if not (text := text.strip().upper()):
        return None
    return Parameter(_number(text.removesuffix("F")), fixed=text.endswith("F") or None)


def band(text: str) -> Band:
    centre, height, fwhm, shape = map(parameter, [*text.split(","), *[""] * (3 - text.count(","))])
    return Band(centre, height, fwhm, shape)


def ratio(text: str) -> Parameter:
    return Parameter(fixed=False) if text.lower() == "free" else Parameter(_number(text), fixed=True)


def slit(text: str) -> Slit:
    numbers = [_number(word) for word in re.split(r"[,\s]+", text.strip())]
    return Slit(width=numbers[0]) if len(numbers) == 1 else Slit(ordinates=numbers)


def baseline(text: str) -> int | str:
    return int(text) if text.isdecimal() else re.sub(r"power[ _]?law", "power-law", text.lower())


def overridden(model: BandModel, flags: Mapping[str, Any]) -> BandModel:
    """Flags replace what the model says, but add to its ties and area ratios."""
    changes = {key: flags[key] for key in _REPLACED if flags[key] not in (None, ())}
    changes |= {key: [*getattr(model, key), *flags[key]] for key in _EXTENDED}
    if flags["bands"]:
        changes["count"] = flags["count"]
    if flags["baseline"] not in (None, model.baseline):
        changes |= {"baseline": flags["baseline"], "coefficients": (), "span": None}
    if method := flags["robust"]:
        kept = model.robust and Robust.of(model.robust).method == method
        changes["robust"] = None if method == "none" else model.robust if kept else method
    model = replace(model, **changes)
    return replace(
        model, every=_restyled(model.every, flags), bands=[_restyled(own, flags) for own in model.bands]
    )


def _restyled(own: Band, flags: Mapping[str, Any]) -> Band:
    if flags["profile"] and own.profile not in (None, name := profile_named(flags["profile"]).name):
        own = replace(own, profile=name, shape=None)  # Each profile measures its shape in its own way.
    own = replace(own, profile=own.profile or flags["profile"])
    return replace(own, ratio=flags["ratio"].over(Parameter.of(own.ratio))) if flags["ratio"] else own


def _number(text: str) -> float:
    if (number := parse_number(text)) != number:
        raise ValueError(text)
    return number
