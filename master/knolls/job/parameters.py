"""The [parameters] table of a job."""

import math
from typing import NamedTuple

from knolls.job.hints import HINTS
from knolls_models.settings import Section

KEYS = ("value", "min", "max", "fixed", "step", "prior")
MAX_PARAMETERS = 5000


class Parameter(NamedTuple):
    name: str
    value: float
    lower: float = -math.inf
    upper: float = math.inf
    fixed: bool = False
    step: float = math.nan
    prior: list[float] | None = None
    """A value and its sigma."""


def read_parameters(section: Section) -> list[Parameter]:
    if not section.values:
        raise section.error(None, "is empty. Give each parameter a start value, as in a = 1.0.")
    if len(section.values) > MAX_PARAMETERS:
        raise section.error(
            None, f"has more than the limit of {MAX_PARAMETERS:,} entries. Fit fewer at once."
        )
    return [_parameter(section, name) for name in section]


def _parameter(section: Section, name: str) -> Parameter:
    match section.values[name]:
        case dict():
            return _detailed(name, section.section(name))
        case list():
            raise section.error(name, "is a list. Give a number, or { value = 5.0, min = 0, max = 9 }.")
    return Parameter(name, section.number(name))


def _detailed(name: str, entry: Section) -> Parameter:
    value = entry.only(*KEYS, hints=HINTS).number("value")
    lower = entry.number("min", -math.inf, infinite=True)
    upper = entry.number("max", math.inf, infinite=True)
    if lower > upper:
        raise entry.error("min", f"is {lower:g}, above its max of {upper:g}. Swap or correct them.")
    if not lower <= value <= upper:
        bound = f"below its min of {lower:g}" if value < lower else f"above its max of {upper:g}"
        raise entry.error("value", f"is {value:g}, {bound}. Start within the bounds.")
    prior = entry.numbers("prior", None, size=2)
    if prior and prior[1] <= 0:
        raise entry.error("prior", f"has the sigma {prior[1]:g}. Write [value, sigma], with sigma above 0.")
    fixed = entry.flag("fixed", False) or lower == upper
    return Parameter(name, value, lower, upper, fixed, entry.number("step", math.nan, positive=True), prior)
