"""The properties of one pair of atoms, for arrays of quantum numbers, temperatures or energies."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from knolls_models.diatomic.bound import Level, bound_levels
from knolls_models.diatomic.curve import Curve
from knolls_models.diatomic.scattering import STATISTICS, cross_section, phase_shifts
from knolls_models.diatomic.virial import second_virial
from knolls_solver.problem import Vector

MAX_QUANTUM_NUMBER = 5000


class Pair:
    """Two atoms in the potential V(r), in cm-1 for an array of r in angstroms.

    `reduced_mass` is in daltons, and `core` is the radius of a hard wall. An unbound level gives NaN.
    """

    def __init__(
        self, potential: Callable[[Vector], ArrayLike], reduced_mass: float, *, core: float = 0.0
    ) -> None:
        self._curve = Curve(potential, float(_positive(reduced_mass, "reduced_mass")), core)

    def level(self, v: ArrayLike, J: ArrayLike = 0) -> Vector:
        """The energy of a level on the potential's own scale, in cm-1."""
        return self._levels(v, J)[..., 0]

    def rotational(self, v: ArrayLike) -> Vector:
        """The rotational constant Bv, in cm-1."""
        return self._levels(v, 0)[..., 1]

    def distortion(self, v: ArrayLike) -> Vector:
        """The centrifugal distortion constant Dv, in cm-1."""
        return self._levels(v, 0)[..., 2]

    def virial(self, T: ArrayLike, *, quantum: bool = True) -> Vector:
        """The second virial coefficient at T kelvins, in cm3/mol."""
        return second_virial(self._curve, _positive(T, "T").ravel(), quantum).reshape(np.shape(T))

    def phase_shift(self, E: ArrayLike, J: ArrayLike = 0) -> Vector:
        """The phase shift of partial wave J at a collision energy in cm-1, between -pi/2 and pi/2."""
        energies, waves = np.broadcast_arrays(_positive(E, "E"), _whole(J, "J"))
        shifts = np.empty(energies.shape)
        for energy in np.unique(energies):
            rows = energies == energy
            shifts[rows] = phase_shifts(self._curve, energy, waves[rows].astype(np.intp))
        return shifts

    def cross_section(self, E: ArrayLike, *, statistics: str = "boltzmann") -> Vector:
        """The elastic cross section in A^2. Identical atoms have "bose" or "fermi" statistics."""
        if statistics not in STATISTICS:
            raise ValueError(f"statistics must be one of {', '.join(STATISTICS)}")
        energies, place = np.unique(_positive(E, "E"), return_inverse=True)
        return np.array([cross_section(self._curve, energy, statistics) for energy in energies])[place]

    def _levels(self, v: ArrayLike, J: ArrayLike) -> Vector:
        vibrations, rotations = np.broadcast_arrays(_whole(v, "v"), _whole(J, "J"))
        found = np.empty((*vibrations.shape, len(Level._fields)))
        for j in np.unique(rotations):
            wanted = vibrations[rotations == j].astype(int).tolist()
            levels = bound_levels(self._curve, int(j), set(wanted))
            found[rotations == j] = [levels.get(n, Level(np.nan, np.nan, np.nan)) for n in wanted]
        return found


def _positive(given: ArrayLike, name: str) -> Vector:
    values = np.asarray(given, dtype=float)
    if not ((values > 0) & np.isfinite(values)).all():
        raise ValueError(f"{name} must be above 0")
    return values


def _whole(given: ArrayLike, name: str) -> Vector:
    values = np.asarray(given, dtype=float)
    if not ((values >= 0) & (values <= MAX_QUANTUM_NUMBER) & (values == np.round(values))).all():
        raise ValueError(f"{name} must be a whole number from 0 to {MAX_QUANTUM_NUMBER}")
    return values
