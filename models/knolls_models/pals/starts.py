"""Several starts: how they are scattered, and how the minima that they reach are compared."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from knolls_models.pals.model import Layout, Model
from knolls_models.pals.settings import Settings, values

RESOLUTION_STARTS = 12
"""Free Gaussians can share out a resolution curve in several ways, each a minimum of its own."""
CLOSE = 9.0
"""A minimum within this deviance of the best is not ruled out at three standard deviations."""
_SAME = 0.05
"""Minima whose deviances differ by less are taken for one."""


class Minimum(NamedTuple):
    """Where one or more starts ended. The Poisson deviance compares them, as their weights may differ."""

    deviance: float
    converged: bool
    physical: bool
    """Whether no intensity is negative."""
    lifetimes: Sequence[float]
    intensities: Sequence[float]
    fwhm: Sequence[float]
    shifts: Sequence[float]
    starts: int = 1


def count_starts(settings: Settings) -> int:
    resolution = settings.resolution
    shared = resolution and resolution.free and len(resolution.fwhm) > 1
    return settings.starts or (RESOLUTION_STARTS if shared else 1)


def scattered(model: Model, attempt: int) -> Model:
    """The start of an attempt: the model itself for attempt 0, and always the same for each later one."""
    if attempt == 0:
        return model
    at, terms = Layout.of(model), np.array(values(model.terms()))
    noise = np.random.default_rng(attempt).standard_normal(len(terms))
    # Shifts go in opposite pairs, so that both sides of the peak are tried equally.
    sides = np.random.default_rng([0, (attempt + 1) // 2]).standard_normal(len(terms)) * (-1) ** attempt
    terms[at.shifts] += 0.4 * terms[at.fwhm].min() * sides[at.shifts]
    terms[at.fwhm] *= np.exp(0.2 * noise[at.fwhm])
    terms[at.lifetimes] *= np.exp((0.2 if model.resolution.free else 0.5) * noise[at.lifetimes])
    terms[at.sigmas] *= np.exp(0.5 * noise[at.sigmas])
    return model.at(terms.tolist())


def in_start_order(model: Model, start: Model) -> Model:
    """Terms that could swap places, ranked as they were at the start, whichever way the fit took them."""
    at, terms = Layout.of(model), np.array(values(model.terms()))
    components, resolution = start.components, start.resolution
    decays: list[Hashable] = [
        (share, sigma if sigma.fixed else None, *(row[k] for row in components.combinations))
        if not lifetime.fixed
        else k
        for k, (lifetime, sigma, share) in enumerate(zip(*components[:3], strict=True))
    ]
    order = _ranked(decays, terms[at.lifetimes].tolist(), values(components.lifetimes))
    terms[at.lifetimes], terms[at.sigmas] = terms[at.lifetimes][order], terms[at.sigmas][order]
    gaussians: list[Hashable] = [
        k if fwhm.fixed else (share, shift if shift.fixed else None)
        for k, (fwhm, share, shift) in enumerate(zip(*resolution, strict=True))
    ]
    order = _ranked(gaussians, terms[at.fwhm].tolist(), values(resolution.fwhm))
    terms[at.fwhm], terms[at.shifts] = terms[at.fwhm][order], terms[at.shifts][order]
    return model.at(terms.tolist())


def compare(ends: Sequence[Minimum]) -> tuple[int, list[Minimum]]:
    """The index of the best end, and the distinct minima with the best first.

    One with a negative intensity must be clearly deeper to win. Of equal ends, the earliest stands for all.
    """
    minima: dict[int, Minimum] = {}
    for index, end in enumerate(ends):
        for known, other in minima.items():
            if other[1:3] == end[1:3] and abs(other.deviance - end.deviance) < _SAME:
                minima[known] = other._replace(starts=other.starts + 1)
                break
        else:
            minima[index] = end
    ranked = sorted(
        minima, key=lambda k: (not ends[k].converged, ends[k].deviance + CLOSE * (not ends[k].physical))
    )
    return ranked[0], [minima[k] for k in ranked]


def rivalry(minima: Sequence[Minimum]) -> list[str]:
    """A note, if the data do not rule out another minimum."""
    gaps = [rival.deviance - minima[0].deviance for rival in minima[1:] if rival.converged]
    if min(gaps, default=CLOSE) >= CLOSE:
        return []
    return [
        f"Another minimum differs by only {min(gaps):+.2f} in deviance. The errors hold for this one alone."
    ]


def _ranked(kinds: Sequence[Hashable], now: Sequence[float], before: Sequence[float]) -> list[int]:
    groups: defaultdict[Hashable, list[int]] = defaultdict(list)
    for k, kind in enumerate(kinds):
        groups[kind].append(k)
    order = list(range(len(kinds)))
    for group in groups.values():
        for place, k in zip(
            sorted(group, key=before.__getitem__), sorted(group, key=now.__getitem__), strict=True
        ):
            order[place] = k
    return order
