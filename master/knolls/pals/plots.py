"""The plot of one spectrum with its fit, and of the parameters along a series."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from knolls.output import figure, plain, rounded
from knolls.pals.document import Document
from knolls_solver.problem import Vector

_WITH_BARS = 100
"""In a longer series, the scatter shows the errors better than bars would."""


def plot_fit(path: Path, entry: Document, curves: Mapping[str, Vector]) -> None:
    time, measured, fitted = curves["time_ns"], curves["measured"], curves["fitted"]
    background = entry["background"]["value"]
    # A flat tail of hundreds of ns would squeeze the decays into the left edge.
    signal = np.flatnonzero(fitted - background > 0.05 * np.sqrt(max(background, 1)))
    shown = slice(max(2 * int(signal[-1]), 50) if len(signal) else None)
    with figure(path, (8, 6)) as drawn:
        top, bottom = drawn.subplots(2, sharex=True, height_ratios=(3, 1))
        top.plot(time[shown], measured[shown], ".", color="0.6", markersize=2.5, label="measured")
        top.plot(time[shown], fitted[shown], "k", linewidth=1, label="fitted", zorder=3)
        for k, (lifetime, intensity) in enumerate(
            zip(entry["lifetimes"], entry["intensities"], strict=True), 1
        ):
            name = f"{_short(lifetime)} ns, {_short(intensity)} %"
            top.plot(time[shown], curves[f"component_{k}"][shown], linewidth=1, label=name)
        if "source" in curves:
            top.plot(time[shown], curves["source"][shown], "--", linewidth=1, label="source")
        top.axhline(background, color="0.2", linestyle=":", linewidth=1, label="background")
        top.set(yscale="log", ylim=(max(background / 10, 0.1), 2 * measured.max()), ylabel="counts a channel")
        top.tick_params(which="minor", left=False)
        top.yaxis.set_major_formatter("{x:,.10g}")
        top.minorticks_off()
        state = f"reduced chi2 {entry['reduced_chi2']:.3f}" if entry["converged"] else "NOT CONVERGED"
        top.set_title(f"{plain(entry['label'][:50])}: {state}")
        top.legend(loc="upper right")
        bottom.plot(time[shown], curves["residual"][shown], ".", color="0.3", markersize=2)
        bottom.axhline(0, color="C3", linewidth=0.8)
        bottom.set(xlabel="time (ns)", ylabel="residual / sigma")


def _short(found: Document) -> str:
    return rounded(found["value"], found["error"]) if found["error"] else f"{found['value'] or 0:.4g}"


class Series:
    """The few numbers of each converged fit that the plot of a series needs."""

    def __init__(self) -> None:
        self._points: defaultdict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))

    def add(self, number: int, entry: Document) -> None:
        panels = {
            "lifetimes (ns)": entry["lifetimes"],
            "intensities (%)": entry["intensities"],
            "mean lifetime (ns)": [entry["mean_lifetime"]],
            "reduced chi2": [{"value": entry["reduced_chi2"], "error": (2 / entry["dof"]) ** 0.5}],
        }
        for name, found in panels.items():
            for k, each in enumerate(found):
                self._points[name, k].extend((number, each["value"] or 0, each["error"] or 0))

    def plot(self, path: Path) -> None:
        names = list(dict.fromkeys(name for name, _ in self._points))
        if not names:
            return
        with figure(path, (8, 8)) as drawn:
            panels = dict(
                zip(names, drawn.subplots(len(names), sharex=True, height_ratios=(3, 3, 2, 2)), strict=True)
            )
            for (name, k), points in self._points.items():
                number, value, error = np.array(points).reshape(-1, 3).T
                style = {"color": f"C{k}" if (name, 1) in self._points else "k", "label": str(k + 1)}
                if len(number) <= _WITH_BARS:
                    panels[name].errorbar(number, value, error, fmt="o", markersize=4, **style)
                else:
                    panels[name].plot(number, value, ".", markersize=2, **style)
            for name, panel in panels.items():
                panel.set_ylabel(name)
                panel.ticklabel_format(useOffset=False)
            first, last = panels[names[0]], panels[names[-1]]
            if (names[0], 1) in self._points:
                first.legend(
                    title="component", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=10, frameon=False
                )
            last.set_xlabel("spectrum (row of fits.csv)")
            last.xaxis.get_major_locator().set_params(integer=True)
