"""Program XIII with errors: shapes, widths, areas and their ratios, through the whole covariance."""

import math
import re
from collections.abc import Sequence

import numpy as np

from knolls_models.bands.indices import indices
from knolls_models.bands.parameters import CENTRE, FWHM, HEIGHT, MIX, Parameters
from knolls_models.bands.profiles import Product, Profile
from knolls_models.bands.result import Quantity
from knolls_models.errors import InputError
from knolls_models.settings import suggestion
from knolls_solver.problem import Indices, Matrix, Vector


class Derived:
    """Quantities that follow from fitted parameters, with their covariance in the solver's order."""

    def __init__(self, parameters: Parameters, covariance: Matrix) -> None:
        self._parameters, self._covariance = parameters, covariance
        bands = parameters.bands
        self._first = bands.first
        self.bands: list[dict[str, Quantity]] = []
        self._area_slopes = np.zeros(len(covariance))
        for k, profile in enumerate(bands.profiles):
            at = np.arange(self._first[k], self._first[k + 1])
            row = bands.values[k].tolist()
            values = _quantities(profile, row)
            slopes = _slopes(profile, row, np.sqrt(covariance[at, at]))
            errors = [propagated(covariance, at, slope) for slope in slopes]
            self.bands.append(dict(zip(values, map(Quantity, values.values(), errors), strict=True)))
            self._area_slopes[at] = slopes[list(values).index("area")]
        self._areas = np.array([band["area"].value for band in self.bands])

    def area_ratio(self, above: Sequence[int], below: Sequence[int]) -> Quantity:
        """Of the summed areas of two groups of bands."""
        top, bottom = (np.bincount(group, minlength=len(self._areas)) for group in (above, below))
        if not (total := float(bottom @ self._areas)):
            return Quantity(math.nan, math.nan)
        ratio = float(top @ self._areas) / total
        shares = np.repeat((top - ratio * bottom) / total, np.diff(self._first))
        return Quantity(
            ratio,
            propagated(self._covariance, np.arange(len(shares)), shares * self._area_slopes[: len(shares)]),
        )

    def fractions(self) -> list[Quantity]:
        """Each band's share of the whole area."""
        size, total = self._first[-1], self._areas.sum()
        if not total:
            return [Quantity(math.nan, math.nan)] * len(self.bands)
        # A band that has vanished has no area to be unsure of, though its centre and width are undetermined.
        slopes = self._area_slopes[:size]
        weighted = np.where(
            np.outer(slopes, slopes) != 0, self._covariance[:size, :size] * np.outer(slopes, slopes), 0
        )
        areas = np.add.reduceat(np.add.reduceat(weighted, self._first[:-1]), self._first[:-1], axis=1)
        shares = self._areas / total
        variances = areas.diagonal() - 2 * shares * areas.sum(axis=1) + shares**2 * areas.sum()
        variances[variances < 1e-12 * areas.diagonal()] = 0
        return [
            Quantity(float(s), math.sqrt(v) / abs(float(total)))
            for s, v in zip(shares, variances, strict=True)
        ]

    def baseline(self, x: float) -> Quantity:
        form, values = self._parameters.baseline[:2]
        level, slopes = form.curve(np.array([x]), values)
        return Quantity(
            float(level[0]),
            propagated(self._covariance, self._first[-1] + np.arange(len(values)), slopes[:, 0]),
        )

    def coefficients(self) -> dict[str, Quantity]:
        form, values = self._parameters.baseline[:2]
        errors = np.sqrt(self._covariance.diagonal()[self._first[-1] :])
        return dict(zip(form.names, map(Quantity, values.tolist(), errors.tolist()), strict=True))


def propagated(covariance: Matrix, at: Indices, slopes: Vector) -> float:
    """The error of a quantity with these derivatives by the parameters `at`."""
    at, slopes = at[slopes != 0], slopes[slopes != 0]
    block = covariance[at[:, None], at]
    variance = float(slopes @ block @ slopes)
    # What a tie holds constant has no error, apart from rounding.
    return 0.0 if variance < 1e-12 * float(slopes**2 @ block.diagonal()) else math.sqrt(variance)


def ratio_groups(text: str, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The bands above and below the stroke of "a / (b + c)"."""
    sides = re.fullmatch(r"(\w+|\([\w+]+\))/(\w+|\([\w+]+\))", "".join(text.split()))
    if not sides:
        raise InputError(f'"{text}" is not an area ratio. Write it as "b1 / b2" or "b1 / (b1 + b2)".')
    above, below = (side.strip("()").split("+") for side in sides.groups())
    for name in above + below:
        if name not in names:
            raise InputError(
                f'in the area ratio "{text}", "{name}" is not a band. {suggestion(name, names, "bands")}'
            )
    return list(map(names.index, above)), list(map(names.index, below))


def _quantities(profile: Profile, row: Sequence[float]) -> dict[str, float]:
    centre, height, fwhm, mix, ratio = row
    area = height * fwhm / 2 * profile.area(mix, ratio)
    return {
        "centre": centre,
        "height": height,
        "fwhm": fwhm,
        "shape": profile.shape(mix),
        "area": area,
    } | indices(profile, row)


def _slopes(profile: Profile, row: list[float], errors: Vector) -> Matrix:
    """The derivative of each quantity by each of the band's parameters.

    A product band's shape and area have infinite slopes at the pure forms, where a linear error means
    nothing. They get the secant over one standard error of the mix, which elsewhere is the derivative.
    """
    columns = []
    for j, error in enumerate(errors.tolist()):
        step = 1e-5 * ({CENTRE: row[FWHM], HEIGHT: abs(row[HEIGHT]) or 1, MIX: 1}.get(j) or row[j])
        step = max(step, error) if j == MIX and isinstance(profile, Product) else step
        low, high = row[j] - step, row[j] + step
        if j == MIX and profile.name != "sum":
            low, high = max(low, 0), min(high, 1)
        ends = [list(_quantities(profile, [*row[:j], end, *row[j + 1 :]]).values()) for end in (low, high)]
        columns.append(np.diff(ends, axis=0)[0] / (high - low))
    return np.array(columns).T
