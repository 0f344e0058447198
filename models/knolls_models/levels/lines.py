"""What every reader gives: lines as they were measured, and what is known of the levels beforehand."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from knolls_models.errors import InputError, InputWarning
from knolls_models.text import Source


@dataclass(frozen=True, slots=True)
class Line:
    """A transition, with its value and uncertainty in `unit`. `air` says that a wavelength is in air.

    `flags` has any of B (blended), Q (questionable), M (masked) and P (predicted); the last two leave the
    line out of the fit. Lines that have a `weight` and the same value and unit are the parts of one blend.
    Lines with the same positive `group` share a systematic shift. `tag` names the line's source, and `row`
    is its line in the file.
    """

    lower: str
    upper: str
    value: float = math.nan
    uncertainty: float = math.nan
    unit: str = "cm-1"
    _: KW_ONLY
    air: bool = False
    flags: str = ""
    weight: float | None = None
    group: int = 0
    intensity: str = ""
    tag: str = ""
    row: int | None = None

    @property
    def fitted(self) -> bool:
        return "M" not in self.flags and "P" not in self.flags


@dataclass(frozen=True)
class FixedLevel:
    """A level held at `energy` (cm-1), or at that interval above the level `reference`.

    The uncertainty enters those of the results. With `fallback`, the energy is used only if nothing else
    places the level, and the uncertainty may be infinite.
    """

    label: str
    energy: float
    uncertainty: float = 0.0
    _: KW_ONLY
    reference: str | None = None
    fallback: bool = False


@dataclass(frozen=True)
class LineList:
    """Without `ground`, it is the lowest level of the largest group. It lies at zero unless it is `fixed`.

    Uncertainties are also given relative to each of the levels in `bases`.
    """

    lines: Sequence[Line]
    _: KW_ONLY
    ground: str | None = None
    fixed: Sequence[FixedLevel] = ()
    bases: Sequence[str] = ()
    source: str = "lines"

    def error(self, index: int, text: str) -> InputError:
        line = self.lines[index]
        return InputError.at(self.source, index + 1 if line.row is None else line.row, text)


def warn(source: Source, row: int | None, text: str, count: int = 1) -> None:
    """Warn at the first of `count` like lines."""
    more = f" ({count - 1:,} more like it.)" if count > 1 else ""
    warnings.warn(f"{InputError.at(source, row, text)}{more}", InputWarning, stacklevel=2)
