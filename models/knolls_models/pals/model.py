"""The parameters of the model, and the channels to which it is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knolls_models.pals.lineshape import FWHM_PER_WIDTH, Shape
from knolls_models.pals.settings import SHARP, Components, Resolution, Value, values
from knolls_solver.problem import Vector


class Window(NamedTuple):
    """The counts that are fitted, and the channel times between them."""

    edges: Vector
    counts: Vector
    channel_width: float


class Area(NamedTuple):
    """The components' whole areas, plus the background in so many channels, equal `counts`."""

    channels: int
    counts: float


class Model(NamedTuple):
    """The parameters of a cycle, at its start or at its end."""

    components: Components
    resolution: Resolution
    time_zero: Value
    background: float | None = None
    """Counts a channel, where they are fixed."""
    area: Area | None = None

    def terms(self) -> list[Value]:
        """The nonlinear parameters, in the order of `Layout`."""
        components, resolution = self.components, self.resolution
        return [
            *components.lifetimes,
            *components.sigmas,
            self.time_zero,
            *resolution.fwhm,
            *resolution.shifts,
        ]

    def at(self, numbers: Sequence[float]) -> "Model":
        """This model with other values of its free `terms`."""
        terms = tuple(t if t.fixed else Value(n) for t, n in zip(self.terms(), numbers, strict=True))
        at = Layout.of(self)
        return self._replace(
            components=self.components._replace(lifetimes=terms[at.lifetimes], sigmas=terms[at.sigmas]),
            resolution=self.resolution._replace(fwhm=terms[at.fwhm], shifts=terms[at.shifts]),
            time_zero=terms[at.time_zero],
        )

    def shape(self, channel_width: float) -> Shape:
        sigmas = np.array([np.nan if sigma == SHARP else sigma.value for sigma in self.components.sigmas])
        return Shape(
            np.array(values(self.components.lifetimes)) / channel_width,
            (sigmas / channel_width) ** 2,
            np.array(values(self.resolution.shifts)) / channel_width + self.time_zero.value,
            np.array(values(self.resolution.fwhm)) / (channel_width * FWHM_PER_WIDTH),
            np.array(self.resolution.intensities) / sum(self.resolution.intensities),
        )


class Layout(NamedTuple):
    """Where each parameter stands among them all: the nonlinear ones, the areas, and last the background."""

    lifetimes: slice
    sigmas: slice
    time_zero: int
    fwhm: slice
    shifts: slice
    areas: slice

    @classmethod
    def of(cls, model: Model) -> "Layout":
        k, g = len(model.components.lifetimes), len(model.resolution.fwhm)
        end = 2 * k + 1 + 2 * g
        return cls(
            slice(k),
            slice(k, 2 * k),
            2 * k,
            slice(2 * k + 1, end - g),
            slice(end - g, end),
            slice(end, end + k),
        )
