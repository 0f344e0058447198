"""A band model as users state it. Whatever is left at None is taken from defaults, or from the spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

QUANTITIES = ("centre", "height", "fwhm", "shape", "ratio")
SCALES = ("transmittance", "absorbance")

Interval = tuple[float, float]


@dataclass(frozen=True)
class Parameter:
    """A start value, with bounds or fixed."""

    value: float | None = None
    min: float | None = None
    max: float | None = None
    fixed: bool | None = None

    @classmethod
    def of(cls, given: "Parameter | float | None") -> "Parameter":
        return given if isinstance(given, Parameter) else cls(None if given is None else float(given))

    def over(self, default: "Parameter") -> "Parameter":
        """With the default's fields wherever its own are None."""
        pairs = zip(vars(self).values(), vars(default).values(), strict=True)
        return Parameter(*(other if own is None else own for own, other in pairs))


@dataclass(frozen=True)
class Band:
    """The height is in absorbance for an infrared spectrum. The shape runs from 0 (Gauss) to 1 (Cauchy)."""

    centre: Parameter | float | None = None
    height: Parameter | float | None = None
    fwhm: Parameter | float | None = None
    shape: Parameter | float | None = None
    ratio: Parameter | float | None = None
    """x4 / x3 of a sum band. It is fixed unless it says otherwise."""
    profile: str | None = None
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class Slit:
    """A triangle of full `width` at half height, or an odd number of `ordinates` from high x to low."""

    width: float | None = None
    ordinates: Sequence[float] = ()
    spacing: float | None = None
    """Between ordinates; by default that of the data."""


@dataclass(frozen=True, kw_only=True)
class BandModel:
    """What to fit to a spectrum."""

    bands: Sequence[Band] = ()
    count: int | None = None
    """The number of bands in all; those beyond `bands` are found. With neither, the spectrum decides."""
    every: Band = field(default_factory=Band)
    """Defaults for every band, given or found."""
    baseline: int | str = "auto"
    """A degree, or auto, none, constant, linear, quadratic, cubic, wings, power-law or planck."""
    coefficients: Sequence[Parameter | float | None] = ()
    """The baseline's. A polynomial's variable runs from -1 to 1 over `span`."""
    span: Interval | None = None
    """What the coefficients refer to; by default the fitted points' ends."""
    ranges: Sequence[Interval] = ()
    masks: Sequence[Interval] = ()
    scale: str | None = None
    """Where the squares are summed: transmittance or absorbance. By default, as the spectrum was recorded."""
    slit: Slit | None = None
    same: Sequence[str] = ()
    """Quantities that all bands share, such as "fwhm"."""
    constraints: Sequence[str] = ()
    """Linear ties, such as "b2.centre - b1.centre = 89"."""
    area_ratios: Sequence[str] = ()
    """Such as "b1 / (b2 + b3)"."""
    subspace: int | None = None
    """The bands in the moving subspace; 0 for none. By default it is used for long spectra."""
    robust: str | Mapping[str, Any] | None = None
    """A robust method's name, or a mapping with the `method` and its options."""
