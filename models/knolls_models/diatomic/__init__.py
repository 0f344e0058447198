"""Properties of a pair of atoms from their potential: levels, virial coefficients and cross sections."""

from knolls_models.diatomic.pair import Pair

__all__ = ["Pair"]
