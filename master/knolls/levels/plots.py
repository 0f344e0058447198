"""The plot of the normalised residuals, against wavenumber and against group."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from knolls.output import figure, plain
from knolls_models.levels import Levels
from knolls_models.levels.network.arrays import Floats, Indices
from knolls_models.levels.review import SUSPECT, Review, Subset, normalised_residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_SUBSETS = 30
_NAMED_SUSPECTS = 5
# Red is kept for the suspects.
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")


def plot_residuals(path: Path, levels: Levels, review: Review) -> None:
    residuals, wavenumbers = normalised_residuals(levels), np.abs(levels.lines.observed)
    subsets = _shown(review.subsets)
    fitted = levels.lines.weight > 0
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(residuals))
    with figure(path, (9, 8)) as drawn:
        top, bottom = drawn.subplots(2)
        top.sharey(bottom)
        # The small subsets are drawn last, on top.
        for number, (_, lines) in sorted(enumerate(subsets), key=lambda item: -len(item[1][1])):
            size = float(np.clip(150 / np.sqrt(len(lines)), 3, 9))
            style = {"color": _COLOURS[number % len(_COLOURS)], "markersize": size, "markeredgewidth": 0}
            top.plot(wavenumbers[lines], residuals[lines], ".", **style)
            bottom.plot(number + jitter[lines], residuals[lines], ".", **style)
        _mark_suspects(top, levels, review.suspects[:_NAMED_SUSPECTS], wavenumbers, residuals)
        low, high = np.quantile(wavenumbers[fitted], [0.02, 0.98])
        if high > 300 * low and wavenumbers[fitted].min() > 0:
            top.set_xscale("log")
        top.set_xlabel("wavenumber (cm$^{-1}$)")
        ratio = f"RSS / dof = {levels.rss / levels.dof:.3g}" if levels.dof else "no degree of freedom"
        top.set_title(f"{plain(Path(levels.line_list.source).name)}: {ratio}")
        names = [plain(name[:20]) for name, _ in subsets]
        slanted = sum(map(len, names)) > 60
        bottom.set_xticks(
            range(len(names)), names, rotation=40 * slanted, ha="right" if slanted else "center"
        )
        bottom.set(xlabel=review.division, xlim=(-0.6, len(names) - 0.4))
        for axes in (top, bottom):
            _scale(axes, float(np.abs(residuals[fitted]).max()))


def _shown(subsets: list[Subset]) -> list[tuple[str, Indices]]:
    """The largest subsets, and the others as one."""
    if len(subsets) <= _MAX_SUBSETS:
        return [subset[:2] for subset in subsets]
    by_size = sorted(subsets, key=lambda subset: -len(subset.lines))
    others = np.concatenate([subset.lines for subset in by_size[_MAX_SUBSETS:]])
    return [*(subset[:2] for subset in by_size[:_MAX_SUBSETS]), ("others", others)]


def _mark_suspects(axes: "Axes", levels: Levels, suspects: list[int], x: Floats, y: Floats) -> None:
    if suspects:
        label = "the worst suspects, by row"
        axes.plot(x[suspects], y[suspects], "o", color="C3", fillstyle="none", markersize=9, label=label)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=8, borderaxespad=0)
    for line in suspects:
        row = str(levels.line_list.lines[line].row)
        axes.annotate(row, (x[line], y[line]), (6, 3), textcoords="offset points", color="C3", fontsize=8)


def _scale(axes: "Axes", largest: float) -> None:
    """Linear where good lines lie, and logarithmic beyond, so that a blunder does not flatten them."""
    wide = largest > 5 * SUSPECT
    if wide:
        axes.set_yscale("symlog", linthresh=10, linscale=2)
        decades = 10.0 ** np.arange(1, np.log10(largest) + 1, max(int(np.log10(largest)) // 3, 1))
        ticks = [*-decades[::-1], -SUSPECT, 0, SUSPECT, *decades]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    limit = largest * 2.5 if wide else max(largest * 1.15, SUSPECT + 0.5)
    axes.set(ylim=(-limit, limit), ylabel="(observed - Ritz) / uncertainty")
    axes.axhline(0, color="0.3", linewidth=0.8)
    for side in (-SUSPECT, SUSPECT):
        axes.axhline(side, color="0.5", linewidth=0.8, linestyle=":")
