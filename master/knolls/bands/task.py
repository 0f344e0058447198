"""A worker's task: fit one spectrum, and word the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from knolls.bands.document import Document, comparison, document
from knolls.bands.listing import listing
from knolls_models.bands import BandFit, BandModel, Spectrum, compare, envelope, fit
from knolls_models.bands.formats.cards import punch
from knolls_models.bands.misfit import Misfit
from knolls_models.bands.modelfile import from_plain, model_text, to_plain
from knolls_models.bands.target import selected
from knolls_models.errors import InputError
from knolls_models.model import Fitter
from knolls_protocol.recipe import Recipe
from knolls_solver.problem import Vector

RECIPE = Recipe("knolls.bands.task:build", {"version": 1})
"""A journal answers only for the same version. Raise it when `Answer` or the analysis changes."""

BAND = "band_"
"""Before a band's name, among the curves."""
MAX_COMPONENT_CELLS = 5_000_000
"""Beyond so many bands times points, the curves leave out the single bands."""


class Task(NamedTuple):
    spectrum: Mapping[str, Any]
    model: Mapping[str, Any]
    adjust: bool
    other: Mapping[str, Any] | None
    """A spectrum to compare it with, in place of a fit."""
    curves: bool

    @classmethod
    def of(
        cls, spectrum: Spectrum, model: BandModel, adjust: bool, other: Spectrum | None, curves: bool
    ) -> "Task":
        return cls(_plain(spectrum), to_plain(model), adjust, _plain(other) if other else None, curves)


class Answer(NamedTuple):
    document: Document
    listing: str
    curves: Mapping[str, Vector] | None
    cards: str | None = None
    model: str | None = None
    layers: Sequence[Sequence[float]] = ()
    """The size, width and density of each subset of a DLS fit."""


def build(config: Mapping[str, Any], folder: Path) -> Fitter:
    return _answer


def _plain(spectrum: Spectrum) -> dict[str, Any]:
    return {**vars(spectrum), "model": None}


def _answer(item: Sequence[Any]) -> Answer | str:
    """Text in place of an answer says what is wrong with the input."""
    task = Task(*item)
    spectrum, model = Spectrum(**task.spectrum), from_plain(task.model)
    try:
        if task.other:
            other = Spectrum(**task.other)
            wanted = np.where(selected(spectrum.x, model), spectrum.y, np.nan)
            misfit = compare(replace(spectrum, y=wanted), other, model.scale)
            entry = comparison(spectrum, other, model.scale or spectrum.scale, misfit)
            return Answer(entry, listing(entry), _differences(misfit) if task.curves else None)
        fitted = fit(spectrum, model, adjust=task.adjust)
    except InputError as error:
        return str(error)
    entry = document(spectrum, fitted)
    cards = punch(fitted, spectrum.details.get("title") or spectrum.label)
    if not task.curves:
        return Answer(entry, listing(entry), None, cards)
    layers = [layer[:3] for layer in fitted.layers]
    return Answer(entry, listing(entry), _curves(fitted), cards, model_text(fitted.model), layers)


def _differences(misfit: Misfit) -> dict[str, Vector]:
    return {
        "x": misfit.x,
        "observed": misfit.observed,
        "calculated": misfit.calculated,
        "residual": misfit.total,
        "noise": misfit.noise,
        "true_misfit": misfit.true,
    }


def _curves(fitted: BandFit) -> dict[str, Vector]:
    curves = _differences(fitted.misfit)
    if fitted.model.robust:
        curves["outlier"] = np.isin(fitted.points, fitted.outliers).astype(float)
    parts = envelope(fitted.model, fitted.misfit.x, fitted.scale)
    curves["baseline"] = parts.baseline
    if parts.components.size <= MAX_COMPONENT_CELLS:
        curves |= {BAND + band.name: row for band, row in zip(fitted.bands, parts.components, strict=True)}
    return curves
