"""Energies are in cm-1, lengths in angstroms and masses in daltons. The constants are CODATA 2018's."""

import math

_PLANCK = 6.62607015e-34
_WAVENUMBER = _PLANCK * 299792458 * 100
_DALTON = 1.66053906660e-27

KINETIC = (_PLANCK / (2 * math.pi)) ** 2 / (2 * _DALTON * 1e-20) / _WAVENUMBER
"""hbar^2 / 2, in cm-1 A^2 Da."""
BOLTZMANN = 1.380649e-23 / _WAVENUMBER
MOLAR_VOLUME = 6.02214076e23 * 1e-24
"""cm3/mol for one A^3 a molecule."""
HARTREE = 219474.6313632
BOHR = 0.529177210903
