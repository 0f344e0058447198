"""Phase shifts, and the elastic cross section  4 pi / k^2  sum of (2 l + 1) sin^2(delta_l).

Each partial wave is solved out to where the potential is weak, and matched there to Riccati-Bessel functions
through R = psi / psi'. What lies farther out, and all of a wave that never comes near, adds the
Jeffreys-Born phase  -integral of V / (2 c sqrt(k^2 - (l + 1/2)^2 / r^2)) dr,  where c = hbar^2 / 2 mu.
"""

import numpy as np

from knolls_models.diatomic.bound import DECAY
from knolls_models.diatomic.curve import RUNG, Curve
from knolls_models.diatomic.elements import ORDER, Elements, inverse
from knolls_models.errors import EvaluationError
from knolls_solver.problem import Indices, Vector

MATCH = 1e-6
"""V / E where the waves are matched."""
GRAZING = 1e-4
"""V / E at the impact parameter beyond which waves are not solved."""
FEWEST_WAVES = 24
MAX_WAVES = 5000
STATISTICS = {"boltzmann": (1, 1), "bose": (2, 0), "fermi": (0, 2)}
"""The weights of even and of odd waves."""


def cross_section(curve: Curve, energy: float, statistics: str) -> float:
    """In A^2."""
    k = np.sqrt(energy / curve.kinetic)
    solved = FEWEST_WAVES + int(k * curve.r[_reach(curve, GRAZING * energy)])
    if solved > MAX_WAVES:
        raise EvaluationError(
            f"a collision at {energy:g} cm-1 needs more than {MAX_WAVES:,} partial waves. Check the units, "
            "and that the potential falls to 0 far away."
        )
    waves = np.arange(4 * solved)
    shifts = np.append(phase_shifts(curve, energy, waves[:solved]), _distant(curve, k, waves[solved:], 0.0))
    weights = np.take(STATISTICS[statistics], waves % 2) * (2 * waves + 1)
    return float(4 * np.pi / k**2 * (weights * np.sin(shifts) ** 2).sum())


def phase_shifts(curve: Curve, energy: float, waves: Indices) -> Vector:
    """In radians, between -pi/2 and pi/2."""
    from scipy.special import spherical_jn, spherical_yn

    k = np.sqrt(energy / curve.kinetic)
    wavenumber = np.sqrt(np.abs(energy - curve.values) / curve.kinetic)
    phase = np.cumsum(wavenumber * curve.r) * RUNG
    first = max(int(np.searchsorted(phase, phase[np.argmax(curve.values < energy)] - DECAY)) - 1, 0)
    last = max(_reach(curve, MATCH * energy), first + 64)
    grid = Elements.resolving(curve.r[first:last], np.maximum(wavenumber[first:last], k), curve.steps)
    band = grid.laplacian()
    band[ORDER] += grid.diagonal((curve.across(grid.r) - energy) / curve.kinetic)
    centrifugal = grid.diagonal(grid.r**-2.0)[1:]
    end = np.eye(1, len(centrifugal), len(centrifugal) - 1)[0]
    ratio = np.array([inverse(band[:, 1:], n * (n + 1) * centrifugal)(end)[-1] for n in waves])
    ratio /= grid.mass[-1]

    x = k * grid.r[-1, -1]
    with np.errstate(all="ignore"):
        sine, cosine = (
            x * f(waves, x) - k * ratio * (f(waves, x) + x * f(waves, x, derivative=True))
            for f in (spherical_jn, spherical_yn)
        )
        # y_l overflows for a wave that never comes as near as the matching point.
        inner = np.nan_to_num(np.arctan(sine / cosine))
    shifts: Vector = (inner + _distant(curve, k, waves, grid.r[-1, -1]) + np.pi / 2) % np.pi - np.pi / 2
    return shifts


def _reach(curve: Curve, weak: float) -> int:
    """A rung beyond which |V| stays below `weak`. It moves in coarse steps, and so seldom."""
    strong = np.flatnonzero(np.abs(curve.values) > weak)
    return min((int(strong.max(initial=0)) // 64 + 1) * 64, len(curve.r) - 1)


def _distant(curve: Curve, k: float, waves: Indices, start: float) -> Vector:
    """The Jeffreys-Born phase from beyond `start`, along the straight path r^2 = b^2 + z^2."""
    impact = (waves[:, None] + 0.5) / k
    nearest = np.maximum(impact, start)
    angle = Elements(np.linspace(0, 1.5, 4))
    z = np.sqrt(nearest**2 - impact**2) + nearest * np.tan(angle.r.ravel())
    potential = curve(np.clip(np.hypot(impact, z), curve.r[0], curve.r[-1]))
    path = nearest * (angle.weights / np.cos(angle.r) ** 2).ravel()
    inside = np.hypot(impact, z) < curve.r[-1]
    phases: Vector = -(potential * inside * path).sum(axis=1) / (2 * curve.kinetic * k)
    return phases
