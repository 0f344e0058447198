"""The plots of a fit: data and model, weighted residuals, and correlations."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from knolls.job.definition import Job
from knolls.output import figure, plain
from knolls.report.rows import Rows, grouped, varied
from knolls_solver.problem import Indices, Vector
from knolls_solver.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 12
MAX_POINTS = 20_000
"""A panel with more shows the lowest and the highest point of each of its narrow strips."""
MAX_ERROR_BARS = 1000
MAX_NAMED = 40


class Panel(NamedTuple):
    title: str
    rows: Indices
    """In the order of x."""
    x: Vector
    x_name: str


def plot_all(job: Job, solution: Solution, rows: Rows, out: Path) -> None:
    plot_panels(job, rows, out / "fit.png", draw_fit, job.y)
    residual = "observed - calculated" if rows.sigma is None else "(observed - calculated) / sigma"
    plot_panels(job, rows, out / "residuals.png", _residuals, residual)
    with figure(out / "correlations.png", (7.5, 6)) as drawn:
        _correlations(drawn, solution)


def plot_panels(
    job: Job, rows: Rows, path: Path, draw: Callable[["Axes", Panel, Rows], None], y_name: str
) -> None:
    """A figure with a panel for each group of data."""
    panels = _panels(job, rows)
    across = math.ceil(math.sqrt(len(panels)))
    down = math.ceil(len(panels) / across)
    with figure(path, (max(8.0, 4.5 * across), max(5.0, 3.5 * down))) as drawn:
        top = 0.75 if panels[0].title or len(panels) > 1 else 0.5
        _margins(drawn, left=1.1, bottom=0.6, right=0.25, top=top)
        drawn.subplots_adjust(wspace=0.32, hspace=0.36)
        drawn.suptitle(_short(job.title, 80), y=1 - 0.1 / drawn.get_figheight())
        for k, panel in enumerate(panels):
            last = down * across if panel is panels[-1] else k + 1
            axes = drawn.add_subplot(down, across, (k + 1, last), ylabel=_short(y_name, 40))
            draw(axes, panel, rows)
            _frame(axes, panel, legend=k == 0)


def _margins(drawn: "Figure", *, left: float, bottom: float, right: float, top: float) -> None:
    """In inches. An automatic layout would take as long as the drawing."""
    drawn.set_layout_engine(None)
    width, height = drawn.get_size_inches()
    drawn.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def _short(label: str, most: int = 30) -> str:
    label = " ".join(label.split())
    return plain(label if len(label) <= most else label[: most - 3] + "...")


def _panels(job: Job, rows: Rows) -> list[Panel]:
    groups = grouped(job)
    if len(groups) > MAX_PANELS:
        groups = {"": np.arange(len(rows.observed))}
    columns = {name: job.columns[name] for name in job.x}
    panels = []
    for title, members in groups.items():
        # The column with the most distinct values is the likeliest to be the one that was scanned.
        distinct = {
            n: len(np.unique(x[members])) for n, x in columns.items() if np.isfinite(x[members]).all()
        }
        name = max(distinct, key=distinct.__getitem__, default=None)
        if name is None or (distinct[name] == 1 and len(members) > 1):
            name, x = "row", rows.numbers[members].astype(float)
        else:
            x = columns[name][members]
        order = np.argsort(x, kind="stable")
        panels.append(Panel(title, members[order], x[order], name))
    return panels


def thinned(y: Vector) -> Indices:
    if len(y) <= MAX_POINTS:
        return np.arange(len(y))
    width = math.ceil(2 * len(y) / MAX_POINTS)
    strips = np.pad(np.nan_to_num(y), (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(strips))
    return np.unique([starts + strips.argmin(axis=1), starts + strips.argmax(axis=1)])


def _points(axes: "Axes", panel: Panel, rows: Rows, y: Vector, bars: Vector | None) -> None:
    size = 4 if len(panel.rows) <= 300 else 2 if len(panel.rows) <= 3000 else 1
    kinds = (("observed", rows.fitted, "C0", "o"), ("outlier", rows.included & rows.outlying, "C1", "x"))
    for label, mask, colour, marker in (*kinds, ("excluded", ~rows.included, "0.6", "x")):
        chosen = np.flatnonzero(mask[panel.rows])
        chosen = chosen[thinned(y[panel.rows[chosen]])]
        members = panel.rows[chosen]
        if bars is not None and len(panel.rows) <= MAX_ERROR_BARS:
            ends = y[members] - bars[members], y[members] + bars[members]
            axes.vlines(panel.x[chosen], *ends, color=colour, linewidth=0.7)
        if len(chosen):
            axes.plot(panel.x[chosen], y[members], marker, color=colour, markersize=size, label=label)


def draw_fit(axes: "Axes", panel: Panel, rows: Rows) -> None:
    _points(axes, panel, rows, rows.observed, rows.sigma)
    calculated = rows.calculated[panel.rows]
    chosen = thinned(calculated)
    style = "-" if panel.x_name != "row" and _is_curve(panel.x, calculated) else "_"
    axes.plot(panel.x[chosen], calculated[chosen], style, color="C3", markersize=10, label="calculated")
    y = rows.observed[panel.rows]
    # Small values are worth a logarithmic axis only if they were measured as well as they are small.
    if (
        rows.sigma is not None
        and _spans_decades(y)
        and (np.minimum(y - rows.sigma[panel.rows], calculated) > 0).all()
    ):
        axes.set_yscale("log")


def _spans_decades(values: Vector) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * np.median(values))


def _is_curve(x: Vector, y: Vector) -> bool:
    """Whether y looks like a function of x alone: one value for each x, and no zigzag."""
    rises, repeats = np.diff(y), np.diff(x) == 0
    turns = np.count_nonzero(np.diff(np.sign(rises[~repeats])))
    return bool(len(x) > 3 and not rises[repeats].any() and 2 * turns < len(x))


def _residuals(axes: "Axes", panel: Panel, rows: Rows) -> None:
    if rows.sigma is not None:
        axes.axhspan(-2, 2, color="0.92", label="within 2 sigma")
    axes.axhline(0, color="0.3", linewidth=0.8)
    _points(axes, panel, rows, rows.weighted, None)


def _frame(axes: "Axes", panel: Panel, legend: bool) -> None:
    axes.set_title(_short(panel.title, 30), fontsize="medium", y=1)
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", scilimits=(-3, 5))
    axes.set_xlabel(_short(panel.x_name))
    if len(panel.x) <= 8 and (panel.x == np.round(panel.x)).all():
        axes.set_xticks(np.unique(panel.x))
    elif _spans_decades(panel.x):
        axes.set_xscale("log")
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", loc="best" if len(panel.x) <= MAX_ERROR_BARS else "upper right")


def _correlations(drawn: "Figure", solution: Solution) -> None:
    from matplotlib import colormaps

    free = varied(solution)
    matrix = solution.correlation[np.ix_(free, free)]
    names = [_short(solution.names[k], 20) for k in free] if len(free) <= MAX_NAMED else []
    longest = max(map(len, names), default=4)
    upright = len(names) * (longest + 1) > 45
    room = 0.4 + 0.1 * longest
    _margins(drawn, left=room, bottom=room if upright else 0.6, right=0.2, top=0.45)
    axes = drawn.add_subplot()
    axes.set_title("Correlations", y=1)
    if not np.isfinite(matrix).any():
        axes.text(0.5, 0.5, "None could be estimated.", ha="center")
        axes.set_axis_off()
        return
    colours = colormaps["RdBu_r"].with_extremes(bad="0.75")
    drawn.colorbar(axes.imshow(matrix, vmin=-1, vmax=1, cmap=colours), ax=axes, shrink=0.8)
    if names:
        size = "medium" if len(free) <= 20 else "x-small"
        axes.set_xticks(range(len(free)), names, rotation=90 * upright, fontsize=size)
        axes.set_yticks(range(len(free)), names, fontsize=size)
    else:
        axes.set_xlabel("varied parameters, in their order from 0")
    if len(free) <= 10:
        for (i, j), value in np.ndenumerate(matrix):
            text = f"{value:.3f}" if np.isfinite(value) else "-"
            axes.text(j, i, text, ha="center", va="center", size="small", c="w" if abs(value) > 0.6 else "k")
