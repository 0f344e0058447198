"""Which bands are not to be trusted, and why. `result.FLAGS` explains each word."""

import math

import numpy as np

from knolls_models.bands.derived import Derived
from knolls_models.bands.model import BandModel
from knolls_models.bands.parameters import CENTRE, FWHM, HEIGHT, MIX, Bands
from knolls_models.bands.target import Target, selected

SIGNIFICANT = 3.0
"""Standard errors from zero, for a height or for the distance between two centres."""


def flags(bands: Bands, derived: Derived, target: Target, model: BandModel) -> list[tuple[str, ...]]:
    centres, heights, widths = bands.values[:, :3].T
    free = bands.used & (bands.lower < bands.upper)
    held = free & ((bands.values <= bands.lower) | (bands.values >= bands.upper))
    held[:, MIX] &= ~np.isin(bands.values[:, MIX], (0, 1))  # Pure Gauss and pure Cauchy are proper answers.
    gone = np.abs(heights) <= 1e-9 * max(
        np.abs(heights).max(initial=0), np.ptp(np.nan_to_num(target.linearised[0]))
    )
    weak = np.abs(heights) < SIGNIFICANT * np.array([band["height"].error for band in derived.bands])
    unresolved = np.zeros(len(bands), bool)
    order = [k for k in np.argsort(centres) if not gone[k]]
    for place, one in enumerate(order):
        for other in order[place + 1 : place + 4]:
            unresolved[[one, other]] |= _confused(bands, derived, one, other)
    in_ranges = selected(centres, BandModel(ranges=model.ranges))
    verdicts = {
        "vanished": free[:, HEIGHT] & (gone | (weak & ~unresolved)),
        "outside": (centres <= target.x[0]) | (centres >= target.x[-1]) | ~in_ranges,
        "unresolved": unresolved,
        "narrow": free[:, FWHM] & (widths < 1.5 * target.spacing),
        "wide": free[:, FWHM] & (widths >= target.span),
        "bound": held.any(axis=1) & ~gone,
        "undetermined": np.array(
            [any(math.isnan(q.error) for q in band.values()) for band in derived.bands], bool
        )
        & ~gone,
    }
    return [tuple(word for word, verdict in verdicts.items() if verdict[k]) for k in range(len(bands))]


def _confused(bands: Bands, derived: Derived, one: int, other: int) -> bool:
    """Whether two bands are known far better together than apart, or coincide within their errors."""
    (c1, h1, w1), (c2, h2, w2) = bands.values[[one, other], :3]
    if abs(c1 - c2) > (w1 + w2) / 2:
        return False
    pair = derived.first[[one, other]]

    def unclear(column: int, difference: float) -> bool:
        return not abs(difference) > SIGNIFICANT * derived.error(pair + column, np.array([1.0, -1.0]))

    errors = [derived.bands[k]["height"].error for k in (one, other)]
    shared = not derived.error(pair + HEIGHT, np.ones(2)) >= 0.5 * min(errors)
    loose = not (abs(h1) >= SIGNIFICANT * errors[0] and abs(h2) >= SIGNIFICANT * errors[1])
    return (unclear(CENTRE, c1 - c2) and unclear(FWHM, w1 - w2)) or (shared and loose)
