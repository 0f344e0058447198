"""The second virial coefficient, with the first Wigner-Kirkwood correction:

    B = 2 pi N  integral of  (1 - exp(-b V) + c b^3 V'^2 exp(-b V) / 12) r^2 dr,

where b = 1 / kT and c = hbar^2 / 2 mu.
"""

import numpy as np

from knolls_models.diatomic.curve import ASIDE, Curve
from knolls_models.diatomic.elements import Elements
from knolls_models.diatomic.units import BOLTZMANN, MOLAR_VOLUME
from knolls_models.errors import EvaluationError
from knolls_solver.problem import Vector

NEAR, FAR = 25.0, 200.0
"""Elements are fine up to NEAR and coarse up to FAR, beyond which the potential is taken as a power law."""
OPAQUE = 60.0
"""Where V exceeds this many kT, the pair is a hard sphere."""
BLOCK = 64


def second_virial(curve: Curve, temperatures: Vector, quantum: bool) -> Vector:
    """In cm3/mol."""
    distinct, place = np.unique(temperatures, return_inverse=True)
    inverse = 1 / (BOLTZMANN * distinct)
    grid = _grid(curve, OPAQUE / inverse.min())
    potential = curve.across(grid.r)
    if quantum:
        _check_smooth(curve, OPAQUE / inverse.min())
    volume = (grid.weights * grid.r**2).ravel()
    gradient = volume * grid.slope(potential).ravel() ** 2 * (curve.kinetic / 12 if quantum else 0.0)
    integrals = grid.r[0, 0] ** 3 / 3 + inverse * _tail(curve, grid.r[-1, -1])
    for start in range(0, len(inverse), BLOCK):
        b = inverse[start : start + BLOCK]
        with np.errstate(over="ignore", invalid="ignore"):
            mayer = np.expm1(-b[:, None] * potential.ravel())
            correction = b**3 * ((1 + mayer) * gradient).sum(axis=1)
            integrals[start : start + BLOCK] += correction - (mayer * volume).sum(axis=1)
    coefficients: Vector = 2 * np.pi * MOLAR_VOLUME * integrals[place]
    return coefficients


def _grid(curve: Curve, opaque: float) -> Elements:
    near, far = np.searchsorted(curve.r, [NEAR, FAR])
    rungs = np.concatenate([np.arange(0, near, 16), np.arange(near, far + 128, 128)])
    first = np.searchsorted(rungs, np.argmax(curve.values < opaque))
    if (curve.values >= opaque).all() or first >= len(rungs):
        raise EvaluationError("the potential does not fall to 0 far away, as a virial coefficient needs.")
    return Elements(curve.r[rungs[max(first - 1, 0) :]], curve.steps)


def _check_smooth(curve: Curve, opaque: float) -> None:
    for step in curve.steps:
        inner, outer = curve(step * np.array([1 - ASIDE, 1 + ASIDE]))
        # A mismatch where two fitted forms are joined is no obstacle.
        if max(inner, outer) < opaque and abs(outer - inner) > opaque / OPAQUE * 1e-3:
            raise EvaluationError(
                f"the potential jumps at {step:.4g} A, where a virial coefficient's quantum correction has "
                "no value. Make it continuous, or set quantum = false."
            )


def _tail(curve: Curve, start: float) -> float:
    """The integral of V r^2 from `start` outwards."""
    inner, outer = curve(np.array([start / 2, start]))
    if abs(outer) < 1e-11:
        # Too small to tell a power from rounding, and an inverse sixth power adds under 1e-5 cm3/mol.
        return float(outer * start**3 / 3)
    if not inner / outer > 8.5:
        raise EvaluationError(
            f"the potential is {outer:.3g} cm-1 at {start:.0f} A. A virial coefficient needs one that falls "
            "to 0 faster than 1/r^3: subtract its asymptote."
        )
    return float(outer * start**3 / (np.log2(inner / outer) - 3))
