"""A line list as checked arrays: levels by number, values in cm-1, and blends shared out."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from knolls_models.errors import InputError
from knolls_models.levels.lines import Line, LineList, warn
from knolls_models.levels.network.arrays import Floats, Indices, Mask
from knolls_models.levels.units import AIR_LIMIT, PER_CENTIMETRE, PER_WAVENUMBER, to_wavenumber
from knolls_models.settings import suggestion

MAX_LINES = 5_000_000
MAX_LABEL = 200
MAX_GROUPS = 1000
MAX_BASES = 100
# Within these bounds, in cm-1, no weight or product of weights can overflow.
SMALLEST, LARGEST = 1e-30, 1e30


@dataclass(frozen=True)
class Observations:
    """`shares` is each line's part of its blend: 1 outside a blend, and 0 if it is not fitted.

    `sigma` is the measured uncertainty divided by the root of that part.
    """

    numbers: dict[str, int]
    lower: Indices
    upper: Indices
    wavenumbers: Floats
    sigma: Floats
    shares: Floats
    fitted: Mask


def observe(line_list: LineList) -> Observations:
    _check_sizes(line_list)
    numbers: dict[str, int] = {}
    ends, measured = [], []
    for index, line in enumerate(line_list.lines):
        try:
            measured.append(_measured(line))
        except ValueError as error:
            raise line_list.error(index, str(error)) from None
        ends.append([numbers.setdefault(label, len(numbers)) for label in (line.lower, line.upper)])
    for level in line_list.fixed:
        for label in (level.label, level.reference or level.label):
            numbers.setdefault(label, len(numbers))
    for label in [*line_list.bases, *([] if line_list.ground is None else [line_list.ground])]:
        if label not in numbers:
            cause = f'no line has the level "{label}". {suggestion(label, numbers, "levels")}'
            raise InputError.at(line_list.source, None, cause)
    lower, upper = np.array(ends, np.intp).T
    wavenumbers, sigma = np.array(measured).T
    shares = _shares(line_list)
    fitted = shares > 0
    return Observations(
        numbers, lower, upper, wavenumbers, sigma / np.sqrt(np.where(fitted, shares, 1)), shares, fitted
    )


def without_loops(line_list: LineList) -> LineList:
    """The list less its lines from a level to itself, which other programs' files may hold."""
    loops = [line for line in line_list.lines if line.lower == line.upper != ""]
    if not loops:
        return line_list
    text = f'the line joins "{loops[0].lower}" to itself, and is left out.'
    warn(line_list.source, loops[0].row, text, len(loops))
    return replace(line_list, lines=[line for line in line_list.lines if not line.lower == line.upper != ""])


def _check_sizes(line_list: LineList) -> None:
    lines = line_list.lines
    cause = None
    if len(lines) > MAX_LINES:
        cause = f"there are more than {MAX_LINES:,} lines. Split the list."
    elif not any(line.fitted for line in lines):
        cause = "there is no line to fit. Give at least one that is neither masked nor predicted."
    elif len({line.group for line in lines} - {0}) > MAX_GROUPS:
        cause = f"there are more than {MAX_GROUPS} correlated groups. Merge some."
    elif len(line_list.bases) > MAX_BASES:
        cause = f"there are more than {MAX_BASES} base levels. Add predicted lines for the intervals instead."
    for level in line_list.fixed:
        unknown = level.fallback and level.uncertainty == math.inf
        if not (unknown or level.uncertainty == 0 or SMALLEST <= level.uncertainty <= LARGEST):
            cause = f'the fixed level "{level.label}" has the uncertainty {level.uncertainty}. Correct it.'
        elif not abs(level.energy) <= LARGEST:
            cause = f'the fixed level "{level.label}" has the energy {level.energy}. Correct it.'
        elif level.reference == level.label:
            cause = f'the level "{level.label}" is fixed relative to itself. Refer to another level.'
    if cause:
        raise InputError.at(line_list.source, None, cause)


def _measured(line: Line) -> tuple[float, float]:
    """The value and the uncertainty in cm-1. A line that is not fitted may lack them."""
    if not line.lower or not line.upper:
        raise ValueError(f"the {'upper' if line.lower else 'lower'} level has no label. Give it one.")
    if max(len(line.lower), len(line.upper)) > MAX_LABEL:
        raise ValueError(f"a label is longer than {MAX_LABEL} characters. Shorten it.")
    if line.lower == line.upper:
        raise ValueError(f'the line joins the level "{line.lower}" to itself. Correct one of its labels.')
    wavelength = line.unit in PER_CENTIMETRE
    if not wavelength and line.unit not in PER_WAVENUMBER:
        raise ValueError(
            f'"{line.unit}" is not a unit. {suggestion(line.unit, PER_CENTIMETRE | PER_WAVENUMBER)}'
        )
    if line.flags.strip("BQMP"):
        raise ValueError(f'"{line.flags}" has an unknown flag. Use B, Q, M or P.')
    if not math.isfinite(line.value) or (line.value == 0 and (wavelength or not line.fitted)):
        if line.fitted:
            raise ValueError(f"the value is {line.value:g}. Give the measured one, or flag the line P.")
        return math.nan, math.nan
    if wavelength and line.air and PER_CENTIMETRE[line.unit] / abs(line.value) > AIR_LIMIT:
        raise ValueError(f"{line.value:g} {line.unit} is too short for air. Give it as a vacuum wavelength.")
    wavenumber = to_wavenumber(line.value, line.unit, line.air)
    sigma = (
        line.uncertainty * wavenumber / line.value
        if wavelength
        else line.uncertainty / PER_WAVENUMBER[line.unit]
    )
    if not abs(wavenumber) <= LARGEST:
        raise ValueError(f"the value is beyond {LARGEST:g} cm-1. Check it and its unit.")
    if not SMALLEST <= sigma <= LARGEST:
        if not line.fitted:
            return wavenumber, math.nan
        span = f", between {SMALLEST:g} and {LARGEST:g} cm-1" * (sigma > 0)
        raise ValueError(f"the uncertainty is {line.uncertainty:g}. Give the line a positive one{span}.")
    return wavenumber, sigma


def _shares(line_list: LineList) -> Floats:
    lines = line_list.lines
    blends = defaultdict(list)
    for index, line in enumerate(lines):
        if line.weight is not None and line.fitted:
            blends[line.value, line.unit].append((index, line.weight))
    shares = np.array([line.fitted for line in lines], float)
    for parts in blends.values():
        total = sum(weight for _, weight in parts)
        for index, weight in parts if len(parts) > 1 else ():
            if not SMALLEST <= weight <= LARGEST:
                raise line_list.error(
                    index, f"the weight is {weight:g}. Give a part of a blend a positive one."
                )
            shares[index] = weight / total if total else 0
    return shares
