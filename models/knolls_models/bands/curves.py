"""The envelope of many bands over a baseline, with its analytic Jacobian."""

from collections.abc import Iterator

import numpy as np

from knolls_models.bands.parameters import Bands, Parameters
from knolls_models.bands.profiles import Profile
from knolls_models.bands.target import Target
from knolls_solver.problem import Evaluation, Indices, Matrix, Request, Vector

_CHUNK = 2**13
"""The numbers worked on at once, few enough to stay in the processor's cache."""


class Envelope:
    """The model that the solver evaluates. `held` is the absorbance, at the nodes, of whatever stays put."""

    def __init__(self, target: Target, parameters: Parameters, held: Vector | float = 0.0) -> None:
        self._target, self._parameters, self._held = target, parameters, held
        self._chunks = list(_chunks(parameters.bands, len(target.nodes)))
        self._first = parameters.bands.first

    def __call__(self, request: Request) -> Evaluation:
        bands, baseline = self._parameters.at(request.point)
        x = self._target.nodes
        with np.errstate(all="ignore"):
            total, by_coefficient = baseline.form.curve(x, baseline.values)
            total = total + self._held
            slopes = np.empty((len(request.point), len(x))) if request.jacobian else None
            for profile, rows in self._chunks:
                centre, height, fwhm, mix, ratio = bands.values[rows].T[..., None]
                z = (x - centre) * (2 / fwhm)
                curve = profile.curve(z, mix, ratio, request.jacobian)
                total += height[:, 0] @ curve.values
                if slopes is not None:
                    by_centre = curve.slopes[0] * (-2 * height / fwhm)
                    columns = (
                        by_centre,
                        curve.values,
                        by_centre * z * 0.5,
                        *(height * s for s in curve.slopes[1:]),
                    )
                    for k, column in enumerate(columns):
                        slopes[self._first[rows] + k] = column
            if slopes is not None:
                slopes[self._first[-1] :] = by_coefficient
            values, slopes = self._target.respond(total, slopes)
        return Evaluation(values, None if slopes is None else slopes.T)


def calculated(target: Target, parameters: Parameters, held: Vector | float = 0.0) -> Vector:
    return Envelope(target, parameters, held)(Request(parameters.vector())).values


def components(bands: Bands, x: Vector) -> Matrix:
    """Each band's absorbance, as a row."""
    result = np.empty((len(bands), len(x)))
    for rows, curves in _curves(bands, x):
        result[rows] = curves
    return result


def absorbance(bands: Bands, x: Vector) -> Vector:
    """Of all the bands together."""
    return sum((curves.sum(axis=0) for _, curves in _curves(bands, x)), np.zeros(len(x)))


def _curves(bands: Bands, x: Vector) -> Iterator[tuple[Indices, Matrix]]:
    for profile, rows in _chunks(bands, len(x)):
        centre, height, fwhm, mix, ratio = bands.values[rows].T[..., None]
        yield rows, height * profile.curve((x - centre) * (2 / fwhm), mix, ratio, False).values


def _chunks(bands: Bands, points: int) -> Iterator[tuple[Profile, Indices]]:
    size = max(_CHUNK // max(points, 1), 1)
    for profile in dict.fromkeys(bands.profiles):
        rows = np.flatnonzero([own is profile for own in bands.profiles])
        for start in range(0, len(rows), size):
            yield profile, rows[start : start + size]
