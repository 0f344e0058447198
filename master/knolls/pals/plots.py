"""The plot of one spectrum with its fit, and of the parameters along a series."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from knolls.output import figure, plain
from knolls.pals.document import Document, short
from knolls_solver.problem import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WITH_BARS = 100
"""In a longer series, the scatter shows the errors better than bars would."""


def plot_fit(path: Path, entry: Document, curves: Mapping[str, Vector]) -> None:
    time, measured, fitted = curves["time_ns"], curves["measured"], curves["fitted"]
    background = entry["background"]["value"]
    # A flat tail of hundreds of ns would squeeze the decays into the left edge.
    signal = np.flatnonzero(fitted - background > 0.05 * np.sqrt(max(background, 1)))
    shown = slice(max(2 * int(signal[-1]), 50) if len(signal) else None)
    with figure(path, (8, 6)) as drawn:
        margins = {"left": 0.14, "right": 0.98, "bottom": 0.08, "top": 0.95}
        top, bottom = _panels(drawn, 2, 1, height_ratios=(3, 1), hspace=0.05, **margins)
        top.plot(time[shown], measured[shown], ".", color="0.6", markersize=2.5, label="measured")
        top.plot(time[shown], fitted[shown], "k", linewidth=1, label="fitted", zorder=3)
        for k, (lifetime, intensity) in enumerate(
            zip(entry["lifetimes"], entry["intensities"], strict=True), 1
        ):
            name = f"{short(lifetime)} ns, {short(intensity)} %"
            top.plot(time[shown], curves[f"component_{k}"][shown], linewidth=1, label=name)
        if "source" in curves:
            top.plot(time[shown], curves["source"][shown], "--", linewidth=1, label="source")
        top.axhline(background, color="0.2", linestyle=":", linewidth=1, label="background")
        top.set(yscale="log", ylim=(max(background / 10, 0.1), 2 * measured.max()), ylabel="counts a channel")
        top.yaxis.set_major_formatter("{x:,.10g}")
        top.minorticks_off()
        state = f"reduced chi2 {entry['reduced_chi2']:.3f}" if entry["converged"] else "NOT CONVERGED"
        top.set_title(f"{plain(entry['label'][:50])}: {state}")
        top.legend(loc="upper right")
        bottom.plot(time[shown], curves["residual"][shown], ".", color="0.3", markersize=2)
        bottom.axhline(0, color="C3", linewidth=0.8)
        bottom.set(xlabel="time (ns)", ylabel="residual / sigma")


class Series:
    """The few numbers of each converged fit that the plot of a series needs."""

    def __init__(self) -> None:
        self._points: defaultdict[tuple[int, int], array[float]] = defaultdict(lambda: array("d"))
        """Spectrum, value and error, by component (0: all of them) and column."""

    def add(self, number: int, entry: Document) -> None:
        chi2 = {"value": entry["reduced_chi2"], "error": (2 / entry["dof"]) ** 0.5}
        pairs = [(entry["mean_lifetime"], chi2), *zip(entry["lifetimes"], entry["intensities"], strict=True)]
        for component, pair in enumerate(pairs):
            for column, each in enumerate(pair):
                self._points[component, column].extend((number, each["value"] or 0, each["error"] or 0))

    def plot(self, path: Path) -> None:
        """Each quantity has its own panel, since a trend is often a hundredth of the value."""
        rows = len(self._points) // 2
        if not rows:
            return
        height = 0.7 + 1.7 * rows
        with figure(path, (9, height)) as drawn:
            margins = {"left": 0.1, "right": 0.98, "bottom": 0.55 / height, "top": 1 - 0.15 / height}
            panels = _panels(drawn, rows, 2, wspace=0.27, hspace=0.1, **margins)
            for (component, column), points in self._points.items():
                panel, (number, value, error) = panels[component - 1, column], np.reshape(points, (-1, 3)).T
                colour = f"C{component - 1}" if component else "k"
                if len(number) <= _WITH_BARS:
                    panel.errorbar(number, value, error, fmt="o", markersize=4, color=colour)
                else:
                    panel.plot(number, value, ".", markersize=2, color=colour)
                names = (f"lifetime {component} (ns)", f"intensity {component} (%)")
                panel.set_ylabel((names if component else ("mean lifetime (ns)", "reduced chi2"))[column])
                panel.ticklabel_format(useOffset=False)
                panel.locator_params("y", nbins=4)
                panel.locator_params("x", nbins=5, integer=True)
            for panel in panels[-1]:
                panel.set_xlabel("spectrum (row of fits.csv)")


def _panels(drawn: "Figure", rows: int, columns: int, **grid: Any) -> Any:
    """Panels within set margins: finding the best ones would double the time that a plot takes."""
    drawn.set_layout_engine(None)
    return drawn.subplots(rows, columns, sharex=True, gridspec_kw=grid)
