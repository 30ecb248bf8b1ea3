"""Graphs from the full matrix of keys."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._progress import tick
from ..._types import Floats, Ints
from ..space import Space, power_distances
from .graph import Graph
from .keys import TIE_TOLERANCE, to_keys
from .neighbours import kth_key, share_weights
from .search import Edges

_BLOCK = 256


def key_matrix(space: Space) -> Floats:
    keys = np.empty((space.n_nodes, space.n_nodes))
    for start in range(0, space.n_nodes, _BLOCK):
        rows = space.values[start : start + _BLOCK]
        lengths = rows if space.power is None else power_distances(rows, space.values, space.power)
        keys[start : start + _BLOCK] = to_keys(lengths)
    np.fill_diagonal(keys, np.inf)
    return keys


def nearest_neighbours(keys: Floats, counts: Ints, k: int) -> Graph:
    n = len(keys)
    width = min(k, n - 1)
    radius = np.empty(n)
    found = []
    for start in range(0, n, _BLOCK):
        tick("Finding neighbours", start / n)
        rows = slice(start, start + _BLOCK)
        block = keys[rows]
        index = np.argpartition(block, width - 1, axis=1)[:, :width]
        index = np.take_along_axis(index, np.take_along_axis(block, index, 1).argsort(axis=1), 1)
        radius[rows] = kth_key(np.take_along_axis(block, index, 1), counts[index], k - (counts[rows] - 1))
        source, target = np.nonzero(block <= radius[rows, None] * (1 + TIE_TOLERANCE))
        found.append(Edges(source + start, target, block[source, target]))
    return share_weights(Edges.joined(found), radius, counts, k)


def spanning_forest(keys: Floats, used: sparse.csr_array) -> tuple[Ints, Ints]:
    """Prim's algorithm on the edges that are not `used`."""
    n = len(keys)
    nodes = np.arange(n)
    unreached = complex(np.inf, np.inf)
    # NumPy orders complex numbers by real part, then imaginary: here by key, then by the two ends.
    best = np.full(n, unreached)
    offers = np.empty(n, complex)
    outside = np.ones(n, bool)
    edges = []
    node = 0
    for step in range(n - 1):
        if step % 256 == 0:
            tick("Growing a spanning tree", step / n)
        outside[node] = False
        best[node] = unreached
        offers.real = keys[node]
        offers.imag[:node] = nodes[:node] * n + node
        offers.imag[node:] = nodes[node:] + node * n
        offers[used.indices[used.indptr[node] : used.indptr[node + 1]]] = unreached
        np.minimum(best, offers, out=best, where=outside)
        node = int(best.argmin())
        if best[node].real < np.inf:
            edges.append(int(best[node].imag))
        else:
            node = int(outside.argmax())
    return np.divmod(np.array(edges, np.intp), n)
