"""The linearised problem, minimise |A x - b| with T x = 0, through the SVD.

With the scaling D and an orthonormal basis Z of the null space of T D, decompose A D Z = U S V'. With
g = U' b, the Levenberg-Marquardt step is x = D Z V q, where q = g s / (s^2 + lambda^2).
"""

import math
from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Mask, Matrix, Vector

EPSILON = float(np.finfo(float).eps)
_GRAM_CONDITION = 1e4
"""Up to this condition number, the Cholesky factor of A'A keeps eight digits."""
_BLOCK = 2**20
"""The numbers that one QR factorisation takes in, which bounds its copies."""


def length(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


class Reduced(NamedTuple):
    """A square stand-in for a tall problem: |A x - b|^2 = |factor x - rotated|^2 + a constant."""

    factor: Matrix
    rotated: Vector
    norms: Vector
    """The lengths of A's columns."""


def reduce(design: Matrix, residuals: Vector) -> Reduced:
    """Reduce by Cholesky where that is accurate, since it is several times faster, and else by QR."""
    rows, count = design.shape
    if rows * count**2 > 20_000 and rows > count and (quick := _by_cholesky(design, residuals)):
        return quick
    triangle = np.empty((0, count + 1))
    height = max(_BLOCK // (count + 1), 4 * count)
    for top in range(0, rows, height):
        block = np.empty((len(triangle) + min(height, rows - top), count + 1), order="F")
        block[: len(triangle)] = triangle
        block[len(triangle) :, :count] = design[top : top + height]
        block[len(triangle) :, count] = residuals[top : top + height]
        triangle = np.asarray(np.linalg.qr(block, mode="r"))
    square = np.zeros((count, count + 1))
    square[: len(triangle)] = triangle[:count]
    return Reduced(square[:, :count], square[:, count], np.hypot.reduce(square[:, :count], axis=0, initial=0))


def _by_cholesky(design: Matrix, residuals: Vector) -> Reduced | None:
    gram = design.T @ design
    norms = np.sqrt(gram.diagonal())
    if not 1e-140 < norms.min() <= norms.max() < 1e140:
        return None
    try:
        lower = np.linalg.cholesky(gram / norms / norms[:, None])
        inverse = np.linalg.inv(lower)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(inverse).max() < _GRAM_CONDITION:
        return None
    return Reduced(lower.T * norms, inverse @ (residuals @ design / norms), norms)


def null_space(constraints: Matrix) -> Matrix:
    """Orthonormal columns that span the steps which keep the constraints. Redundant rows do no harm."""
    norms = np.linalg.norm(constraints, axis=1)
    involved = constraints.any(axis=0)
    basis = np.eye(constraints.shape[1])
    if not involved.any():
        return basis
    _, values, right = np.linalg.svd(constraints[norms > 0][:, involved] / norms[norms > 0, None])
    rank = np.count_nonzero(values > 1e-13 * values[0])
    tied = np.zeros((len(basis), len(right) - rank))
    tied[involved] = right[rank:].T
    return np.hstack([basis[:, ~involved], tied])


class Linearisation:
    """The singular directions of a reduced problem, with each parameter measured in units of `scale`.

    `constraints` has a row of coefficients for each constraint. Parameters in `held` do not move.
    """

    def __init__(
        self, reduced: Reduced, scale: Vector, constraints: Matrix | None = None, held: Mask | None = None
    ) -> None:
        self.reduced, self.scale = reduced, scale
        scaled = reduced.factor * scale
        moving = slice(None) if held is None else ~held
        basis = None
        if constraints is not None and len(constraints):
            basis = null_space((constraints * scale)[:, moving])
        left, values, right = np.linalg.svd(
            scaled[:, moving] if basis is None else scaled[:, moving] @ basis, full_matrices=False
        )
        self.singular_values: Vector = values
        self.vectors: Matrix = np.zeros((len(scale), len(values)))
        """Column j is singular direction j, a unit vector in the scaled parameters."""
        self.vectors[moving] = right.T if basis is None else basis @ right.T
        self.projections: Vector = reduced.rotated @ left
        """g: a full step along direction j lowers chi2 by g[j]^2."""
        self.floor = 4 * EPSILON * float(values[0]) * len(values) ** 0.5 if len(values) else 0.0
        self.rank = int(np.count_nonzero(values > self.floor))
        """The number of singular values above rounding; steps use no others."""

    def project(self, pull: Vector) -> Vector:
        """g for other residuals r, given as A' r."""
        projections = np.zeros(len(self.singular_values))
        kept = slice(self.rank)
        projections[kept] = (pull * self.scale) @ self.vectors[:, kept] / self.singular_values[kept]
        return projections

    def components(
        self, damping: float = 0.0, directions: int | None = None, projections: Vector | None = None
    ) -> Vector:
        """q, for lambda = `damping` and the first `directions` singular directions."""
        used = self.rank if directions is None else min(directions, self.rank)
        values = self.singular_values[:used]
        projections = self.projections if projections is None else projections
        components = np.zeros(len(projections))
        components[:used] = projections[:used] / (
            values + damping * (damping / values) if damping else values
        )
        return components

    def step(
        self, damping: float = 0.0, directions: int | None = None, projections: Vector | None = None
    ) -> Vector:
        """The change of the parameters, in their own units."""
        return self.scale * (self.vectors @ self.components(damping, directions, projections))

    def gain(self, step: Vector) -> float:
        """The fall in chi2 that the linear model predicts for any step."""
        change = self.reduced.factor @ step
        return float(change @ (2 * self.reduced.rotated - change))

    def damping_for(self, radius: float, projections: Vector | None = None) -> float:
        """The least lambda whose scaled step is no longer than `radius`, to 1 %."""
        projections = self.projections if projections is None else projections
        if length(self.components(projections=projections)) <= 1.01 * radius:
            return 0.0
        top = self.singular_values[0]
        values = self.singular_values[: self.rank] / top
        squares, pulls = values * values, values * projections[: self.rank] / (top * radius)
        shift = max(0.0, float((np.abs(pulls) - squares).max()))
        for _ in range(30):  # Newton's method on 1 / length, which is concave and nearly linear in lambda^2.
            components = pulls / (squares + shift)
            size = length(components)
            if not size > 1.01:
                break
            shift += (size - 1) * size**2 / float(components @ (components / (squares + shift)))
        return float(top * shift**0.5)
