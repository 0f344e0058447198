"""The plots of a robust fit: close and distant points about the fit, and density against width."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from knolls.job.definition import Job
from knolls.output import figure
from knolls.report.plots import Panel, draw_fit, plot_panels
from knolls.report.rows import Rows
from knolls.robust.report import details_of
from knolls_solver.robust.outcome import Details
from knolls_solver.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BAND_POINTS = 2000
_LABELS = {"observed": "close", "outlier": "distant"}


def write_plots(job: Job, solution: Solution, out: Path) -> None:
    details = details_of(solution)
    if math.isnan(details.width):
        return
    plot_panels(job, Rows.of(job, solution), out / "robust.png", partial(_draw_close, details.width), job.y)
    if details.layers:
        with figure(out / "density.png", (7, 5)) as drawn:
            _draw_density(drawn.add_subplot(), details, weighted=job.problem.sigma is not None)


def _draw_close(width: float, axes: "Axes", panel: Panel, rows: Rows) -> None:
    """The fit at the scale of the close points, which far outliers would flatten to a line."""
    draw_fit(axes, panel, rows)
    for line in axes.get_lines():
        line.set_label(_LABELS.get(str(line.get_label()), line.get_label()))
    thinned = slice(None, None, math.ceil(len(panel.rows) / _MAX_BAND_POINTS))
    shown = panel.rows[thinned]
    reach = width * (1.0 if rows.sigma is None else rows.sigma[shown])
    ends = rows.calculated[shown] - reach, rows.calculated[shown] + reach
    if panel.x_name != "row":
        axes.fill_between(panel.x[thinned], *ends, color="C3", alpha=0.15, linewidth=0, label="close band")
    close = rows.observed[panel.rows[rows.fitted[panel.rows]]]
    if len(close) and (span := np.ptp(close)) > 0:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, close.min() - span / 4), min(top, close.max() + span / 2))


def _draw_density(axes: "Axes", details: Details, weighted: bool) -> None:
    layers, best = details.layers, details.layers[details.best]
    widths, densities = [layer.width for layer in layers], [layer.density for layer in layers]
    axes.plot(widths, densities, ".-", markersize=4, linewidth=0.8, label="ordered subsets")
    axes.plot(
        best.width, best.density, "o", color="C3", label=f"best: {best.size} of {layers[0].size} points"
    )
    axes.set(
        xscale="log",
        xlabel="width of the subset" + " / sigma" * weighted,
        ylabel=f"density of least squares, k = {details.options.k:g}",
    )
    axes.legend()
