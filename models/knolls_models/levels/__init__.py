"""Energy levels and Ritz wavenumbers from spectral lines, by the method of LOPT.

A. E. Kramida, Comput. Phys. Commun. 182 (2011) 419.
"""

from knolls_models.levels.formats import read_lines
from knolls_models.levels.lines import FixedLevel, Line, LineList
from knolls_models.levels.optimisation import optimise
from knolls_models.levels.result import Levels

__all__ = ["FixedLevel", "Levels", "Line", "LineList", "optimise", "read_lines"]
