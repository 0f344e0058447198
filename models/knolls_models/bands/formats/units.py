"""Telling transmittance, percent, absorbance and intensity apart: by a file's words, else by its values."""

import re

import numpy as np

from knolls_solver.problem import Vector

_WORDS = {
    "absorbance": r"absorb|absorpt|extin[ck]t|kubelka|log ?(10)? ?\(? ?1 ?/|optical density"
    r"|\b(abs|od|atr)\b|^a\b(?!\.)",
    "percent": r"(%|percent|pct).*\b(t|r|tra\w*|refl\w*)\b|\b(t|r|tra\w*|refl\w*)\b.*(%|percent|pct)",
    "transmittance": r"transmi|reflect|\b(trans|refl)\b|^[tr]$",
    "intensity": r"intensit|count|raman|emission|flux|radiance|\b(cps|int)\b",
}


def named_units(name: str, y: Vector) -> str | None:
    """The units that a heading names. "Transmittance" is written above fractions and percentages alike."""
    words = name.strip().lower().replace("_", " ")
    units = next((units for units, pattern in _WORDS.items() if re.search(pattern, words)), None)
    if units == "transmittance" and np.isfinite(y).any() and np.nanpercentile(y, 90) > 2:
        return "percent"
    return units


def evident_units(x: Vector, y: Vector) -> str | None:
    """The units that the values leave no doubt about: their size, and which way the bands point."""
    y = y[np.argsort(x)]
    y = y[np.isfinite(y)]
    if len(y) < 8 or not np.ptp(y):
        return None
    low, high = np.percentile(y, [1, 99])
    votes = _asymmetry(y)
    up = min(votes) > -0.15 and max(votes) > 0.4
    down = max(votes) < 0.15 and min(votes) < -0.4
    if high > 150 or low < -0.1 * abs(high):  # No transmittance is this large, or this far below zero.
        return None if down else "absorbance" if high < 10 else "intensity"
    if up:
        return "absorbance" if high < 10 else "intensity"
    if down and 0.1 < high < 1.5:
        return "transmittance"
    return "percent" if down and high > 10 else None


def _asymmetry(y: Vector) -> tuple[float, float]:
    """Two skewnesses, positive where bands point up, being rarer than baseline and sharper than valleys."""
    t = np.linspace(-1, 1, len(y))
    level = y - np.polyval(np.polyfit(t, y, 1), t)
    total = np.concatenate([[0], np.cumsum(level)])
    sharpest = 0.0
    size = 1
    while 8 * size <= len(y):
        means = (total[size:] - total[:-size]) / size
        bends = 2 * means[size:-size] - means[: -2 * size] - means[2 * size :]
        sharpest = max(sharpest, _skewness(bends) * min(1, bends.std() / (0.3 * level.std() or 1)), key=abs)
        size *= 2
    return _skewness(level), sharpest


def _skewness(values: Vector) -> float:
    return float(np.mean((values / (np.sqrt(np.mean(values**2)) or 1)) ** 3))
