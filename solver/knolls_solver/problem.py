"""What a fit is given, and what passes between the solver and whoever evaluates the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


class ProblemError(ValueError):
    """The problem makes no sense as it is posed."""


class ModelError(ValueError):
    """The model cannot be evaluated at the start, so there is nothing to fit from."""


class Constraint(NamedTuple):
    """`coefficients @ parameters == target`."""

    coefficients: Vector
    target: float
    label: str = ""


class Prior(NamedTuple):
    """A predicate observation: the parameter at `position` is observed as `value +- sigma`."""

    position: int
    value: float
    sigma: float


@dataclass(frozen=True)
class Problem:
    """Minimise the sum of ((observed - calculated) / sigma)^2 over the included data."""

    start: Vector
    observed: Vector
    sigma: Vector | None = None
    lower: Vector | None = None
    upper: Vector | None = None
    fixed: Mask | None = None
    steps: Vector | None = None
    """Absolute difference steps; NaN leaves a step to the solver."""
    constraints: Sequence[Constraint] = ()
    priors: Sequence[Prior] = ()
    included: Mask | None = None
    """The data that count. The model may return NaN for the others."""
    analytic: bool = False
    """Whether the model gives its own Jacobian when asked."""
    quantize: Callable[[Vector], Vector] | None = None
    """Maps a point to the one that the model really sees, as when a template field rounds it."""
    names: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    """A label for each datum, used in messages."""


@dataclass(frozen=True)
class Settings:
    """How far a search may go."""

    max_evaluations: int | None = None
    max_iterations: int | None = None
    """Cycles of a Jacobian and a step. The last point still gets its Jacobian."""
    tolerance: float = 1e-7
    """A fit has converged when the step that is left is under this share of the errors."""


class Request(NamedTuple):
    """One evaluation that the solver wants: of all parameters, the fixed ones too."""

    point: Vector
    jacobian: bool = False


class Evaluation(NamedTuple):
    """The answer to a request. Rows that failed are NaN, and `error` holds the model's own words."""

    values: Vector
    jacobian: Matrix | None = None
    """d(calculated) / d(parameter), unweighted, with a column for every parameter."""
    error: str = ""
