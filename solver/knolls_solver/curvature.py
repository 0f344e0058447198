"""Second derivatives of the model, learnt from points and Jacobians that were needed anyway.

A step v changes the residuals to b - A v - T(v, v) / 2. The part of T that A can undo bends the step along a
curved valley (geodesic acceleration: Transtrum and Sethna, 2012). The part along b adds S = -b.T to the
curvature A'A of chi2, which matters near a minimum with large residuals (Dennis, Gay and Welsch, 1981).
"""

import numpy as np

from knolls_solver.linear import Linearisation, Reduced, length
from knolls_solver.local import Local
from knolls_solver.objective import Point
from knolls_solver.problem import Matrix, Vector

_SHARPEST = 0.75
"""The longest correction of a step, as a share of it, that a second-order term can still describe."""
_ALIGNED = 0.8
"""The squared cosine above which a step counts as going on along the last."""
_QUICK = 0.2
"""While steps remove this share of chi2, S is not worth learning (Fletcher and Xu, 1987)."""


class Bend:
    """T near one point, from the change of the Jacobian since the last, and from a rejected trial."""

    def __init__(self, local: Local, before: Local | None) -> None:
        self._local = local
        self._back: tuple[Vector, Matrix, Vector] | None = None
        self._miss: tuple[Vector, Vector] | None = None
        if before is not None:
            back, missed = self._departure(before.here)
            if length(missed) > 10 * self._error(back):
                turn = before.design @ back - local.design @ back
                # A cubic through both points' values and slopes gives T(back, back) / 2 at this end.
                self._back = back, before.design, 3 * missed - 2 * turn

    def learn(self, trial: Point) -> None:
        step, missed = self._departure(trial)
        self._miss = None
        if trial.chi2 < np.inf and length(missed) > 10 * self._error(step):
            self._miss = step, missed - self._half(step)

    def bent(self, linear: Linearisation, step: Vector, damping: float) -> Vector:
        """A step that follows the bend; the straight one where the bend is unknown or too sharp."""
        if self._back is None and self._miss is None:
            return step
        local = self._local
        excess = linear.project(self._half(step) @ local.design)
        if linear is local.linear:
            excess[local.blurred] = 0
        change, size = -linear.step(damping, projections=excess), length(step / linear.scale)
        if not length(change / linear.scale) <= _SHARPEST * size:
            return step
        if self._back is not None:
            back = self._back[0]
            share = self._share(step, back)
            if (share * length(back / linear.scale)) ** 2 > _ALIGNED * size**2:
                # The change lengthens the step by a factor u = 1 + q u^2, and itself grows by u^2.
                q = self._share(change, back) / share
                change *= (2 / (1 + (1 - 4 * q) ** 0.5) if q < 0.25 else 0.5 / q) ** 2
        bent = step + change
        if local.objective.bounded:
            pinned = (step <= local.below) | (step >= local.above)
            if (bent != step)[pinned].any() or ((bent < local.below) | (bent > local.above)).any():
                return step
        return bent

    def _half(self, step: Vector) -> Vector:
        """T(step, step) / 2."""
        local = self._local
        half = np.zeros(len(local.here.residuals))
        if self._back is not None:
            back, design, rest = self._back
            share = self._share(step, back)
            half = share * (design @ step - local.design @ step + share * rest)
        if self._miss is not None:
            half = half + self._share(step, self._miss[0]) ** 2 * self._miss[1]
        return half

    def _share(self, step: Vector, along: Vector) -> float:
        dual = along / self._local.linear.scale**2
        return float(step @ dual / (along @ dual))

    def _departure(self, other: Point) -> tuple[Vector, Vector]:
        """The step to a point, and what the linear model missed of the change there."""
        local = self._local
        step = (other.parameters - local.here.parameters)[local.objective.free]
        return step, local.here.residuals - other.residuals - local.design @ step

    def _error(self, step: Vector) -> float:
        local = self._local
        blur = 0.0 if local.blur is None else np.linalg.norm(local.blur * local.reduced.norms * step)
        return float(local.noise + blur)


class Stiffness:
    """S, by secant updates. It is used only while it foresees chi2 better than A'A alone."""

    def __init__(self) -> None:
        self._matrix: Matrix | None = None
        self._useful = False

    def learn(self, local: Local, before: Local) -> None:
        here, linear = local.here, local.linear
        fall = before.here.chi2 - here.chi2
        if fall > _QUICK * before.here.chi2:
            self._matrix, self._useful = None, False
            return
        step = (here.parameters - before.here.parameters)[local.objective.free]
        change = here.residuals @ before.design - here.residuals @ local.design
        matrix = np.zeros((len(step), len(step))) if self._matrix is None else self._matrix
        foreseen = matrix @ step
        if local.blur is not None and before.blur is not None:
            scatter = (here.chi2 / len(here.residuals)) ** 0.5
            error = 3 * scatter * length((local.blur + before.blur) * local.reduced.norms * linear.scale)
            if length(change * linear.scale) < error:
                # The Jacobians are too blurred to teach anything, but chi2 can still prove S wrong.
                plain = before.linear.gain(step)
                if abs(fall - plain) + 2 * local.flutter < abs(fall - plain + step @ foreseen):
                    self._matrix, self._useful = None, False
                return
        miss = change - foreseen
        actual, expected = float(step @ change), float(step @ foreseen)
        self._useful = self._matrix is None or abs(actual - expected) < abs(actual)
        if abs(expected) > abs(actual):
            matrix = matrix * abs(actual / expected)
            miss = change - matrix @ step
        dual = (local.reduced.factor @ step) @ local.reduced.factor
        if float(step @ (dual + change)) > 0:
            dual = dual + change
        dual /= dual @ step
        matrix = matrix + np.outer(miss, dual) + np.outer(dual, miss - (miss @ step) * dual)
        self._matrix = matrix if np.isfinite(matrix).all() else None

    def stiffened(self, local: Local) -> Linearisation:
        """The linear problem whose curvature is A'A + S, kept positive."""
        linear = local.linear
        kept = np.flatnonzero(~local.blurred[: linear.rank])
        if self._matrix is None or not self._useful or not len(kept):
            return linear
        values, vectors = linear.singular_values[kept], linear.vectors[:, kept]
        whiten = linear.scale[:, None] * vectors / values
        extra = whiten.T @ self._matrix @ whiten
        if not np.isfinite(extra).all():
            return linear
        shifts, axes = np.linalg.eigh(extra)
        roots = np.sqrt(np.maximum(np.abs(1 + shifts), 0.1))
        factor = np.zeros((len(linear.scale), len(linear.scale)))
        rotated = np.zeros(len(linear.scale))
        factor[: len(kept)] = (axes * roots).T @ (vectors * values).T / linear.scale
        rotated[: len(kept)] = linear.projections[kept] @ axes / roots
        reduced = Reduced(factor, rotated, local.reduced.norms)
        return Linearisation(reduced, linear.scale, local.objective.constraints, local.held)
