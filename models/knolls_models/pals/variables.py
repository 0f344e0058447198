"""The model's free nonlinear parameters as the solver's variables, and its functions of them."""

from collections.abc import Callable, Iterator

import numpy as np

from knolls_models.pals.lineshape import FWHM_PER_WIDTH, Curves, Shape
from knolls_models.pals.model import Layout, Model, Window
from knolls_solver.problem import Mask, Matrix, Vector
from knolls_solver.separable import Basis

_Derivative = Callable[[Curves, Vector], Matrix]


class Variables:
    """The free nonlinear parameters as the solver sees them: each starts at 1, and a change of 1 is large.

    They are linear in the logarithms of lifetimes and widths, which so stay positive, and in the squares of
    the sigmas, in which the model has a slope at 0.
    """

    def __init__(self, model: Model, window: Window) -> None:
        self._at = at = Layout.of(model)
        self._window, self._bins = window, np.diff(window.edges)
        self._shape = shape = model.shape(window.channel_width)
        self.free: Mask = np.array([not term.fixed for term in model.terms()])
        zero = model.time_zero.value
        logs = np.log(shape.lifetimes)
        self._origin = np.concatenate(
            [logs, shape.variances, [zero], np.log(shape.widths), shape.centres - zero]
        )
        width, span = shape.widths @ shape.weights, window.edges[-1] - window.edges[0]
        units = np.full(len(self._origin), FWHM_PER_WIDTH * width)
        units[at.lifetimes], units[at.sigmas], units[at.fwhm] = 1, shape.lifetimes**2 / 4, 1
        self._units = units[self.free]
        self._parts = list(_free_parts(at, self.free.tolist()))
        self._broadening = bool(self.free[at.sigmas].any())

        # Outside these limits a term is no longer told from a spike, or from the background.
        lower, upper = np.full(len(units), -np.inf), np.full(len(units), np.inf)
        lower[at.lifetimes], upper[at.lifetimes] = np.log(width / 100), np.log(10 * span)
        lower[at.fwhm], upper[at.fwhm] = np.log(width / 100), np.log(max(span, 10 * width))
        lower[at.sigmas] = 0
        self.lower = np.minimum(1 + (lower - self._origin)[self.free] / self._units, 1)
        self.upper = np.maximum(1 + (upper - self._origin)[self.free] / self._units, 1)

    def basis(self, point: Vector) -> Basis:
        at, inner = self._at, self._inner(point)
        centres = inner[at.time_zero] + inner[at.shifts]
        shape = Shape(
            np.exp(inner[at.lifetimes]),
            inner[at.sigmas],
            centres,
            np.exp(inner[at.fwhm]),
            self._shape.weights,
        )
        curves = Curves(self._window.edges, shape)

        def slopes(linear: Vector) -> Matrix:
            rows: Matrix = np.empty((len(self._units), len(self._bins)))
            for derivative, free, place in self._parts:
                np.multiply(derivative(curves, linear[:-1])[free], self._units[place, None], out=rows[place])
            return rows

        return Basis(np.concatenate([curves.values, self._bins[None]]), slopes)

    def natural(self, point: Vector) -> tuple[Vector, Vector]:
        """All the terms in their own units, and the derivative of each free one by its variable."""
        at, ns, inner = self._at, self._window.channel_width, self._inner(point)
        terms, slopes = inner.copy(), np.ones(len(inner))
        terms[at.lifetimes] = slopes[at.lifetimes] = np.exp(inner[at.lifetimes]) * ns
        terms[at.fwhm] = slopes[at.fwhm] = np.exp(inner[at.fwhm]) * ns * FWHM_PER_WIDTH
        terms[at.shifts], slopes[at.shifts] = inner[at.shifts] * ns, ns
        terms[at.sigmas] = np.sqrt(inner[at.sigmas]) * ns
        slopes[at.sigmas] = ns**2 / (2 * np.where(terms[at.sigmas] > 0, terms[at.sigmas], np.nan))
        return terms, slopes[self.free] * self._units

    def _inner(self, point: Vector) -> Vector:
        inner: Vector = self._origin.copy()
        inner[self.free] += (point - 1) * self._units
        if self._broadening:
            variances = inner[self._at.sigmas]
            variances[variances < 1e-12 * self._shape.lifetimes**2] = 0
        return inner


def _free_parts(at: Layout, free: list[bool]) -> Iterator[tuple[_Derivative, slice | list[bool], slice]]:
    """For each kind of term with a free one: its derivative, which are free, and their places among those."""
    kinds: list[tuple[slice, _Derivative]] = [
        (at.lifetimes, Curves.by_log_lifetime),
        (at.sigmas, Curves.by_variance),
        (slice(at.time_zero, at.time_zero + 1), lambda curves, areas: curves.by_time_zero(areas)[None]),
        (at.fwhm, Curves.by_log_width),
        (at.shifts, Curves.by_centre),
    ]
    place = 0
    for part, derivative in kinds:
        if count := sum(free[part]):
            yield derivative, slice(None) if all(free[part]) else free[part], slice(place, place + count)
            place += count
