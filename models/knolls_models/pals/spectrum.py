"""A lifetime spectrum."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from knolls_models.errors import InputError
from knolls_solver.problem import Vector

MAX_CHANNELS = 2**21


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Counts in equal channels, which are numbered from `first_channel` and `channel_width` ns wide."""

    counts: Vector
    channel_width: float | None = None
    label: str = "spectrum"
    first_channel: int = 1
    file: str = ""
    details: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "counts", np.asarray(self.counts, dtype=float))
        except (TypeError, ValueError) as error:
            raise self.error(f"the counts are not numbers ({error}). Give one for each channel.") from None
        if self.counts.ndim != 1:
            raise self.error(f"the counts have the shape {self.counts.shape}. Give one for each channel.")
        if len(self.counts) > MAX_CHANNELS:
            raise self.error(f"there are more than {MAX_CHANNELS} channels. Cut the spectrum, or rebin it.")

    @property
    def x(self) -> Vector:
        """The channel numbers."""
        return np.arange(len(self.counts), dtype=float) + self.first_channel

    @property
    def y(self) -> Vector:
        return self.counts

    def error(self, text: str) -> InputError:
        named = self.file and not self.file.endswith(self.label)
        return InputError.at(f'{self.file}, "{self.label}"' if named else self.file or self.label, None, text)
