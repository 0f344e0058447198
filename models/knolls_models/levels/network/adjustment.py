"""A fit of a connected network: energies, residuals, variances, and each line against all the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from knolls_models.levels.network.arrays import Floats, Indices, Mask, two_sum
from knolls_models.levels.network.elimination import Factor
from knolls_models.levels.network.fronts import Plan
from knolls_models.levels.network.tree import Tree

EPSILON = float(np.finfo(float).eps)
# An exact line gets this part of the least real uncertainty, and results below _NEGLIGIBLE of it are zero.
_EXACT = 1e-20
_NEGLIGIBLE = 1e-12
# Leaving out a line divides by 1 - w V, which rounding swamps for a line far better than all that check
# it. Weakening it to this part of the best check changes any line's comparison by about the square.
_WEAKENED = 2e-4


@dataclass(frozen=True)
class Fit:
    """Each energy is `rough` + `fine`, so that a small interval between high levels keeps its digits."""

    rough: Floats
    fine: Floats
    residuals: Floats

    def intervals(self, lower: Indices, upper: Indices) -> Floats:
        return (self.rough[upper] - self.rough[lower]) + (self.fine[upper] - self.fine[lower])


class Adjustment:
    """Lines with given uncertainties, of which 0 means exact. They are the first pairs of the plan."""

    def __init__(self, plan: Plan, lower: Indices, upper: Indices, sigma: Floats, root: int) -> None:
        self._plan, self._lower, self._upper, self._root = plan, lower, upper, root
        self._least = float(sigma[sigma > 0].min())
        self._sigma = np.where(sigma > 0, sigma, _EXACT * self._least)
        self._tree = Tree.spanning(plan.count, lower, upper, sigma, root)
        self._factor = Factor(plan, self._sigma**-2.0)

    def fit(self, values: Floats) -> Fit:
        """Take the energies along the tree of the most precise lines, and correct them."""
        rough = self._tree.energies(values)
        difference, lost = two_sum(rough[self._upper], -rough[self._lower])
        residuals = (values - difference) - lost
        fine = np.zeros_like(rough)
        for _ in range(3):
            step = self._factor.solve(residuals)
            fine += step
            residuals -= step[self._upper] - step[self._lower]
            if EPSILON * np.abs(step).max() < 1e-9 * self._least:
                break
        return Fit(rough, self._cleaned(fine), residuals)

    def response(self, change: Floats) -> Floats:
        """How the energies move when the lines' values change."""
        return self._cleaned(self._factor.solve(change))

    @cached_property
    def errors(self) -> Floats:
        """The standard uncertainty of the interval, for each pair of the plan."""
        return self._cleaned(np.sqrt(self._factor.variances()))

    def left_out(self, values: Floats) -> tuple[Floats, Floats]:
        """Each line's value less what all other lines give for it, and the uncertainty of the latter.

        Both are NaN for a line that lies on no loop.
        """
        checked, weakened = self._weakened
        fitted = weakened or self
        leverage = np.where(checked, (fitted.errors[: len(values)] / fitted._sigma) ** 2, np.nan)
        deviations = fitted.fit(values).residuals / (1 - leverage)
        return deviations, fitted._sigma * np.sqrt(leverage / (1 - leverage))

    @cached_property
    def _weakened(self) -> tuple[Mask, "Adjustment | None"]:
        checks = self._tree.best_checks(self._sigma)
        checked = np.isfinite(checks)
        sigma = np.maximum(self._sigma, np.where(checked, _WEAKENED * checks, 0))
        if np.array_equal(sigma, self._sigma):
            return checked, None
        return checked, Adjustment(self._plan, self._lower, self._upper, sigma, self._root)

    def _cleaned(self, amounts: Floats) -> Floats:
        return np.where(np.abs(amounts) < _NEGLIGIBLE * self._least, 0.0, amounts)
