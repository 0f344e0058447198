"""The model's free nonlinear parameters as the solver's variables, and its functions of them."""

import numpy as np

from knolls_models.pals.lineshape import FWHM_PER_WIDTH, Curves, Shape
from knolls_models.pals.model import Layout, Model, Window
from knolls_solver.problem import Mask, Matrix, Vector
from knolls_solver.separable import Basis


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

        # Outside these limits a term is no longer told from a spike, or from the background.
        lower, upper = np.full(len(units), -np.inf), np.full(len(units), np.inf)
        lower[at.lifetimes], upper[at.lifetimes] = np.log(width / 100), np.log(100 * span)
        lower[at.fwhm], upper[at.fwhm] = np.log(width / 100), np.log(max(span, 10 * width))
        lower[at.sigmas] = 0
        self.lower = np.minimum(1 + (lower - self._origin)[self.free] / self._units, 1)
        self.upper = np.maximum(1 + (upper - self._origin)[self.free] / self._units, 1)

    def basis(self, point: Vector) -> Basis:
        at, free, inner = self._at, self.free, self._inner(point)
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
            areas = linear[:-1]
            rows = [curves.by_log_lifetime(areas)[free[at.lifetimes]]]
            if free[at.time_zero :].any() or free[at.sigmas].any():
                for part, derivative in (
                    (at.sigmas, curves.by_variance),
                    (slice(at.time_zero, at.time_zero + 1), lambda a: curves.by_time_zero(a)[None]),
                    (at.fwhm, curves.by_log_width),
                    (at.shifts, curves.by_centre),
                ):
                    if free[part].any():
                        rows.append(derivative(areas)[free[part]])
            return np.concatenate(rows) * self._units[:, None]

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
        variances = inner[self._at.sigmas]
        variances[variances < 1e-12 * self._shape.lifetimes**2] = 0
        return inner
