"""The model's noise: what rounding, few printed digits or a loose inner tolerance add to its values.

Three probes lie on a short line through a point. The third divided difference of the four values cancels
all that is smooth there, and leaves one sample of the noise for each datum (after More and Wild, 2011).
"""

from typing import NamedTuple

import numpy as np

from knolls_solver.ledger import Ledger
from knolls_solver.linear import length
from knolls_solver.objective import Point
from knolls_solver.problem import Matrix, Vector
from knolls_solver.stepping import Scales, unrelated

_PLACES = np.array([0, 0.41, 1, 1.73])
"""Unevenly spaced, since evenly rounded values have a third difference of 0 too often."""
_WEIGHTS = 1 / np.prod(_PLACES[:, None] - _PLACES + np.eye(4), axis=1)
_WEIGHTS /= np.linalg.norm(_WEIGHTS)
_CLOSER = 1e-6


class _Reading(NamedTuple):
    noise: float
    change: float
    """How far the weighted values moved along the line."""
    moved: int
    """How many of them moved at all."""


def probes(scales: Scales, point: Vector, spacing: Vector) -> list[Vector]:
    """Each free parameter moves by about its `spacing`, in unrelated amounts so that no two cancel."""
    objective = scales.objective
    move = spacing * unrelated(len(spacing))
    below, above = (room / (1.01 * _PLACES[-1]) for room in objective.room(point))
    ahead, back = np.clip(move, below, above), np.clip(-move, below, above)
    move = np.where(np.abs(ahead) >= np.abs(back), ahead, back)
    return [objective.moved(point, place * move) for place in _PLACES[1:]]


class Survey:
    """One measurement of the noise, which may take several lines of probes."""

    def __init__(self, scales: Scales, here: Point, first: list[Vector]) -> None:
        self._scales, self._here = scales, here
        self.probes = first
        """The points to evaluate next; none when the measurement is done."""
        self.sharp = False
        """Whether what seemed to be noise proved to be a feature narrower than the probes' line."""
        self._loud: _Reading | None = None
        self._widened = False
        self._retries = 5

    def read(self, ledger: Ledger, jacobian: Matrix) -> None:
        """Tell the scales what the probes show."""
        scales, x = self._scales, self._here.parameters
        spacing = np.abs(self.probes[1] - x)[scales.objective.free]
        reading, loud = self._reading(ledger, jacobian), self._loud
        if np.isnan(reading.noise) and self._retries:
            self._retries -= 1
            self.probes = probes(scales, x, (-0.7 if loud or self._retries % 2 else 0.7) * spacing)
            return
        self.probes, self._loud = [], None
        if loud is not None:
            clean = reading.noise < 0.03 * min(loud.noise, reading.change)
            self.sharp = clean and reading.moved > 0.7 * loud.moved
            if self.sharp:
                scales.hear(x, reading.noise, reading.change, spacing)
            return
        was_rough = scales.rough
        if was_rough and self._retries and reading.noise > max(10 * scales.noise, 0.1 * self._here.chi2**0.5):
            # Such noise would excuse the residuals. A third derivative fades on a shorter line.
            self._retries, self.probes = 0, probes(scales, x, 0.1 * spacing)
            return
        scales.hear(x, reading.noise, reading.change, None if self._widened else spacing)
        if reading.change == 0:
            # The printed values stayed as they were.
            self._widened = True
            if spacing.any() and (spacing <= 0.01 * scales.sizes(x)).all():
                self.probes = probes(scales, x, 100 * spacing)
        elif (
            reading.noise > max(0.003 * self._here.chi2**0.5, 1e-5 * scales.magnitude)
            and not (was_rough or self._widened)
            and scales.rough
        ):
            # Noise is still there from close by, and on the other side. A narrow peak or a jump is not.
            self._loud = reading
            self.probes = probes(scales, x, -np.maximum(_CLOSER * spacing, 30 * scales.finest(x)))

    def _reading(self, ledger: Ledger, jacobian: Matrix) -> _Reading:
        """NaN if a probe failed."""
        objective, here = self._scales.objective, self._here
        changes = np.array([ledger[point].values for point in self.probes]) - here.evaluation.values
        third, change = _WEIGHTS[1:] @ changes, objective.weighted(changes[-1])
        noise = length(objective.weighted(third))
        if objective.problem.quantize is not None and change.any():
            # Rounded probes are not quite on their line, and can make rounded values lie on one exactly.
            aside = jacobian @ (_WEIGHTS[1:] @ (np.array(self.probes) - here.parameters))
            noise = length(objective.weighted(third - np.where(np.isfinite(aside), aside, 0)))
            noise = max(noise, length(objective.weighted(_rounding(ledger[self.probes[-1]].values))))
        return _Reading(noise, length(change), int(np.count_nonzero(change)))


def _rounding(values: Vector) -> Vector:
    """The standard deviation of each value's rounding, if all have 4 to 8 decimal digits; else 0."""
    leading = 10.0 ** np.floor(np.log10(np.abs(values)))
    for digits in range(3, 9):
        whole = values / (last := leading / 10 ** (digits - 1))
        if not (np.abs(whole - np.round(whole)) > 1e-5).any():
            return np.asarray(np.nan_to_num(last) * (digits > 3) / 12**0.5)
    return np.zeros(len(values))
