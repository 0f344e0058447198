"""Bound states of  -c psi'' + (V + c J (J + 1) / r^2) psi = E psi,  where c = hbar^2 / 2 mu.

With W = c / r^2, the energy's expansion in J (J + 1) gives B = <W> and D = -<psi|W|psi1>, where the
first-order function psi1 solves (H - E) psi1 = (B - W) psi and is orthogonal to psi.
"""

from typing import NamedTuple

import numpy as np

from knolls_models.diatomic.curve import RUNG, Curve
from knolls_models.diatomic.elements import ORDER, Elements, inverse
from knolls_solver.problem import Matrix, Vector

DECAY = 18.0
"""The grid ends where the highest state has fallen by exp(-DECAY)."""


class Level(NamedTuple):
    energy: float
    rotational: float
    distortion: float


def bound_levels(curve: Curve, j: int, wanted: set[int]) -> dict[int, Level]:
    """Those of the wanted vibrational levels that lie below the potential's asymptote."""
    from scipy.linalg import eig_banded

    asymptote = curve.values[-1]
    effective = curve.values + curve.kinetic * j * (j + 1) / curve.r**2
    if effective.min() >= asymptote:
        return {}
    grid = _grid(curve, effective, _semiclassical(curve, effective, max(wanted) + 1, asymptote))
    rotation = curve.kinetic / grid.r**2
    potential = curve.across(grid.r) + j * (j + 1) * rotation
    band = curve.kinetic * grid.laplacian()
    band[ORDER] += grid.diagonal(potential)
    band = band[:, 1:-1]
    highest = min(max(wanted), band.shape[1] - 1)
    energies = eig_banded(band[ORDER:], lower=True, eigvals_only=True, select="i", select_range=(0, highest))
    return {
        v: _refined(grid, band, potential, rotation, curve.kinetic, float(energies[v]))
        for v in wanted
        if v <= highest and energies[v] < asymptote
    }


def _semiclassical(curve: Curve, effective: Vector, v: int, asymptote: float) -> float:
    """The Bohr-Sommerfeld energy of level v, or the asymptote if there is none."""
    below = effective < asymptote
    r, depth = curve.r[below], effective[below] - effective.min()
    high = asymptote - effective.min()
    for _ in range(400):
        phase = (np.sqrt(np.maximum(0.9 * high - depth, 0) / curve.kinetic) * r).sum() * RUNG
        if phase < np.pi * (v + 0.5):
            break
        high *= 0.9
    return float(effective.min() + high)


def _grid(curve: Curve, effective: Vector, top: float) -> Elements:
    allowed = np.flatnonzero(effective <= top)
    wavenumber = np.sqrt(np.abs(top - effective) / curve.kinetic)
    phase = np.cumsum(wavenumber * curve.r) * RUNG
    first = max(int(np.searchsorted(phase, phase[allowed[0]] - DECAY)) - 1, 0)
    last = int(np.searchsorted(phase, phase[allowed[-1]] + DECAY)) + 2
    # Near the top state's turning points its wave number vanishes, but the lower states still decay quickly.
    lower = np.sqrt(np.abs(effective - effective.min()) / curve.kinetic)
    deepest = int(np.argmin(effective))
    reach = np.cumsum(lower * curve.r) * RUNG
    lower[reach > reach[deepest] + DECAY] = 0
    return Elements.resolving(curve.r[first:last], np.maximum(wavenumber, lower)[first:last], curve.steps)


def _refined(
    grid: Elements, band: Matrix, potential: Matrix, rotation: Matrix, kinetic: float, estimate: float
) -> Level:
    # Just off the eigenvalue, so that the matrix is never exactly singular.
    solve = inverse(band, -estimate + 1e-12 * (estimate - potential.min()))
    state = np.linspace(1.0, 2.0, band.shape[1])
    for _ in range(3):
        state = solve(state)
        state /= np.sqrt((state**2).sum())
    # As a sum of squares the energy has far less rounding noise than the matrix's eigenvalue.
    psi = grid.spread(np.pad(state, 1) / np.sqrt(grid.mass))
    energy = grid.integral(kinetic * grid.slope(psi) ** 2 + potential * psi**2)
    constant = grid.integral(rotation * psi**2)
    source = (grid.diagonal(rotation)[1:-1] - constant) * state
    return Level(energy, constant, float((source * solve(source)).sum()))
