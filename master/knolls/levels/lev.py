"""The columns of LOPT's .lev file."""

import numpy as np

from knolls.levels.columns import Columns, as_text
from knolls_models.levels import Levels
from knolls_models.levels.formats.parameters import Style
from knolls_models.levels.network.arrays import Floats
from knolls_models.levels.rounding import last_place, texts
from knolls_models.levels.tuning import Published


def level_columns(levels: Levels, published: Published, style: Style) -> Columns:
    def uncertainties(stated: Floats) -> list[str]:
        return texts(stated, last_place(stated, style.level_threshold))

    d1 = np.where(levels.d1 > 0, np.hypot(levels.d1, published.changes), 0)
    floating = np.array([group.floating for group in levels.groups])
    apart = (floating[levels.group] | style.divide) & (levels.group > 0)
    d3 = uncertainties(np.where(apart & (levels.d3 > 0), levels.d3, np.nan))
    for level in np.flatnonzero(apart).tolist():
        d3[level] += f"[{levels.group[level] + 1}]"
    columns = {
        "Designation": list(map(as_text, levels.labels)),
        "Energy": published.energies,
        "D1": texts(d1, last_place(levels.d1, style.level_threshold) - published.tuned),
        "D2": uncertainties(levels.d2),
        "D3": d3,
    }
    if levels.numerical_error is not None:
        columns["d"] = texts(levels.numerical_error, published.places)
    for number, (base, errors) in enumerate(levels.bases.items(), 1):
        columns[f"B{number}"] = cells = uncertainties(errors)
        cells[levels.labels.index(base)] = f"B{number}"
    for group, shifts in levels.shifts.items() if style.shifts else ():
        # LOPT gives the correction for a positive shift of the lines.
        cells = texts(-shifts, published.places)
        columns[f"Dc{group}"] = [
            "" if fixed else cell for cell, fixed in zip(cells, levels.fixed, strict=True)
        ]
    columns["N_lines"] = _counts(levels)
    columns["Comments"] = [fixed and f"fixed by {fixed}" for fixed in levels.fixed]
    # Rounding can change the order of two close levels.
    order = np.lexsort((levels.energies + published.changes, levels.group * style.divide)).tolist()
    return {name: [cells[level] for level in order] for name, cells in columns.items()}


def _counts(levels: Levels) -> list[str]:
    """As in "13, 3B, 1L"."""
    cells = list(map(str, levels.counts["lines"].tolist()))
    for mark in "BQLD":
        for level, count in enumerate(levels.counts[mark].tolist()):
            if count:
                cells[level] += f", {count}{mark}"
    return cells
