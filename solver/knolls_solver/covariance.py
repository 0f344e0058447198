"""The covariance (A'A)^-1 within the constraints, and which parameters the data leave undetermined.

Columns are first scaled to unit length, so that no verdict depends on the parameters' units. A direction is
undetermined if its singular value could come from the Jacobian's own error alone.
"""

from typing import NamedTuple

import numpy as np

from knolls_solver.linear import Linearisation, Reduced
from knolls_solver.problem import Mask, Matrix, Vector

WEAK = 0.01
"""A direction is weak if error in the Jacobian could make up this share of its singular value."""


class Covariance(NamedTuple):
    matrix: Matrix
    """Not scaled by chi2 / dof. The rows and columns of undetermined parameters are NaN."""
    undetermined: Mask
    rank: int
    singular_values: Vector
    """Of A with columns of unit length."""


def covariance(
    reduced: Reduced, constraints: Matrix | None = None, blur: Vector | None = None, sharpened: float = 1.0
) -> Covariance:
    """`blur` is the length of the error in each column of A, where it comes from differences.

    In the weak directions that error is less by the factor `sharpened`.
    """
    linear = Linearisation(reduced, unit_scale(reduced, constraints, blur), constraints)
    values, vectors = linear.singular_values, linear.vectors
    doubt = direction_blur(linear, blur)
    known = values > doubt * sharpened
    spread = vectors[:, known] / values[known]
    # Error in A turns a null vector towards the other directions, by about doubt / s for each.
    leak = np.minimum(np.outer(np.linalg.norm(spread, axis=1), doubt[~known]), 0.1) + 1e-12
    undetermined = (np.abs(vectors[:, ~known]) > leak).any(axis=1)
    spread[np.linalg.norm(vectors, axis=1) < 1e-13] = 0  # The constraints fix these.
    spread *= linear.scale[:, None]
    matrix = spread @ spread.T
    matrix[undetermined] = matrix[:, undetermined] = np.nan
    return Covariance(matrix, undetermined, int(known.sum()), values)


def unit_scale(reduced: Reduced, constraints: Matrix | None = None, blur: Vector | None = None) -> Vector:
    """The scaling that gives each column unit length; an empty column borrows its constraints' scale."""
    norms = reduced.norms if blur is None else np.maximum(reduced.norms, blur)
    empty = norms < 1e-300
    scale = 1 / np.where(empty, 1.0, norms)
    if constraints is not None and empty.any():
        for row in np.abs(constraints):
            if (others := (row * scale)[~empty].sum()) > 0:
                scale[empty & (row > 0)] = others / row[empty & (row > 0)]
    return scale


def direction_blur(linear: Linearisation, blur: Vector | None) -> Vector:
    """For each singular direction, the largest singular value that error in A could fake."""
    rounding = 50 * linear.floor
    if blur is None:
        return np.full(len(linear.singular_values), rounding)
    faked: Vector = 2 * np.linalg.norm(linear.vectors * (blur * linear.scale)[:, None], axis=0)
    return faked + rounding
