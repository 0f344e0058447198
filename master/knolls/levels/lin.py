"""The columns of LOPT's .lin file. Its Ritz values are differences of the published energies."""

from collections.abc import Iterator, Sequence

import numpy as np

from knolls.levels.columns import Columns, as_text
from knolls_models.levels import Levels, Line
from knolls_models.levels.formats.parameters import Style
from knolls_models.levels.network.arrays import Floats, Indices
from knolls_models.levels.result import Transitions
from knolls_models.levels.rounding import MISSING, rounded, texts
from knolls_models.levels.tuning import Published
from knolls_models.levels.units import AIR_LIMIT, PER_WAVENUMBER, from_wavenumber

_ROWS_AT_ONCE = 20_000
_ORDER = (
    *("Iobs", "W_obs", "uncW_o", "wn_o", "uncWnO", "W_c_air", "W_c_vac", "S", "uncW_c", "Wn_c", "uncWnC"),
    *("dWO-C", "dEO-C", "L1", "L2", "E1", "E2", "F", "Weight", "Unit"),
)
_WAVELENGTHS = {"W_c_air", "W_c_vac", "uncW_c", "dWO-C"}
_PLACE_WITHOUT_UNCERTAINTY = -6


class LineTable:
    def __init__(self, levels: Levels, published: Published, style: Style) -> None:
        self._levels, self._published, self._style = levels, published, style
        self._labels = list(map(as_text, levels.labels))

    def parts(self) -> Iterator[Columns]:
        lines = self._levels.line_list.lines
        for start in range(0, len(lines), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield self._real(lines[part], self._levels.lines[part])
        if self._style.virtual_lines:
            yield self._virtual(self._levels.virtual_lines)

    def _real(self, lines: Sequence[Line], found: Transitions) -> Columns:
        changes = self._changes(found)
        ritz = found.ritz + changes
        residuals = np.where(found.weight > 0, found.residual - changes, np.nan)
        columns = self._calculated(found, ritz, found.ritz_error)
        columns |= self._wavelengths(ritz, found.ritz_error) | self._measured(lines, found, ritz, residuals)
        threshold = self._style.line_threshold
        places, errors = rounded(found.observed, found.uncertainty, threshold, _PLACE_WITHOUT_UNCERTAINTY)
        flags = {
            letters: ",".join(mark for mark in "PMQb" if mark.upper() in letters)
            for letters in {line.flags for line in lines}
        }
        columns |= {
            "Iobs": [line.intensity and as_text(line.intensity) for line in lines],
            "wn_o": texts(found.observed, places),
            "uncWnO": texts(errors, places),
            "dEO-C": texts(residuals, places),
            "F": [flags[line.flags] for line in lines],
            "Unit": [line.unit for line in lines],
        }
        return self._ordered(columns)

    def _virtual(self, found: Transitions) -> Columns:
        columns = self._calculated(
            found, found.observed + self._changes(found), np.nan_to_num(found.ritz_error)
        )
        usual = dict.fromkeys(_ORDER, MISSING) | {"Iobs": "", "F": "virt", "Unit": "A"}
        return self._ordered({name: [cell] * len(found.lower) for name, cell in usual.items()} | columns)

    def _ordered(self, columns: Columns) -> Columns:
        names = [*_ORDER, *(name for name in columns if name not in _ORDER)]
        return {name: columns[name] for name in names if self._style.wavelengths or name not in _WAVELENGTHS}

    def _changes(self, found: Transitions) -> Floats:
        return self._published.changes[found.upper] - self._published.changes[found.lower]

    def _calculated(self, found: Transitions, ritz: Floats, errors: Floats) -> Columns:
        published = self._published
        finer: Indices = np.minimum(published.places[found.lower], published.places[found.upper])
        places, errors = rounded(ritz, errors, self._style.line_threshold, finer)
        columns = {
            "Wn_c": texts(ritz, places),
            "uncWnC": texts(errors, places),
            "S": np.where(found.single, "*", " ").tolist(),
            "Weight": [f"{weight:.3f}" for weight in found.weight.tolist()],
        }
        for end, levels in (1, found.lower.tolist()), (2, found.upper.tolist()):
            columns[f"L{end}"] = [self._labels[level] for level in levels]
            columns[f"E{end}"] = [published.energies[level] for level in levels]
        for group, shifts in self._levels.shifts.items() if self._style.shifts else ():
            # LOPT counts these columns from 0 here, and from 1 in the .lev file.
            columns[f"Dc{group - 1}"] = texts(shifts[found.lower] - shifts[found.upper], places)
        return columns

    def _wavelengths(self, ritz: Floats, errors: Floats) -> Columns:
        least, most = self._style.air
        ritz = np.where(ritz == 0, np.nan, ritz)
        in_air = (least <= np.abs(ritz)) & (np.abs(ritz) <= min(most, AIR_LIMIT))
        vacuum = from_wavenumber(ritz, "A", False)
        air = from_wavenumber(np.where(in_air, ritz, np.nan), "A", True)
        errors, threshold = errors * vacuum / ritz, self._style.line_threshold
        places, raised = rounded(vacuum, errors, threshold, _PLACE_WITHOUT_UNCERTAINTY)
        raised = np.fmax(raised, rounded(air, errors, threshold).uncertainties)
        return {
            "W_c_air": texts(air, places),
            "W_c_vac": texts(vacuum, places),
            "uncW_c": texts(raised, places),
        }

    def _measured(
        self, lines: Sequence[Line], found: Transitions, ritz: Floats, residuals: Floats
    ) -> Columns:
        """The columns that are in each line's own unit."""
        fitted = np.where(found.weight > 0, found.weight, np.nan)
        values = np.where(found.weight > 0, [line.value for line in lines], np.nan)
        errors = np.array([line.uncertainty for line in lines]) / np.sqrt(fitted)
        kinds: dict[tuple[str, bool], int] = {}
        kind = np.array([kinds.setdefault((line.unit, line.air), len(kinds)) for line in lines])
        differences = np.empty(len(lines))
        for (unit, air), number in kinds.items():
            some = kind == number
            if unit in PER_WAVENUMBER:
                differences[some] = from_wavenumber(residuals[some], unit, air)
            else:
                calculated = from_wavenumber(np.where(ritz == 0, np.nan, ritz)[some], unit, air)
                differences[some] = values[some] - calculated
        places, raised = rounded(values, errors, self._style.line_threshold)
        columns = {"dWO-C": texts(differences, places)}
        if self._style.round_input:
            return columns | {"W_obs": texts(values, places), "uncW_o": texts(raised, places)}
        return columns | {"W_obs": _as_given(values), "uncW_o": _as_given(errors)}


def _as_given(values: Floats) -> list[str]:
    return [MISSING if text == "nan" else text for text in map(repr, values.tolist())]
