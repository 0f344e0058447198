"""The slit function, as a sparse matrix from the true spectrum at some nodes to the measured points."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from knolls_models.bands.model import Slit
from knolls_models.errors import InputError
from knolls_solver.problem import Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_ORDINATES = 1001


class Kernel(NamedTuple):
    """The measured value at x is the sum of weights * true(x + offsets)."""

    offsets: Vector
    weights: Vector


def kernel(slit: Slit, spacing: float) -> Kernel:
    """The quadrature of Program XII: Simpson's rule, or Newton-Cotes on each side of a narrow triangle."""
    if (slit.width is None) == (len(slit.ordinates) == 0):
        raise InputError("a slit has either a width or ordinates. Give one of the two.")
    if not all(0 < value < math.inf for value in (slit.width, slit.spacing) if value is not None):
        raise InputError("a slit's width and spacing must be above 0. Correct them, or leave the slit out.")
    step = slit.spacing or spacing
    if slit.width is None:
        ordinates = np.array(slit.ordinates, dtype=float)
    else:
        side = max(round(slit.width / step), 2) if slit.spacing else _intervals(slit.width / step)
        step, side = slit.width / min(side, MAX_ORDINATES // 2), min(side, MAX_ORDINATES // 2)
        ordinates = side - np.abs(np.arange(-side, side + 1.0))
    count = len(ordinates)
    if count % 2 == 0 or not 3 <= count <= MAX_ORDINATES:
        raise InputError(
            f"the slit has {count} ordinates. Give an odd number, 3 to {MAX_ORDINATES}; a zero may end them."
        )
    rule = np.where(np.arange(count) % 2, 4.0, 2.0)
    rule[[0, -1]] = 1
    if slit.width is not None and count < 17:
        from scipy.integrate import newton_cotes

        half = newton_cotes(count // 2, 1)[0]
        rule = np.concatenate([half[:-1], [2 * half[-1]], half[1:]])
    weights = rule * ordinates
    if not 0 < weights.sum() < math.inf:
        raise InputError("the slit's ordinates enclose no area. Give numbers with a positive sum.")
    used = weights != 0
    return Kernel((step * (count // 2 - np.arange(count)))[used], weights[used] / weights.sum())


def blurring(kernel: Kernel, x: Vector, spacing: float) -> tuple[Vector, "csr_array[np.float64]"]:
    """The nodes and the matrix. Evenly spaced points share nearly all their nodes."""
    from scipy.sparse import csr_array

    wanted = (x[:, None] + kernel.offsets).ravel()
    order = np.argsort(wanted, kind="stable")
    # Abscissas rounded in print fall into one cell, whose mean is the node.
    cells = np.round((wanted[order] - wanted[order[0]]) * (240 / spacing))
    group = np.concatenate([[0], np.cumsum(np.diff(cells) > 0)])
    nodes = np.bincount(group, wanted[order]) / np.bincount(group)
    rows, weights = order // len(kernel.offsets), kernel.weights[order % len(kernel.offsets)]
    return nodes, csr_array((weights, (rows, group)), shape=(len(x), len(nodes)))


def _intervals(steps: float) -> int:
    """An even number of intervals, 8 or more, for each side; a multiple of the data's steps if it can be."""
    whole = round(steps)
    if whole and abs(steps - whole) < 1e-3 * whole:
        side = whole * math.ceil(8 / whole)
        return side + side % 2 * whole
    return 2 * math.ceil(min(max(steps, 8), 24) / 2)
