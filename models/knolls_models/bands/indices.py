"""Pitha and Jones's indices x1 to x5, to and from a band's centre, height, width and shape."""

import math
from collections.abc import Sequence

from knolls_models.bands.model import Band
from knolls_models.bands.profiles import LN2, Product, Profile, PseudoVoigt, Sum, Voigt, half_point


def product_band(x1: float, x2: float, x3: float, x4: float) -> Band:
    """With x3 = x4 = 0 there is no width, and one is taken from the spectrum."""
    rate = abs(x3) + abs(x4)
    if not rate:
        return Band(x2, x1, profile="product")
    shape = abs(x3) / rate
    return Band(x2, x1, 2 * sum(Product.rates(Product().mix(shape))) / rate, shape, profile="product")


def sum_band(x1: float, x2: float, x3: float, x5: float, ratio: float) -> Band:
    height, area = x1 + x5, x1 * ratio * math.sqrt(math.pi) + x5
    share = x1 / height if height and area else 0.5
    shape = (area - x5) / area if height and area else 0.5
    fwhm = 2 * math.sqrt(half_point(share, ratio)) / abs(x3) if x3 else None
    return Band(x2, height, fwhm, shape, ratio, "sum")


def indices(profile: Profile, row: Sequence[float]) -> dict[str, float]:
    """Those of a band's centre, height, fwhm, mix and ratio, and its Cauchy and Gauss parts' widths."""
    centre, height, fwhm, mix, ratio = row
    if isinstance(profile, Voigt):
        return {"cauchy_fwhm": mix * fwhm, "gauss_fwhm": profile.parts(mix)[1] * fwhm}
    if isinstance(profile, Sum | PseudoVoigt):
        share, b, ratio = (
            (*Sum.parts(mix, ratio), ratio) if isinstance(profile, Sum) else (mix, 1, math.sqrt(LN2))
        )
        x3 = 2 * math.sqrt(b) / fwhm
        widths = {"cauchy_fwhm": 2 / x3, "gauss_fwhm": 2 * math.sqrt(LN2) / (ratio * x3)}
        return {
            "x1": share * height,
            "x2": centre,
            "x3": x3,
            "x4": ratio * x3,
            "x5": (1 - share) * height,
        } | widths
    x3, x4 = Product.rates(mix if isinstance(profile, Product) else profile.shape(mix))
    return {"x1": height, "x2": centre, "x3": 2 * x3 / fwhm, "x4": 2 * x4 / fwhm}
