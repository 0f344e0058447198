"""A worker's task: read one spectrum, fit it from one start, and word the result.

All of that happens here, so that the master has little left to do for each spectrum of a large batch.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from knolls.pals.document import Document, document, row
from knolls.pals.listing import listing
from knolls.results import number_table
from knolls_models.errors import InputError, InputWarning
from knolls_models.model import Fitter
from knolls_models.pals.analysis import Analysis, analyse
from knolls_models.pals.plan import make_plan
from knolls_models.pals.result import Fit, summarise
from knolls_models.pals.settings import Settings
from knolls_models.pals.stored import Stored
from knolls_protocol.recipe import Recipe
from knolls_solver.problem import ProblemError, Vector

RECIPE = Recipe("knolls.pals.task:build", {"version": 1})
"""A journal answers only for the same version. Raise it when `Answer` or the analysis changes."""


class Task(NamedTuple):
    stored: Stored
    settings: Settings
    attempt: int
    tabulated: bool
    plotted: bool


class Answer(NamedTuple):
    document: Document
    row: Mapping[str, object]
    listing: str
    minimum: Sequence[Any]
    table: str
    curves: Mapping[str, Vector]
    """The table of counts as text, and its columns for a plot. Each is empty unless the task asked for it."""


def build(config: Mapping[str, Any], folder: Path) -> Fitter:
    return _fit


def _fit(item: Sequence[Any]) -> Answer | str:
    """Text in place of an answer says what is wrong with the input."""
    stored, settings, attempt, tabulated, plotted = item
    settings = Settings.restore(settings)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            spectrum = Stored.restore(stored).read()
        analysis = analyse(make_plan(spectrum, settings), settings, attempt)
    except InputError as error:
        return str(error)
    except ProblemError as error:
        return str(spectrum.error(str(error)))
    fit = summarise(analysis)
    entry = document(analysis, fit, [str(warning.message) for warning in caught])
    curves = _curves(analysis, fit) if tabulated or plotted else {}
    table = number_table(curves, ("channel", "measured")) if tabulated else ""
    return Answer(
        entry, row(entry), listing(analysis, entry), fit.minima[0], table, curves if plotted else {}
    )


def _curves(analysis: Analysis, fit: Fit) -> dict[str, Vector]:
    window = analysis.plan.window
    return {
        "channel": fit.channels,
        "time_ns": (window.edges[:-1] + 0.5 - fit.time_zero.value) * window.channel_width,
        "measured": fit.measured,
        "fitted": fit.fitted,
        "residual": (fit.measured - fit.fitted) / np.sqrt(analysis.variances),
        **{f"component_{k}": counts for k, counts in enumerate(analysis.components(), 1)},
        **({"source": analysis.source(analysis.plan.fit_range)} if analysis.settings.source else {}),
    }
