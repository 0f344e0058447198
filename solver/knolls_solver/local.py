"""The problem as it looks from one point: linear, with an error in its Jacobian and noise in its values."""

from functools import cached_property

import numpy as np

from knolls_solver.bounded import within
from knolls_solver.covariance import WEAK, direction_blur, unit_scale
from knolls_solver.linear import Linearisation, Reduced
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Mask, Matrix, Vector

SIGNIFICANT = 3.0
"""So many standard deviations of the noise are taken for real."""


class Local:
    """`blur` is the share by which each column of `design` may be wrong, and `noise` the length of the noise
    in the residuals. Without a `scale`, the columns get unit length.
    """

    def __init__(
        self,
        objective: Objective,
        here: Point,
        design: Matrix,
        reduced: Reduced,
        blur: Vector | None,
        noise: float,
        scale: Vector | None = None,
        sharpened: float = 1.0,
    ) -> None:
        self.objective, self.here, self.design, self.reduced = objective, here, design, reduced
        self.blur, self.noise, self._sharpened = blur, noise, sharpened
        self.below, self.above = objective.room(here.parameters)
        if scale is None:
            scale = unit_scale(reduced, objective.constraints)
        self.held = self._pressed(scale)
        if blur is not None and (lost := (blur >= 1) & ~objective.constraints.any(axis=0)).any():
            self.held = lost if self.held is None else self.held | lost
        self.linear = linear = Linearisation(reduced, scale, objective.constraints, self.held)

        self.flutter = SIGNIFICANT * noise * (3 * here.chi2**0.5 + 2 * noise) / len(here.residuals) ** 0.5
        """By how much noise alone may change chi2."""
        self.faked = direction_blur(linear, None if blur is None else blur * reduced.norms)
        if sharpened < 1:
            self.faked[self.faked > WEAK * linear.singular_values] *= sharpened
        self.blurred: Mask = linear.singular_values <= self.faked
        """The directions that the Jacobian does not resolve."""
        self.deficient = bool(self.blurred.any())
        if self.deficient:
            idle = self.blurred & (np.abs(linear.projections) <= SIGNIFICANT * self.doubts)
            linear.projections[idle] = 0

    @cached_property
    def doubts(self) -> Vector:
        """The standard deviation of each of `linear.projections`."""
        values = np.maximum(self.linear.singular_values, 1e-300)
        spread = self.noise + 0.5 * self.here.chi2**0.5 * self.faked / values
        return np.asarray(spread / len(self.here.residuals) ** 0.5)

    @cached_property
    def resolution(self) -> float:
        """The largest share by which the Jacobian's error may change a standard error."""
        linear, faked = self.linear, self.faked
        if self.held is not None and self.blur is not None:
            linear = Linearisation(self.reduced, linear.scale, self.objective.constraints)
            faked = direction_blur(linear, self.blur * self.reduced.norms)
        return float((faked / linear.singular_values).max(initial=0))

    def rescaled(self) -> "Local":
        """With columns of unit length."""
        return Local(
            self.objective, self.here, self.design, self.reduced, self.blur, self.noise, None, self._sharpened
        )

    def step(self, damping: float, linear: Linearisation | None = None) -> Vector:
        linear = linear or self.linear
        step = linear.step(damping)
        return within(linear, damping, step, self.below, self.above) if self.objective.bounded else step

    @cached_property
    def newton(self) -> Vector:
        """The Gauss-Newton step within the bounds."""
        return self.step(0.0)

    @cached_property
    def gain(self) -> float:
        """The most that the linear model can lower chi2."""
        return max(self.linear.gain(self.newton), 0.0)

    @cached_property
    def digits(self) -> float:
        """The largest share by which that step changes a parameter."""
        values = np.abs(self.here.parameters[self.objective.free])
        return float((np.abs(self.newton) / (values + 1e-300)).max())

    @property
    def exact(self) -> bool:
        """Whether that step would leave next to nothing of the residuals."""
        return self.gain > 0.999 * self.here.chi2

    @cached_property
    def dof(self) -> int:
        return max(self.objective.size - self.linear.rank, 1)

    @cached_property
    def variance(self) -> float:
        """The rise of chi2 that makes one standard error, or less if the data beat their sigmas."""
        scatter = self.here.chi2 / self.dof
        return scatter if self.objective.problem.sigma is None else min(scatter, 1.0)

    @property
    def slight(self) -> float:
        """A gain of no weight beside the misfit that is left."""
        return self.here.chi2 * min(0.1 / self.dof, 0.01)

    def _pressed(self, scale: Vector) -> Mask | None:
        """The parameters that the steepest descent presses against their bounds."""
        if not self.objective.bounded:
            return None
        low, high = self.below >= 0, self.above <= 0
        if not (low.any() or high.any()):
            return None
        reduced, constraints = self.reduced, self.objective.constraints
        pull = reduced.rotated @ reduced.factor
        if not constraints[:, low | high].any():
            return np.asarray((low & (pull < 0)) | (high & (pull > 0)))
        ones = np.ones(len(scale))
        steepest = Linearisation(Reduced(np.diag(1 / scale), pull * scale, ones), scale, constraints)
        if not steepest.rank:
            return None
        step = within(steepest, 0.0, steepest.step(), np.where(low, 0, -np.inf), np.where(high, 0, np.inf))
        return np.asarray((low | high) & (step == 0))
