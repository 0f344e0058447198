"""Fitting spectra from Python."""

import os
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from knolls_models.pals.analysis import analyse
from knolls_models.pals.inputs import pair_up
from knolls_models.pals.keywords import KEYS, apply_keys, keyword_section
from knolls_models.pals.plan import make_plan
from knolls_models.pals.result import Fit, summarise
from knolls_models.pals.settings import Settings
from knolls_models.pals.spectrum import Spectrum
from knolls_models.pals.starts import compare, count_starts, rivalry


def read_control(
    path: str | os.PathLike[str], *spectra: str | os.PathLike[str]
) -> list[tuple[Spectrum, Settings]]:
    """The arguments for `fit` that a .pfc, .rfc or .toml file gives: with its own spectra, or with these."""
    pairs = pair_up([Path(path)], [Path(name) for name in spectra])
    return [(stored.read(), settings) for stored, settings in pairs]


def fit(spectrum: Spectrum | ArrayLike, settings: Settings | None = None, **keywords: object) -> Fit:
    """Fit a spectrum, or an array of counts. Keywords are the TOML form's keys, and overrule `settings`.

    What neither gives is guessed from the spectrum. Bad input raises a ValueError.
    """
    if not isinstance(spectrum, Spectrum):
        spectrum = Spectrum(spectrum)  # type: ignore[arg-type]
    settings = settings or Settings()
    if keywords:
        settings = apply_keys(settings, keyword_section(keywords, "fit()").only(*KEYS))
    plan = make_plan(spectrum, settings)
    fits = [summarise(analyse(plan, settings, attempt)) for attempt in range(count_starts(settings))]
    best, minima = compare([each.minima[0] for each in fits])
    return replace(fits[best], minima=tuple(minima), notes=(*fits[best].notes, *rivalry(minima)))
