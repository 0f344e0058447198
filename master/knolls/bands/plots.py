"""The plot of one spectrum with its envelope, bands and residuals, and of the bands along a series."""

import re
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from knolls.bands.document import Document
from knolls.bands.listing import shown
from knolls.bands.task import BAND
from knolls.output import figure, plain
from knolls_models.bands.spectrum import transmittance
from knolls_solver.problem import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 10
"""So many bands have colours of their own."""
_WITH_BARS = 100


def plot_fit(
    path: Path, entry: Document, curves: Mapping[str, Vector], layers: Sequence[Sequence[float]]
) -> None:
    curves = _broken_at_gaps(curves)
    x, measured = curves["x"], bool(np.isfinite(curves["observed"]).any())
    with figure(path, (9, 9 if layers else 6.5)) as drawn:
        parts = drawn.add_gridspec(2, height_ratios=(3, 1)) if layers else drawn.add_gridspec()
        if layers:
            _draw_density(drawn.add_subplot(parts[1]), layers, entry["points"] - len(entry["outliers"]))
        panels = (
            parts[0]
            .subgridspec(1 + measured, 1, height_ratios=(3, 1)[: 1 + measured])
            .subplots(sharex=True, squeeze=False)
        )
        top, bottom = panels[0, 0], panels[-1, 0]
        if measured:
            _draw_points(top, x, curves["observed"], curves.get("outlier"))
            _draw_residuals(bottom, curves)
        name = "envelope" if "baseline" in curves else "compared"
        top.plot(x, curves["calculated"], "k", linewidth=1, label=name, zorder=3)
        if "baseline" in curves:
            _draw_components(top, entry, curves)
        if "outlier" in curves:
            _crop_spikes(top, curves)
        top.set(title=plain(entry["label"][:60]) + ": NOT CONVERGED" * (not entry["converged"]))
        top.set_ylabel(entry["scale"])
        drawn.legend(*top.get_legend_handles_labels(), loc="outside right upper", fontsize="small")
        unit = entry["details"].get("x units", "")
        bottom.set_xlabel(plain(re.sub(r"(?i)^1/cm$", "wavenumber (1/cm)", unit)[:60]) or "x")
        bottom.ticklabel_format(useOffset=False)
        if entry["scale"] != "intensity" and re.search(r"(?i)cm|wavenumber", unit):
            bottom.invert_xaxis()  # As infrared spectra are drawn.


def _broken_at_gaps(curves: Mapping[str, Vector]) -> dict[str, Vector]:
    """So that no line is drawn across a mask."""
    steps = np.diff(curves["x"])
    beside = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    gaps = 1 + np.flatnonzero(steps > 5 * np.maximum(beside, np.median(steps)))
    return {name: np.insert(values, gaps, np.nan) for name, values in curves.items()}


def _draw_points(axes: "Axes", x: Vector, y: Vector, outlier: Vector | None) -> None:
    size = 4 if len(x) < 500 else 2
    distant = np.zeros(len(x), bool) if outlier is None else outlier == 1
    axes.plot(x[~distant], y[~distant], ".", color="0.55", markersize=size, label="observed")
    if outlier is not None:
        axes.plot(x[distant], y[distant], ".", color="orange", markersize=size, label="distant")


def _draw_residuals(axes: "Axes", curves: Mapping[str, Vector]) -> None:
    x, residuals, outlier = curves["x"], curves["residual"], curves.get("outlier")
    _draw_points(axes, x, residuals, outlier)
    axes.axhline(0, color="k", linewidth=0.6)
    axes.set_ylabel("residual")
    if outlier is None:
        axes.plot(x, curves["true_misfit"], color="C3", linewidth=0.7, label="true misfit")
        axes.legend(handles=axes.lines[-1:], loc="upper right", fontsize="x-small", framealpha=0.5)
    elif reach := 5 * np.abs(residuals[outlier == 0]).max(initial=0):
        axes.set_ylim(-reach, reach)


def _crop_spikes(axes: "Axes", curves: Mapping[str, Vector]) -> None:
    """So that they leave room for the fit."""
    close = curves["observed"][curves["outlier"] == 0]
    if len(close) and (span := np.ptp(close)):
        seen = curves["observed"].clip(close.min() - span, close.max() + span)
        low, high = np.nanmin([seen, curves["calculated"]]), np.nanmax([seen, curves["calculated"]])
        axes.set_ylim(min(low, close.min() - 0.1 * span), max(high, close.max() + 0.1 * span))


def _draw_density(axes: "Axes", layers: Sequence[Sequence[float]], close: int) -> None:
    sizes, widths, densities = np.transpose(layers)
    best = np.argmin(np.abs(sizes - close))
    axes.plot(widths, densities, linewidth=0.8)
    axes.plot(widths[best], densities[best], "o", color="C3", label=f"the {close} close points")
    axes.set(xscale="log", xlabel="width of the subset", ylabel="density")
    axes.legend(fontsize="small")


def _draw_components(axes: "Axes", entry: Document, curves: Mapping[str, Vector]) -> None:
    """Each band stands on the baseline."""

    def seen(absorbance: Vector) -> Vector:
        return transmittance(absorbance) if entry["scale"] == "transmittance" else absorbance

    x, baseline = curves["x"], curves["baseline"]
    axes.plot(x, seen(baseline), ":", color="0.2", linewidth=1.2, label="baseline", zorder=2.5)
    for band in entry["bands"]:
        if (own := curves.get(BAND + band["name"])) is not None:
            name = f"{band['name']}  {shown(band['centre'])}{' (flagged)' * bool(band['flags'])}"
            label = f" {name}" if len(entry["bands"]) <= _NAMED else None
            curve = seen(baseline + own)
            (line,) = axes.plot(x, curve, "--" if band["flags"] else "-", linewidth=0.9, label=label)
            if label:
                axes.fill_between(x, seen(baseline), curve, color=line.get_color(), alpha=0.12, linewidth=0)


class Series:
    """The few numbers of each converged fit that the plot of a series needs."""

    def __init__(self) -> None:
        self._points: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, number: int, entry: Document) -> None:
        for band in entry["bands"][:_NAMED]:
            found = [band[key] for key in ("centre", "fwhm", "area")]
            self._points[band["name"]].extend(
                [number, *(q[k] or 0 for q in found for k in ("value", "error"))]
            )

    def plot(self, path: Path) -> None:
        if not self._points:
            return
        with figure(path, (9, 8)) as drawn:
            panels = drawn.subplots(3, sharex=True)
            for name, points in self._points.items():
                number, *columns = np.reshape(points, (-1, 7)).T
                middle = np.median(columns[0])
                columns[0] = columns[0] - middle
                for panel, values, errors in zip(panels, columns[::2], columns[1::2], strict=True):
                    bars = errors if len(number) <= _WITH_BARS else None
                    panel.errorbar(number, values, bars, fmt=".", label=f" {name}  {middle:.6g}")
            for panel, label in zip(panels, ("centre - its median", "fwhm", "area"), strict=True):
                panel.set_ylabel(label)
            drawn.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
            panels[-1].set_xlabel("spectrum")
            panels[-1].xaxis.get_major_locator().set_params(integer=True)
