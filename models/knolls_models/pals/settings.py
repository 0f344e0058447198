"""What an analysis is told, whether by a control file, a TOML file or keywords. Times are in ns.

They are all tuples, so they travel to a worker as they are, and `Settings.restore` names their fields again.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from knolls_solver.linear import null_space
from knolls_solver.problem import Matrix

MAX_TERMS = 20
"""The most components, or Gaussians."""
MAX_STARTS = 1000

Range = tuple[int, int]
"""The first and the last channel."""


class Value(NamedTuple):
    value: float
    fixed: bool = False


SHARP = Value(0.0, fixed=True)
"""The sigma of a component with a single lifetime."""


class Components(NamedTuple):
    lifetimes: tuple[Value, ...]
    sigmas: tuple[Value, ...]
    intensities: tuple[float | None, ...]
    """In % where they are fixed."""
    combinations: tuple[tuple[float, ...], ...] = ()
    """Coefficients of the intensities in sums that are held at 0."""

    @classmethod
    def free(cls, lifetimes: Sequence[float]) -> "Components":
        return cls(tuple(map(Value, lifetimes)), (SHARP,) * len(lifetimes), (None,) * len(lifetimes))

    def ties(self) -> Matrix:
        """H, for which H @ areas = 0. Where all intensities are fixed, the last follows from the others."""
        count = len(self.lifetimes)
        fixed = [(k, share) for k, share in enumerate(self.intensities) if share is not None]
        rows = [(np.arange(count) == k) - share / 100 for k, share in fixed[: count - 1]]
        return np.array([*rows, *self.combinations], dtype=float).reshape(-1, count)

    def fault(self) -> str:
        """What is wrong with the constraints on the intensities, if anything."""
        fixed = [share for share in self.intensities if share is not None]
        if len(fixed) == len(self.lifetimes) and abs(sum(fixed) - 100) > 0.05:
            return f"the fixed intensities add up to {sum(fixed):g} %. Make that 100, or free one."
        if self.combinations and np.abs(null_space(self.ties()).sum(axis=0)).max(initial=0) < 1e-9:
            return "the constraints make the intensities add up to 0. Remove one."
        return ""


class Resolution(NamedTuple):
    fwhm: tuple[Value, ...]
    intensities: tuple[float, ...]
    shifts: tuple[Value, ...]

    @property
    def free(self) -> bool:
        return not all(term.fixed for term in (*self.fwhm, *self.shifts))


class Source(NamedTuple):
    """A component's area is `total` % of its intensity in % of the first cycle's summed areas."""

    lifetimes: tuple[float, ...]
    sigmas: tuple[float, ...]
    intensities: tuple[float, ...]
    total: float

    def fault(self) -> str:
        share = self.total * sum(self.intensities) / 100
        if 0 <= share < 100:
            return ""
        return (
            f"the source would take {share:g} % of the positrons. Give it less than 100, and no less than 0."
        )


class Settings(NamedTuple):
    """What is None is taken from the spectrum, or left free."""

    channel_width: float | None = None
    fit_range: Range | None = None
    area_range: Range | None = None
    time_zero: Value | None = None
    component_count: int | None = None
    """The number of components to guess, where `components` is None."""
    components: Components | None = None
    gaussians: int | None = None
    """The number of Gaussians to guess and fit, where `resolution` is None."""
    resolution: Resolution | None = None
    background: float | None = None
    background_range: Range | None = None
    """The background is fixed to the mean of these channels."""
    fixed_area_range: Range | None = None
    """The area in these channels is fixed: to `fixed_area`, or else to the measured counts."""
    fixed_area: float | None = None
    source: Source | None = None
    second_components: Components | None = None
    second_time_zero: Value | None = None
    poisson: bool | None = None
    """Maximum likelihood in place of two cycles; if None, only where the counts are low."""
    starts: int | None = None
    convention: Literal["file", "palsfit", "palsfit3"] = "file"
    """Channels have the file's numbers, or count from 1. Channel i begins at time i, in PALSfit3 at i - 1."""

    @property
    def two_models(self) -> bool:
        """Whether the second cycle differs from the first by more than its weights."""
        return bool(self.source or self.second_components or self.second_time_zero)

    @classmethod
    def restore(cls, fields: Sequence[Any]) -> "Settings":
        flat = cls(*_frozen(fields))
        return flat._replace(
            time_zero=flat.time_zero and Value(*flat.time_zero),
            components=flat.components and _components(*flat.components),
            resolution=flat.resolution and _resolution(*flat.resolution),
            source=flat.source and Source(*flat.source),
            second_components=flat.second_components and _components(*flat.second_components),
            second_time_zero=flat.second_time_zero and Value(*flat.second_time_zero),
        )


def values(terms: Sequence[Value]) -> list[float]:
    return [term.value for term in terms]


def _frozen(item: Any) -> Any:
    return tuple(map(_frozen, item)) if isinstance(item, list) else item


def _terms(pairs: Sequence[Any]) -> tuple[Value, ...]:
    return tuple(Value(*pair) for pair in pairs)


def _components(lifetimes: Any, sigmas: Any, intensities: Any, combinations: Any) -> Components:
    return Components(_terms(lifetimes), _terms(sigmas), intensities, combinations)


def _resolution(fwhm: Any, intensities: Any, shifts: Any) -> Resolution:
    return Resolution(_terms(fwhm), intensities, _terms(shifts))
