"""Positron lifetime spectra: PositronFit and ResolutionFit, and a simulator."""

from knolls_models.pals.api import fit, read_control
from knolls_models.pals.formats import read_spectra
from knolls_models.pals.result import Fit
from knolls_models.pals.simulation import simulate
from knolls_models.pals.spectrum import Spectrum

__all__ = ["Fit", "Spectrum", "fit", "read_control", "read_spectra", "simulate"]
