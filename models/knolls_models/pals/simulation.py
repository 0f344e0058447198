"""Spectra with Poisson noise, drawn from the model that is fitted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from knolls_models.pals.keywords import apply_keys, keyword_section, sized_numbers
from knolls_models.pals.lineshape import Curves
from knolls_models.pals.model import Model
from knolls_models.pals.settings import Settings, Value
from knolls_models.pals.spectrum import MAX_CHANNELS, Spectrum
from knolls_models.settings import Section
from knolls_solver.problem import Vector

_SHARED = ("lifetimes", "sigmas", "resolution", "channel_width", "time_zero")


class Truth(NamedTuple):
    """The expected counts of channels 1, 2, ..."""

    expected: Vector
    channel_width: float
    seed: int | None

    @classmethod
    def read(cls, section: Section) -> "Truth":
        section.only(*_SHARED, "intensities", "channels", "counts", "background", "seed")
        for key in ("lifetimes", "resolution", "channel_width"):
            if key not in section:
                raise section.error(key, "is missing. A simulation needs it.")
        shared = {key: value for key, value in section.values.items() if key in _SHARED}
        settings = apply_keys(Settings(), Section(shared, section.source, section.location))
        assert settings.components and settings.resolution and settings.channel_width
        count = len(settings.components.lifetimes)
        shares = np.array(sized_numbers(section, "intensities", count, 100.0 if count == 1 else None))
        if abs(shares.sum() - 100) > 0.1:
            raise section.error("intensities", f"add up to {shares.sum():g}. Give percentages that make 100.")
        channels = section.integer("channels", 2000, minimum=1)
        counts, (background,) = (
            section.number("counts", 1e6, positive=True),
            sized_numbers(section, "background", 1, 0.0),
        )
        for key, value, most in (
            ("channels", channels, MAX_CHANNELS),
            ("counts", counts, 1e14),
            ("background", background, 1e14),
        ):
            if value > most:
                raise section.error(key, f"is {value:g}. The most is {most:g}.")
        model = Model(settings.components, settings.resolution, settings.time_zero or Value(channels / 10))
        curves = Curves(np.arange(1.0, channels + 2), model.shape(settings.channel_width))
        expected = np.maximum(counts * (shares / shares.sum()) @ curves.values, 0) + background
        return cls(expected, settings.channel_width, section.integer("seed", None, minimum=0))

    def draw(self, count: int) -> Iterator[Spectrum]:
        generator = np.random.default_rng(self.seed)
        for number in range(1, count + 1):
            yield Spectrum(
                generator.poisson(self.expected).astype(float), self.channel_width, f"simulated {number}"
            )


def simulate(
    lifetimes: Sequence[float],
    intensities: Sequence[float],
    *,
    resolution: object,
    channel_width: float,
    channels: int = 2000,
    time_zero: float | None = None,
    counts: float = 1e6,
    background: float = 0.0,
    sigmas: Sequence[float] | None = None,
    seed: int | None = None,
    noise: bool = True,
) -> Spectrum:
    """A spectrum with `counts` in its components, on `background` counts a channel.

    `resolution` is as for `fit`. Channels count from 1, and time-zero is by default a tenth of the way in.
    """
    keywords = {
        "lifetimes": lifetimes,
        "intensities": intensities,
        "resolution": resolution,
        "channel_width": channel_width,
        "channels": channels,
        "time_zero": time_zero,
        "counts": counts,
        "background": background,
        "sigmas": sigmas,
        "seed": seed,
    }
    truth = Truth.read(keyword_section(keywords, "simulate()"))
    return next(truth.draw(1)) if noise else Spectrum(truth.expected, truth.channel_width, "expected")
