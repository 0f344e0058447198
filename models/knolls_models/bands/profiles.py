"""Band profiles of unit height and unit half-width, as functions of z = 2 (x - centre) / fwhm.

Every profile is fitted by centre, height and fwhm, so that these can be fixed, bounded and tied. Those
between Gauss and Cauchy add a `mix` from 0 to 1, chosen so that its derivative vanishes at neither end.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knolls_solver.problem import Matrix

LN2 = math.log(2)
GAUSS_AREA = math.sqrt(math.pi / LN2)

Complex = NDArray[np.inexact[Any]]


class Curve(NamedTuple):
    """A profile's values, a row for each band, and on request their derivatives by z, mix and ratio."""

    values: Matrix
    slopes: tuple[Matrix, ...] = ()


class Profile:
    """`size` counts its parameters among centre, height, fwhm, mix and ratio."""

    name: str
    size = 4

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        """`mix` and `ratio` are columns, with a row for each row of `z`."""
        raise NotImplementedError

    def area(self, mix: float, ratio: float) -> float:
        """The integral over z."""
        raise NotImplementedError

    def shape(self, mix: float) -> float:
        """The shape ratio that users see: 1 for Cauchy, 0 for Gauss."""
        return mix

    def mix(self, shape: float) -> float:
        return shape


class Cauchy(Profile):
    name, size = "cauchy", 3

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        values = 1 / (1 + z * z)
        return Curve(values, (-2 * z * values * values,) if slopes else ())

    def area(self, mix: float, ratio: float) -> float:
        return math.pi

    def shape(self, mix: float) -> float:
        return 1.0


class Gauss(Profile):
    name, size = "gauss", 3

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        values = _decay(LN2 * z * z)
        return Curve(values, (-2 * LN2 * z * values,) if slopes else ())

    def area(self, mix: float, ratio: float) -> float:
        return GAUSS_AREA

    def shape(self, mix: float) -> float:
        return 0.0


class PseudoVoigt(Profile):
    """Cauchy and Gauss curves of one width; the mix is the Cauchy share of the height."""

    name = "pseudo-voigt"

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        square = z * z
        cauchy, gauss = 1 / (1 + square), _decay(LN2 * square)
        excess = cauchy - gauss
        values = gauss + mix * excess
        if not slopes:
            return Curve(values)
        return Curve(values, (z * (-2 * mix * cauchy * cauchy - 2 * LN2 * (1 - mix) * gauss), excess))

    def area(self, mix: float, ratio: float) -> float:
        return mix * math.pi + (1 - mix) * GAUSS_AREA


class Product(Profile):
    """exp(-g z^2) / (1 + c z^2), with (1 + c) exp(g) = 2.

    Pitha and Jones's indices are x3 = 2 sqrt(c) / fwhm and x4 = 2 sqrt(g) / fwhm. Both are stationary at
    zero, and at a given width so is c itself. The mix is c^2, which is not.
    """

    name = "product"

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        c = np.sqrt(np.clip(mix, 0, 1))
        g = LN2 - np.log1p(c)
        square = z * z
        cauchy = 1 / (1 + c * square)
        values = cauchy * _decay(g * square)
        if not slopes:
            return Curve(values)
        by_mix = values * cauchy * square * (square - 1) * (0.5 / (1 + c))
        return Curve(values, (z * values * (-2 * g - 2 * c * cauchy), by_mix))

    def area(self, mix: float, ratio: float) -> float:
        from scipy.special import erfcx

        x3, x4 = self.rates(mix)
        return math.pi / x3 * float(erfcx(x4 / x3)) if x3 else GAUSS_AREA

    def shape(self, mix: float) -> float:
        x3, x4 = self.rates(mix)
        return x3 / (x3 + x4)

    def mix(self, shape: float) -> float:
        if not 0 < shape < 1:
            return float(shape >= 1)
        k = (1 / shape - 1) ** 2
        return _root(lambda c: (LN2 - math.log1p(c) - k * c, -1 / (1 + c) - k), 0, 1) ** 2

    @staticmethod
    def rates(mix: float) -> tuple[float, float]:
        """x3 and x4 at an fwhm of 2."""
        c = math.sqrt(min(max(mix, 0), 1))
        return math.sqrt(c), math.sqrt(max(LN2 - math.log1p(c), 0))


class Sum(Profile):
    """f / (1 + b z^2) + (1 - f) exp(-k^2 b z^2), where k = x4 / x3 is the ratio and b sets the half-width.

    The mix is the Cauchy share of the area, and f its share of the height.
    """

    name, size = "sum", 5

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        f, b = np.array([self.parts(s, k) for s, k in zip(mix.flat, ratio.flat, strict=True)]).T[..., None]
        u = b * z * z
        cauchy, gauss = 1 / (1 + u), _decay(ratio**2 * u)
        values = gauss + f * (cauchy - gauss)
        if not slopes:
            return Curve(values)

        def partials(u: Matrix, cauchy: Matrix, gauss: Matrix) -> tuple[Matrix, Matrix, Matrix]:
            by_u = -f * cauchy * cauchy - (1 - f) * ratio**2 * gauss
            return by_u, cauchy - gauss, -2 * ratio * (1 - f) * u * gauss

        by_u, by_f, by_k = partials(u, cauchy, gauss)
        # b follows f and k so that the value at z = 1 stays one half.
        half_u, half_f, half_k = partials(b, 1 / (1 + b), np.exp(-(ratio**2) * b))
        by_b = by_u * z * z
        by_f = by_f - by_b * (half_f / half_u)
        by_k = by_k - by_b * (half_k / half_u)
        scale = math.sqrt(math.pi) / (mix + (1 - mix) * ratio * math.sqrt(math.pi)) ** 2
        return Curve(
            values, (2 * b * z * by_u, by_f * (scale * ratio), by_k - by_f * (scale * mix * (1 - mix)))
        )

    def area(self, mix: float, ratio: float) -> float:
        f, b = self.parts(mix, ratio)
        return (f * math.pi + (1 - f) * math.sqrt(math.pi) / ratio) / math.sqrt(b)

    @staticmethod
    def parts(mix: float, ratio: float) -> tuple[float, float]:
        """f and b."""
        f = mix / ((mix + (1 - mix) * ratio * math.sqrt(math.pi)) or 1e-12)
        return f, half_point(f, ratio)


class Voigt(Profile):
    """A Cauchy curve convolved with a Gauss curve; the mix is the Cauchy width over the whole width."""

    name = "voigt"

    def curve(self, z: Matrix, mix: Matrix, ratio: Matrix, slopes: bool) -> Curve:
        mix = np.clip(mix, 0, 1)
        variance, drift = _voigt_variance(mix)
        k, k1, k2 = _voigt(z + 1j * mix, variance)
        top, top1, top2 = _voigt(1j * mix, variance)
        values = k.real / top.real
        if not slopes:
            return Curve(values)
        by_mix = drift * k2.real / 2 - k1.imag - values * (drift * top2.real / 2 - top1.imag)
        return Curve(values, (k1.real / top.real, by_mix / top.real))

    def area(self, mix: float, ratio: float) -> float:
        return self.parts(mix)[0]

    @staticmethod
    @lru_cache(maxsize=16)
    def parts(mix: float) -> tuple[float, float]:
        """The area, and the Gauss width over the whole width."""
        width = np.clip([[mix]], 0, 1)
        variance = _voigt_variance(width)[0]
        return math.pi / _voigt(1j * width, variance)[0].real.item(), math.sqrt(2 * LN2 * variance.item())


PROFILES: dict[str, Profile] = {
    profile.name: profile for profile in (PseudoVoigt(), Voigt(), Product(), Sum(), Cauchy(), Gauss())
}
ALIASES = {"lorentz": "cauchy", "lorentzian": "cauchy", "gaussian": "gauss", "pseudovoigt": "pseudo-voigt"}


def half_point(f: float, ratio: float) -> float:
    """The least b at which f / (1 + b) + (1 - f) exp(-ratio^2 b) is one half; there may be more."""

    def above_half(b: float) -> tuple[float, float]:
        cauchy, gauss = f / (1 + b), (1 - f) * math.exp(-(ratio**2) * b)
        return cauchy + gauss - 0.5, -cauchy / (1 + b) - ratio**2 * gauss

    low = 0.4 / (abs(f) + abs(1 - f) * ratio**2)
    while above_half(1.5 * low)[0] > 0:
        low *= 1.5
    return _root(above_half, low, 1.5 * low)


def _decay(exponent: Matrix) -> Matrix:
    """exp(-exponent), kept clear of subnormal numbers, which slow all arithmetic on them a hundredfold."""
    return np.exp(-np.minimum(exponent, 200.0))


def _root(function: Callable[[float], tuple[float, float]], low: float, high: float) -> float:
    """Where a function that gives its value and slope falls through zero: Newton, kept in the bracket."""
    x = (low + high) / 2
    for _ in range(200):
        value, slope = function(x)
        low, high = (x, high) if value > 0 else (low, x)
        newton = x - value / slope if slope else math.inf
        if abs(newton - x) <= 1e-14 * x:
            return newton
        x = newton if low < newton < high else (low + high) / 2
    return x


def _voigt(zeta: Complex, variance: Matrix) -> tuple[Complex, Complex, Complex]:
    """K = sqrt(pi / 2v) w(zeta / sqrt(2v)) and two derivatives by zeta; dK/dv is half the second.

    Far from the centre, and so everywhere as v goes to 0, the recurrences cancel and the series takes over.
    """
    from scipy.special import wofz

    v = np.broadcast_to(variance, zeta.shape)
    near = zeta.real**2 + zeta.imag**2 < 400 * v
    inverse = 1 / np.where(near, 1, zeta)
    t = v * inverse * inverse
    k = 1j * inverse * (1 + t * (1 + t * (3 + t * (15 + t * (105 + t * 945)))))
    k1 = -1j * inverse * inverse * (1 + t * (3 + t * (15 + t * (105 + t * 945))))
    k2 = 2j * inverse * inverse * inverse * (1 + t * (6 + t * (45 + t * (420 + t * 4725))))
    zeta, v = zeta[near], v[near]
    k[near] = np.sqrt(np.pi / (2 * v)) * wofz(zeta / np.sqrt(2 * v))
    k1[near] = (1j - zeta * k[near]) / v
    k2[near] = -(k[near] + zeta * k1[near]) / v
    return k, k1, k2


def _voigt_variance(mix: Matrix) -> tuple[Matrix, Matrix]:
    """The Gauss variance that makes the half-width 1, and its derivative by the Cauchy half-width."""
    # Newton's method, from Olivero and Longbothum's approximation.
    variance = np.maximum((1 - 0.5346 * mix) ** 2 - 0.2166 * mix**2, 0) / (2 * LN2)
    for _ in range(3):
        half, half1, half2 = (k[:, :1] - k[:, 1:] / 2 for k in _voigt([1, 0] + 1j * mix, variance))
        variance = np.maximum(variance - 2 * half.real / half2.real, 0)
    return variance, 2 * half1.imag / half2.real
