"""The numbers of a band model, as tables that the search takes apart and the solver sees as one vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from knolls_models.bands.baselines import Baseline
from knolls_models.bands.profiles import Profile
from knolls_solver.problem import Indices, Mask, Matrix, Vector

CENTRE, HEIGHT, FWHM, MIX, RATIO = range(5)


@dataclass(frozen=True, eq=False)
class Bands:
    """A row for each band, with the columns above. A fixed value has equal bounds."""

    profiles: tuple[Profile, ...]
    values: Matrix
    lower: Matrix
    upper: Matrix

    def __len__(self) -> int:
        return len(self.profiles)

    def __getitem__(self, rows: Indices | Sequence[int]) -> "Bands":
        at = np.asarray(rows, dtype=np.intp)
        return Bands(tuple(self.profiles[k] for k in at), self.values[at], self.lower[at], self.upper[at])

    def __add__(self, other: "Bands") -> "Bands":
        tables = (
            np.vstack([getattr(self, name), getattr(other, name)]) for name in ("values", "lower", "upper")
        )
        return Bands(self.profiles + other.profiles, *tables)

    def without(self, rows: Indices | Sequence[int]) -> "Bands":
        return self[np.delete(np.arange(len(self)), np.asarray(rows, dtype=np.intp))]

    def at(self, values: Matrix) -> "Bands":
        """With these values, as far as the bounds allow."""
        return replace(self, values=np.clip(values, self.lower, self.upper))

    def holding(self, entries: Mask) -> "Bands":
        """With these entries fixed."""
        lower, upper = (np.where(entries, self.values, bound) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def used(self) -> Mask:
        """The entries that their band's profile has."""
        return np.arange(5) < np.array([profile.size for profile in self.profiles], dtype=int)[:, None]

    @cached_property
    def first(self) -> Indices:
        """Where each band's entries begin in the solver's vector, and then the baseline's."""
        return np.concatenate([[0], np.cumsum(self.used.sum(axis=1))]).astype(np.intp)


class Background(NamedTuple):
    """A baseline with its coefficients and their bounds."""

    form: Baseline
    values: Vector
    lower: Vector
    upper: Vector

    @classmethod
    def free(cls, form: Baseline, values: Vector) -> "Background":
        return cls(form, values, *form.bounds)


class Parameters(NamedTuple):
    bands: Bands
    baseline: Background

    def vector(self, table: str = "values") -> Vector:
        """The bands' used entries row by row, then the baseline's: of the values, or of lower or upper."""
        return np.concatenate([getattr(self.bands, table)[self.bands.used], getattr(self.baseline, table)])

    def at(self, point: Vector) -> "Parameters":
        values = self.bands.values.copy()
        split = len(point) - len(self.baseline.values)
        values[self.bands.used] = point[:split]
        return Parameters(replace(self.bands, values=values), self.baseline._replace(values=point[split:]))
