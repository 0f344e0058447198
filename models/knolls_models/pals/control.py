"""The control files of PositronFit (.pfc) and ResolutionFit (.rfc), of 2009 and of PALSfit3."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError, InputWarning
from knolls_models.pals.blocks import BLOCKS, Block, read_blocks
from knolls_models.pals.collection import is_title
from knolls_models.pals.counts import Layout, compiled
from knolls_models.pals.settings import (
    MAX_TERMS,
    SHARP,
    Components,
    Resolution,
    Settings,
    Source,
    Value,
)
from knolls_models.pals.spectrum import MAX_CHANNELS
from knolls_models.pals.stored import Stored

_PLACE = re.compile(r"\s*([01])(?:[\s,]+([01]))?[\s,]*")


class DataSet(NamedTuple):
    settings: Settings
    layout: Layout
    inside: Stored | None
    """The spectrum, if it stands in the control file."""
    file: str
    label: str
    line: int
    """Where the spectrum's file is named."""
    every: bool
    """Whether to analyse all spectra of that file."""


def read_data_sets(text: str, path: Path) -> Iterator[DataSet | InputError]:
    """Each data set, or what is wrong with it."""
    blocks: list[Block] = []
    for block in read_blocks(text, path):
        if blocks and block.name == BLOCKS[0]:
            yield _attempt(blocks)
            blocks = []
        blocks.append(block)
    yield _attempt(blocks)


def _attempt(blocks: list[Block]) -> DataSet | InputError:
    try:
        return _data_set(blocks)
    except InputError as error:
        return error


def _data_set(blocks: list[Block]) -> DataSet:
    positron = blocks[0].positron
    wanted = BLOCKS if positron else BLOCKS[:6]
    for block, name in zip(blocks, (*wanted, "OUTPUT"), strict=False):
        if block.name not in (name, "") or block.positron != positron:
            raise block.error(
                f"the {name} block of {'Positron' if positron else 'Resolution'}Fit is due here. Add it."
            )
    if len(blocks) != len(wanted):
        cause = f"this data set has {len(blocks)} blocks, and needs {len(wanted)}"
        raise blocks[-1].error(f"{cause}: {', '.join(wanted)}. Check that the file is whole.")

    _, spectrum, ranges, gaussians, lifetimes, background, *more = blocks
    area_range, fit_range = ranges.span("the area range"), ranges.span("the fit range")
    (channel_width,) = ranges.numbers(1, "the channel width", positive=True)
    if positron:
        (time_zero,) = ranges.flagged(1, "time-zero", signed=True)
    else:
        time_zero = Value(*ranges.numbers(1, "time-zero", signed=True))  # type: ignore[arg-type]
    resolution = _resolution(gaussians)
    components, broadened = _components(lifetimes)
    settings = Settings(
        channel_width=channel_width,
        fit_range=fit_range,
        area_range=area_range,
        time_zero=time_zero,
        components=components,
        resolution=resolution,
        # PALSfit3's way of smoothing the weights is not known. At low counts the likelihood comes nearest.
        poisson=None if blocks[0].numbered else False,
        convention="palsfit3" if blocks[0].numbered else "palsfit",
    )
    settings = _background(background, settings)
    if positron:
        settings = _source(more[1], _area(more[0], settings), broadened)
    for block in blocks[2:]:
        block.finish()
    return _spectrum(spectrum, settings)


def _spectrum(block: Block, settings: Settings) -> DataSet:
    channels = block.whole("the number of channels", 1, MAX_CHANNELS)
    block.ahead()
    written = block.text("the spectrum's format").strip()
    layout = Layout(channels, "*" if written.strip("() ") == "*" else written)
    if layout.format != "*":
        try:
            compiled(written)
        except ValueError as fault:
            raise block.error(f"{fault}. Give a Fortran format, or * for numbers between blanks.") from None

    # The name and the label may be blank where they are not used.
    names: list[tuple[int, str]] = []
    while True:
        line = block.text("the record that tells where the spectrum is (1 for here, 0 for in its file)")
        if len(names) >= 2 and (place := _PLACE.fullmatch(line)):
            break
        names.append((block.header_line + block.line, line.strip()))
        if sum(bool(name) for _, name in names) > 2:
            raise block.error(
                "1 (the spectrum follows) or 0 (it is in its file) is due here. Correct the line."
            )
    if len(names) > 2:
        names = [*(entry for entry in names if entry[1]), *[(names[0][0], "")] * 2]
    (number, file), (_, label) = names[:2]
    inside = None
    if place[1] == "1":
        first = block.line
        if not is_title(block.ahead()) and block.line > first and len(block.ahead().split()) > 2:
            block.line = first
        title = block.text("the spectrum's title").strip() or label or Path(block.source).name
        text = "\n".join(block.lines[block.line :])
        inside = Stored("titled", title, str(block.source), text, block.header_line + block.line, layout)
    return DataSet(settings, layout, inside, file, label, number, place[2] == "1")


def _resolution(block: Block) -> Resolution:
    count = block.whole("the number of Gaussians", 1, MAX_TERMS)

    def terms(what: str, positive: bool) -> tuple[Value, ...]:
        if not block.positron:
            return block.flagged(count, what, positive=positive, signed=not positive)
        return tuple(
            Value(x, True) for x in block.numbers(count, what, positive=positive, signed=not positive)
        )

    fwhm = terms("a FWHM", True)
    intensities = block.numbers(count, "the intensity of a Gaussian", signed=True)
    if sum(intensities) <= 0:
        raise block.error("the Gaussians have no intensity. Give percentages that add up to 100.")
    if abs(sum(intensities) - 100) > 0.1:
        scaled = block.error(
            f"the Gaussians' intensities add up to {sum(intensities):g} %, and are scaled to 100."
        )
        warnings.warn(str(scaled), InputWarning, stacklevel=2)
    shifts = terms("a shift", False)
    if not any(shift.fixed for shift in shifts):
        raise block.error(
            "all shifts are free, and so is time-zero. Fix one shift, with an F in the line above."
        )
    return Resolution(fwhm, intensities, shifts)


def _components(block: Block) -> tuple[Components, bool]:
    """Also whether there are records for sigma, as in PALSfit3."""
    count = block.whole("the number of lifetimes", 1, MAX_TERMS)
    lifetimes = block.flagged(count, "a lifetime", positive=True)
    broadened = block.at_flags()
    sigmas = block.flagged(count, "a sigma") if broadened else (SHARP,) * count
    constraints = block.whole("the number of intensity constraints", -MAX_TERMS, count)
    fixed: dict[int, float] = {}
    if constraints > 0:
        terms = block.integers(constraints, "the terms whose intensities are fixed")
        if len(set(terms)) < constraints or not 1 <= min(terms) <= max(terms) <= count:
            raise block.error(
                f"the terms with fixed intensities must be different numbers from 1 to {count}."
            )
        fixed = dict(zip(terms, block.numbers(constraints, "a fixed intensity", signed=True), strict=True))
    components = Components(
        lifetimes,
        tuple(sigma if sigma.value else SHARP for sigma in sigmas),
        tuple(fixed.get(k + 1) for k in range(count)),
        tuple(block.numbers(count, "a combination of intensities", signed=True) for _ in range(-constraints)),
    )
    if fault := components.fault():
        raise block.error(fault)
    return components, broadened


def _background(block: Block, settings: Settings) -> Settings:
    kind = block.whole("the kind of background constraint", 0, 2)
    if kind == 1:
        return settings._replace(background_range=block.span("the background"))
    return settings._replace(background=block.numbers(1, "the background")[0]) if kind else settings


def _area(block: Block, settings: Settings) -> Settings:
    kind = block.whole("the kind of area constraint", 0, 2)
    return settings._replace(
        fixed_area_range=block.span("the fixed area") if kind else None,
        fixed_area=block.numbers(1, "the fixed area", positive=True)[0] if kind == 2 else None,
    )


def _source(block: Block, settings: Settings, broadened: bool) -> Settings:
    count = block.whole("the number of source components", 0, MAX_TERMS)
    if count == 0:
        return settings
    source = Source(
        block.numbers(count, "a source lifetime", positive=True),
        block.numbers(count, "a source sigma") if broadened else (0.0,) * count,
        block.numbers(count, "a source intensity", signed=True),
        *block.numbers(1, "the source's total percentage"),
    )
    if fault := source.fault():
        raise block.error(fault)
    second = block.whole("ISEC, the kind of second cycle", 0, 2)
    return settings._replace(
        source=source,
        second_components=_components(block)[0] if second else None,
        second_time_zero=block.flagged(1, "time-zero", signed=True)[0] if second == 2 else None,
    )
