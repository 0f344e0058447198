"""One cycle of iterations: the model's least-squares fit to counts with given variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knolls_models.pals.lineshape import FWHM_PER_WIDTH, Curves, Shape
from knolls_models.pals.settings import SHARP, Components, Resolution, Value, values
from knolls_solver.problem import Constraint, Mask, Matrix, Problem, Settings, Vector
from knolls_solver.separable import Basis, Projection
from knolls_solver.solver import Solver, run

FINE = Settings(max_evaluations=1000, tolerance=1e-4)
"""Errors are printed with two digits, so a ten-thousandth of one is below the last digit of its value."""
ROUGH = Settings(max_evaluations=1000, tolerance=0.03)
"""For a cycle that only gives the next its weights and its start."""
_NO_MINIMUM = "No minimum was reached. Fix a term, use fewer, or try other starts (--starts)."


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


class _Variables:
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


@dataclass(frozen=True, eq=False)
class Cycle:
    model: Model
    areas: Vector
    background: float
    calculated: Vector
    chi2: float
    converged: bool
    message: str
    evaluations: int
    _variables: _Variables
    _projection: Projection
    _point: Vector

    @property
    def dof(self) -> int:
        return len(self.calculated) - len(self._point) - self._projection.freedom

    @property
    def intensities(self) -> Vector:
        return np.asarray(100 * self.areas / (self.areas.sum() or np.nan))

    @property
    def physical(self) -> bool:
        return bool((self.intensities > -1e-9).all() and self.areas.sum() > 0)

    def covariance(self) -> Matrix:
        """Of all parameters, in the order of `Layout`: 0 for a fixed one and NaN for an undetermined one."""
        linear = np.ones(len(self.areas) + 1)
        moving = np.append(self._variables.free, linear > 0)
        slopes = np.append(self._variables.natural(self._point)[1], linear)
        matrix = np.zeros((len(moving), len(moving)))
        matrix[np.ix_(moving, moving)] = self._projection.covariance(self._point).matrix * np.outer(
            slopes, slopes
        )
        return matrix


def fit_cycle(window: Window, variances: Vector, model: Model, effort: Settings = FINE) -> Cycle:
    model = _parted(model)
    variables = _Variables(model, window)
    point = np.ones(len(variables.lower))
    problem = Problem(point, window.counts, np.sqrt(variances), variables.lower, variables.upper)
    projection = Projection(
        problem, variables.basis, len(model.components.lifetimes) + 1, _constraints(model)
    )
    solution = run(Solver(projection.problem, effort), projection.evaluate)
    point, converged = solution.values, solution.converged
    message = solution.message if converged else _NO_MINIMUM
    terms = variables.natural(point)[0]
    at, limited = Layout.of(model), np.zeros(len(terms), bool)
    limited[variables.free] = (point <= variables.lower) | (point >= variables.upper)
    for part, name, remedy in ((at.lifetimes, "lifetime", "components"), (at.fwhm, "FWHM", "Gaussians")):
        for value in terms[part][limited[part]]:
            converged = False
            message = f"A {name} ran away to {value:.3g} ns. Fix it, start elsewhere, or use fewer {remedy}."
    linear = projection.linear(point)
    return Cycle(
        model.at(terms.tolist()),
        linear[:-1],
        float(linear[-1]) if model.background is None else model.background,
        solution.calculated,
        solution.chi2,
        converged,
        message,
        solution.evaluations,
        variables,
        projection,
        point,
    )


def _constraints(model: Model) -> list[Constraint]:
    count = len(model.components.lifetimes)
    constraints = [Constraint(np.append(row, 0), 0.0, "intensities") for row in model.components.ties()]
    if model.background is not None:
        constraints.append(Constraint(np.append(np.zeros(count), 1), model.background, "background"))
    if model.area:
        constraints.append(
            Constraint(np.append(np.ones(count), model.area.channels), model.area.counts, "area")
        )
    return constraints


def _parted(model: Model) -> Model:
    """Move free lifetimes off others that start at the same value, from where no step would part them."""
    lifetimes = list(model.components.lifetimes)
    for k in reversed(range(len(lifetimes))):
        while not lifetimes[k].fixed and values(lifetimes).count(lifetimes[k].value) > 1:
            lifetimes[k] = Value(1.2 * lifetimes[k].value)
    return model._replace(components=model.components._replace(lifetimes=tuple(lifetimes)))
