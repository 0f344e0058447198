"""An order in which to eliminate the levels of a large network, so that the factor stays sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu

from knolls_models.levels.network import memory
from knolls_models.levels.network.arrays import Indices


def minimum_degree(count: int, lower: Indices, upper: Indices, root: int) -> Indices:
    """The levels by SuperLU's minimum-degree rule, then the hubs, which would slow it, and last the root."""
    ends = (np.concatenate([lower, upper]), np.concatenate([upper, lower]))
    graph = sparse.csc_array((np.ones(2 * len(lower)), ends), shape=(count, count))
    graph.data[:] = 1
    degrees = np.diff(graph.indptr)
    others = np.arange(count) != root
    hubs = degrees > 10 * np.sqrt(count)
    plain = np.flatnonzero(others & ~hubs)
    graph = graph[plain][:, plain]
    # Ordering a hopeless network would take many minutes.
    if not memory.fits(16 * count**2):
        memory.require(16 * _least_front(graph) ** 2, count)
    if len(plain):
        # SciPy gives the order only with a factor. This one is diagonal, as all else is dropped.
        dominant = sparse.csc_array(graph + sparse.diags_array(1e3 * degrees[plain]))
        factor = spilu(
            dominant,
            drop_tol=1,
            fill_factor=1,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        plain = plain[np.argsort(factor.perm_c)]
    return np.concatenate([plain, np.flatnonzero(others & hubs), [root]])


def _least_front(graph: "sparse.csc_array[np.float64]") -> int:
    """A low estimate of the largest dense block that any order must meet.

    That block cuts the graph in two. If a random walk forgets its start at the rate g (the spectral gap),
    the levels of such a cut hold a share of about g of all the lines' ends, or half of them at most.
    """
    if not graph.nnz:
        return 0
    membership = connected_components(graph, directed=False)[1]
    largest = np.flatnonzero(membership == np.bincount(membership).argmax())
    graph = graph[largest][:, largest]
    degrees = np.diff(graph.indptr)
    state = np.random.default_rng(0).standard_normal(len(largest))
    kept = 1.0
    for _ in range(100):
        state = (state + graph @ state / degrees) / 2
        state -= degrees @ state / degrees.sum()
        kept = float(np.sqrt(degrees @ state**2))
        state /= kept or 1.0
    share = min(2 * (1 - kept), 0.5)
    return int(np.searchsorted(np.cumsum(np.sort(degrees)[::-1]), share * degrees.sum()))
