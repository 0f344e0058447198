"""Infrared and Raman bands: the Pitha-Jones programs X to XV, for today's spectra."""

from knolls_models.bands.fitting import envelope, fit
from knolls_models.bands.formats import read
from knolls_models.bands.misfit import compare
from knolls_models.bands.model import Band, BandModel, Parameter, Slit
from knolls_models.bands.modelfile import read_model
from knolls_models.bands.result import BandFit
from knolls_models.bands.spectrum import Spectrum, subtract

__all__ = [
    "Band",
    "BandFit",
    "BandModel",
    "Parameter",
    "Slit",
    "Spectrum",
    "compare",
    "envelope",
    "fit",
    "read",
    "read_model",
    "subtract",
]
