"""Gauss-Lobatto spectral elements: quadrature, derivatives, and the radial Hamiltonian as a band matrix.

The error of an eigenvalue falls as (k h)^(2 ORDER) with an element's phase k h. Edges lie on the curve's
ladder, so a small change of the potential leaves the grid as it is, and results are smooth in the parameters.
Only banded LAPACK routines and plain sums are used: their results do not depend on the number of threads.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import Legendre

from knolls_models.diatomic.curve import RUNG
from knolls_models.errors import EvaluationError
from knolls_solver.problem import Matrix, Vector

ORDER = 12
PHASE = 6.0
"""The most radians of a wave in one element."""
STRETCH = 0.25
"""The most of ln r in one element."""
MAX_ELEMENTS = 2000


@cache
def _lobatto() -> tuple[Vector, Vector, Matrix]:
    """Nodes on [-1, 1], weights, and the matrix that differentiates."""
    legendre = Legendre.basis(ORDER)
    inner = np.sort(legendre.deriv().roots().real)
    inner -= legendre.deriv()(inner) / legendre.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    heights = legendre(nodes)
    derivative = np.outer(heights, 1 / heights) / (nodes[:, None] - nodes + np.eye(ORDER + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, 2 / (ORDER * (ORDER + 1) * heights**2), derivative


def _with_steps(edges: Vector, steps: Iterable[float]) -> Vector:
    """An edge at each step. One that is close moves there, for a sliver would spoil the eigenvalues."""
    inside = [step for step in steps if edges[0] < step < edges[-1]]
    if not inside:
        return edges
    lengths = np.diff(edges)
    room = np.pad(np.minimum(lengths[:-1], lengths[1:]) / 10, 1)
    apart = np.abs(edges[:, None] - inside).min(axis=1) >= room
    return np.union1d(edges[apart], inside)


class Elements:
    """Arrays hold a row for each element, and a column for each of its nodes."""

    def __init__(self, edges: Vector, steps: Iterable[float] = ()) -> None:
        edges = _with_steps(edges, steps)
        nodes, weights, _ = _lobatto()
        self._half = np.diff(edges)[:, None] / 2
        self.r = edges[:-1, None] + self._half * (nodes + 1)
        self.weights = self._half * weights
        self._index = ORDER * np.arange(len(self.r))[:, None] + np.arange(ORDER + 1)
        self.mass = self.gather(self.weights)

    @classmethod
    def resolving(cls, r: Vector, wavenumber: Vector, steps: Vector) -> "Elements":
        """Elements over a stretch of the ladder that resolve the given local wave number."""
        count = np.cumsum(np.hypot(wavenumber * r / PHASE, 1 / STRETCH)) * RUNG
        if count[-1] > MAX_ELEMENTS:
            raise EvaluationError(
                f"the wave function needs more than {MAX_ELEMENTS * ORDER:,} grid points. Check the units: "
                "cm-1, angstroms and daltons."
            )
        rungs = np.searchsorted(count, np.linspace(0, count[-1], int(count[-1]) + 2))
        edges = r[np.unique(rungs)]
        # A short wave far out needs elements finer than the ladder.
        pieces = np.maximum(np.round(np.diff(count[np.unique(rungs)])), 1)
        marks = np.concatenate([[0], np.cumsum(pieces)])
        return cls(np.interp(np.arange(marks[-1] + 1), marks, edges), steps)

    def integral(self, values: Matrix) -> float:
        return float((self.weights * values).sum())

    def slope(self, values: Matrix) -> Matrix:
        slope: Matrix = np.einsum("ij,ej->ei", _lobatto()[2], values) / self._half
        return slope

    def gather(self, values: Matrix) -> Vector:
        """Sum over the elements that share a node."""
        return np.bincount(self._index.ravel(), values.ravel()).astype(float)

    def spread(self, values: Vector) -> Matrix:
        return np.take(values, self._index)

    def diagonal(self, potential: Matrix) -> Vector:
        return np.asarray(self.gather(self.weights * potential) / self.mass)

    def laplacian(self) -> Matrix:
        """-d2/dr2 for the unknowns sqrt(mass) psi, with free ends, in LAPACK's band storage."""
        _, weights, derivative = _lobatto()
        stiffness = np.einsum("k,ki,kj->ij", weights, derivative, derivative)
        scale = self.spread(self.mass**-0.5)
        blocks = stiffness * scale[:, :, None] * scale[:, None, :] / self._half[:, :, None]
        rows, columns = self._index[:, :, None], self._index[:, None, :]
        band = np.zeros((2 * ORDER + 1, len(self.mass)))
        np.add.at(band, (ORDER + rows - columns, columns), blocks)
        return band


def inverse(band: Matrix, shift: Vector | float) -> Callable[[Vector], Vector]:
    """Factorise band + diag(shift) once; the result solves it for any right-hand side."""
    from scipy.linalg.lapack import dgbtrf, dgbtrs

    # Pivoting fills ORDER more rows above the band.
    shifted = np.zeros((3 * ORDER + 1, band.shape[1]), order="F")
    shifted[ORDER:] = band
    shifted[2 * ORDER] += shift
    factors, pivots, _ = dgbtrf(shifted, ORDER, ORDER, overwrite_ab=True)
    return lambda right: np.asarray(dgbtrs(factors, ORDER, ORDER, right, pivots)[0], dtype=float)
