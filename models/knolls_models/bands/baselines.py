"""Baselines and continua. Under an infrared spectrum they add to the absorbance."""

from dataclasses import dataclass

import numpy as np

from knolls_models.continua import Continuum, planck_continuum, power_law_continuum
from knolls_models.errors import InputError
from knolls_solver.problem import Matrix, Vector

MAX_DEGREE = 12
DEGREES = {"none": -1, "constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
KINDS = ("auto", *DEGREES, "wings", "power-law", "planck")


@dataclass(frozen=True)
class Baseline:
    """`low` and `high` are the ends of the span that the coefficients refer to."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def kind(self) -> int | str:
        """What a model calls it."""
        raise NotImplementedError

    @property
    def names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return np.full(len(self.names), -np.inf), np.full(len(self.names), np.inf)

    def curve(self, x: Vector, coefficients: Vector) -> tuple[Vector, Matrix]:
        """Its values, and a row of derivatives for each coefficient."""
        raise NotImplementedError

    def start(self, x: Vector, y: Vector, weights: Vector) -> Vector:
        """Coefficients that bring it near y."""
        raise NotImplementedError


@dataclass(frozen=True)
class Polynomial(Baseline):
    """In t, which runs from -1 at `low` to 1 at `high`. A degree of -1 is no baseline."""

    degree: int

    @property
    def kind(self) -> int | str:
        return self.degree if self.degree >= 0 else "none"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"c{k}" for k in range(self.degree + 1))

    def curve(self, x: Vector, coefficients: Vector) -> tuple[Vector, Matrix]:
        t = (x - self.middle) / ((self.high - self.low) / 2 or 1)
        powers = np.vander(t, self.degree + 1, increasing=True).T.astype(float)
        return coefficients @ powers, powers

    def start(self, x: Vector, y: Vector, weights: Vector) -> Vector:
        powers = self.curve(x, np.zeros(self.degree + 1))[1]
        return np.asarray(np.linalg.lstsq((powers * weights).T, y * weights)[0], dtype=float)


@dataclass(frozen=True)
class Wings(Baseline):
    """A line, and at each end the foot of a band beyond it: a height there, that decays over a length."""

    @property
    def kind(self) -> int | str:
        return "wings"

    @property
    def names(self) -> tuple[str, ...]:
        return "c0", "c1", "low_height", "low_length", "high_height", "high_length"

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        span = self.high - self.low
        return (
            np.array([-np.inf, -np.inf, 0, span / 100, 0, span / 100]),
            np.array([np.inf, np.inf, np.inf, span / 4, np.inf, span / 4]),
        )

    def curve(self, x: Vector, coefficients: Vector) -> tuple[Vector, Matrix]:
        values, powers = Polynomial(self.low, self.high, 1).curve(x, coefficients[:2])
        slopes = [*powers]
        for distance, (height, length) in zip(
            (x - self.low, self.high - x), coefficients[2:].reshape(2, 2), strict=True
        ):
            decay = np.exp(np.clip(-distance / length, -200, 200))
            values = values + height * decay
            slopes += [decay, height * decay * distance / length**2]
        return values, np.array(slopes)

    def start(self, x: Vector, y: Vector, weights: Vector) -> Vector:
        coefficients: Vector = np.array([0, 0, 0, 1, 0, 1]) * (self.high - self.low) / 15
        linear = [0, 1, 2, 4]
        design = self.curve(x, coefficients)[1][linear]
        coefficients[linear] = np.linalg.lstsq((design * weights).T, y * weights)[0]
        return coefficients


@dataclass(frozen=True)
class Physical(Baseline):
    """A power law about the middle, or a black body for wavelengths in nm."""

    law: str

    @property
    def kind(self) -> int | str:
        return self.law

    @property
    def names(self) -> tuple[str, ...]:
        return self._continuum.names

    def curve(self, x: Vector, coefficients: Vector) -> tuple[Vector, Matrix]:
        values, jacobian = self._continuum.evaluate(x, coefficients)
        return values, jacobian.T

    def start(self, x: Vector, y: Vector, weights: Vector) -> Vector:
        return self._continuum.start(x, y)

    @property
    def _continuum(self) -> Continuum:
        return planck_continuum() if self.law == "planck" else power_law_continuum(self.middle)


def baseline_of(kind: int | str, low: float, high: float) -> Baseline:
    """For a model's `baseline`; "auto" begins as a straight line."""
    if kind in ("power-law", "planck"):
        if low <= 0:
            raise InputError(f"a {kind} continuum needs x above 0, and x begins at {low:g}. Give a range.")
        return Physical(low, high, str(kind))
    if kind == "wings":
        return Wings(low, high)
    degree = (DEGREES | {"auto": 1}).get(kind) if isinstance(kind, str) else kind
    if degree is None or not (0 <= degree <= MAX_DEGREE or kind == "none"):
        remedy = f"Use a degree from 0 to {MAX_DEGREE}, or one of {', '.join(KINDS)}."
        raise InputError(f'the baseline "{kind}" is not known. {remedy}')
    return Polynomial(low, high, degree)
