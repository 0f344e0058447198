"""What a band fit returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from knolls_models.bands.misfit import Misfit
from knolls_models.bands.model import BandModel
from knolls_solver.problem import Indices, Matrix, Vector
from knolls_solver.robust.peeling import Layer

FLAGS = {
    "vanished": "cannot be told from no band at all",
    "outside": "has its centre at or beyond the end of the range",
    "unresolved": "cannot be told from its neighbour",
    "loose": "has a height that trades off against the baseline or its own shape",
    "narrow": "is hardly wider than the spacing of the points",
    "wide": "is as wide as the range, so it stands in for the baseline",
    "bound": "is held by a bound",
    "undetermined": "has parameters that the points do not determine",
}


class Quantity(NamedTuple):
    value: float
    error: float
    """The standard error: 0 if fixed, NaN if undetermined."""


@dataclass(frozen=True, kw_only=True)
class FittedBand:
    name: str
    profile: str
    centre: Quantity
    height: Quantity
    fwhm: Quantity
    shape: Quantity
    area: Quantity
    """Over all x, wings included."""
    fraction: Quantity
    """Its share of all the bands' area."""
    indices: Mapping[str, Quantity]
    """Pitha and Jones's x1 to x5, and its Cauchy and Gauss parts' widths, where the profile has them."""
    flags: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Curves:
    """A model's ordinates. The baseline and the bands are absorbances (or intensities) before any slit."""

    x: Vector
    envelope: Vector
    baseline: Vector
    components: Matrix
    """A row for each band."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BandFit:
    label: str
    converged: bool
    message: str
    scale: str
    """Where the squares were summed: transmittance, absorbance or intensity."""
    fs: float
    """The sum of squared residuals, each over its sigma if the spectrum has them."""
    dof: int
    evaluations: int
    bands: tuple[FittedBand, ...]
    baseline: Quantity
    """At the middle of the fitted points."""
    coefficients: Mapping[str, Quantity]
    area_ratios: Mapping[str, Quantity]
    misfit: Misfit
    points: Indices
    """The place in the spectrum of each point of `misfit`, counted from 0."""
    outliers: tuple[int, ...]
    """The spectrum's points that a robust fit rejected, counted from 0."""
    layers: Sequence[Layer]
    """The ordered subsets of a DLS fit, each with its size, width and density."""
    notes: tuple[str, ...]
    model: BandModel
    """With the fitted values as its starts."""
