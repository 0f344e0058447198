"""Settings applied to one spectrum: the channels that are meant, and the model from which a fit starts."""

from dataclasses import dataclass

import numpy as np

from knolls_models.pals.guess import first_resolution, guess
from knolls_models.pals.model import Area, Model, Window
from knolls_models.pals.settings import Components, Range, Resolution, Settings, Value
from knolls_models.pals.spectrum import Spectrum
from knolls_models.pals.survey import has_peak, survey
from knolls_solver.problem import Vector

_WIDEST = 2.0
"""In ns. Wider channels hide all but the longest lifetimes of positronium."""


@dataclass(frozen=True)
class Channels:
    """A spectrum under the numbering that its settings use."""

    spectrum: Spectrum
    first: int
    origin: int
    """The time at which the first channel begins."""

    @property
    def last(self) -> int:
        return self.first + len(self.spectrum.counts) - 1

    def clip(self, span: Range) -> Range:
        return max(span[0], self.first), min(span[1], self.last)

    def edges(self, span: Range) -> Vector:
        return np.arange(span[0], span[1] + 2, dtype=float) + (self.origin - self.first)

    def total(self, span: Range) -> float:
        return float(self.spectrum.counts[span[0] - self.first : max(span[1] + 1 - self.first, 0)].sum())

    def counts(self, span: Range, what: str) -> Vector:
        if not self.first <= span[0] <= span[1] <= self.last:
            raise self.spectrum.error(
                f"{what} is channels {span[0]} to {span[1]}, but the spectrum has {self.first} to "
                f"{self.last}. Correct the range, or check that the spectrum is whole."
            )
        counts = self.spectrum.counts[span[0] - self.first : span[1] + 1 - self.first]
        if not (sound := (counts >= 0) & (counts < 1e15)).all():
            k = int(sound.argmin())
            raise self.spectrum.error(
                f"channel {span[0] + k} holds {counts[k]:g}, which is not a count. Give the counts as they "
                f"were measured, with no background taken off, or leave that channel out of {what}."
            )
        return counts


@dataclass(frozen=True)
class Plan:
    channels: Channels
    fit_range: Range
    area_range: Range
    window: Window
    start: Model
    notes: tuple[str, ...]


def make_plan(spectrum: Spectrum, settings: Settings) -> Plan:
    first = spectrum.first_channel if settings.convention == "file" else 1
    channels = Channels(spectrum, first, first - (settings.convention == "palsfit3"))
    notes: list[str] = []
    width = _channel_width(spectrum, settings, notes)
    if not spectrum.counts.any():
        raise spectrum.error("the spectrum holds no counts. Leave it out.")

    fit_range, time_zero, resolution = settings.fit_range, settings.time_zero, settings.resolution
    if fit_range is None or time_zero is None or resolution is None:
        # With a range given, the peak is the one in or before it.
        seen = survey(spectrum.counts[: fit_range and max(fit_range[1] + 1 - first, 1)])
        if fit_range is None:
            fit_range = (first + seen.first, first + seen.last)
            if seen.obstacle:
                notes.append(
                    f"The fit ends at channel {fit_range[1]}, since the counts rise again behind it."
                )
        if seen.backwards:
            notes.append("The peak's long side comes first. If time runs backwards, reverse the channels.")
        tail = fit_range[0] - first > seen.time_zero + seen.fwhm
        if tail and (time_zero is None or resolution is None):
            notes.append(
                "The range begins behind the peak, so time-zero and the resolution are fixed as the peak "
                "roughly shows them. The intensities depend on that, and their errors leave it out."
            )
            if resolution is None:
                resolution = Resolution((Value(seen.fwhm * width, True),), (100.0,), (Value(0.0, True),))
                settings = settings._replace(resolution=resolution)
        time_zero = time_zero or Value(channels.origin + seen.time_zero, fixed=tail)
        resolution = resolution or first_resolution(seen.fwhm * width, settings.gaussians or 1)

    counts = channels.counts(fit_range, "the fit range")
    window = Window(channels.edges(fit_range), counts, width)
    components = settings.components or Components.free([1.0] * (settings.component_count or 1))
    start = Model(
        components, resolution, time_zero, _background(channels, settings), _area(channels, settings)
    )
    where = f"channels {fit_range[0]} to {fit_range[1]}"
    if not has_peak(counts):
        raise spectrum.error(
            f"{where} show no decay, only a flat background. Check the spectrum and the range."
        )
    if len(counts) <= sum(not term.fixed for term in start.terms()) + len(components.lifetimes) + 1:
        raise spectrum.error(f"{where} are too few for so many parameters. Widen the fit range.")
    for name, given in (
        ("lifetime", settings.components and settings.components.lifetimes),
        ("FWHM", settings.resolution and settings.resolution.fwhm),
    ):
        if given and (least := min(given).value) > len(counts) * width:
            raise spectrum.error(
                f"the shortest {name} is {least:g} ns, but {where} span only {len(counts) * width:g} ns. "
                "Give all times in ns, and check the channel width."
            )
    if settings.components is None or settings.resolution is None:
        start = guess(window, start, settings)
    area_range = channels.clip(settings.area_range or fit_range)
    return Plan(channels, fit_range, area_range, window, start, tuple(notes))


def _channel_width(spectrum: Spectrum, settings: Settings, notes: list[str]) -> float:
    width, stated = settings.channel_width or spectrum.channel_width, spectrum.channel_width
    if width is None or not 0 < width < np.inf:
        raise spectrum.error(
            "the file does not say how wide a channel is. Give it in ns: --channel-width, or channel_width."
        )
    if stated and abs(stated - width) > 1e-3 * width:
        notes.append(f"Channels are taken as {width:g} ns wide, but the spectrum's file says {stated:g}.")
    elif width > _WIDEST:
        notes.append(f"Channels of {width:g} ns are very wide. If that is in ps, give {width / 1000:g}.")
    return width


def _background(channels: Channels, settings: Settings) -> float | None:
    if settings.background_range is None:
        return settings.background
    return float(channels.counts(settings.background_range, "the background range").mean())


def _area(channels: Channels, settings: Settings) -> Area | None:
    span = settings.fixed_area_range
    if span is None:
        return None
    if settings.fixed_area is not None:
        return Area(span[1] - span[0] + 1, settings.fixed_area)
    return Area(span[1] - span[0] + 1, float(channels.counts(span, "the range of the fixed area").sum()))
