"""Graphs from all keys, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._runtime.chunks import row_blocks
from ..._runtime.progress import tick
from ..._types import Floats, Ints
from ..space import Space, power_distances
from .graph import Graph
from .keys import TIE_TOLERANCE, to_keys
from .neighbours import edge_weights, kth_key, tie_shares
from .search import Edges

_STAGE = "Finding neighbours"


def key_block(space: Space, rows: slice, start: int = 0) -> Floats:
    """The keys from these rows to the nodes from `start` on, which is no later than the first of them."""
    values, power = space.values, space.power
    if power is None:
        lengths = values[rows, start:]
    elif space.by_level is None:
        lengths = power_distances(values[rows], values[start:], power)
    else:
        level, within, between = space.by_level
        lengths = power_distances(within[rows], within[start:], power) + between[level[rows]][:, level[start:]]
    keys = to_keys(lengths)
    np.fill_diagonal(keys[:, rows.start - start :], np.inf)
    return keys


def nearest_neighbours(space: Space, k: int) -> Graph:
    """In two passes, so that however many distances tie, nothing larger than the graph is held."""
    n, counts = space.n_nodes, space.counts
    blocks, width = row_blocks(n, n), min(k, n - 1)
    radius, share, inside = np.empty(n), np.empty(n), np.empty(n)
    for rows in blocks:
        tick(_STAGE, rows.start / n / 2)
        keys = key_block(space, rows)
        index = np.argpartition(keys, width - 1, axis=1)[:, :width]
        index = np.take_along_axis(index, np.take_along_axis(keys, index, 1).argsort(axis=1), 1)
        radius[rows] = kth_key(np.take_along_axis(keys, index, 1), counts[index], k - (counts[rows] - 1))
        source, target = np.divmod(np.flatnonzero(keys <= radius[rows, None] * (1 + TIE_TOLERANCE)), n)
        edges = Edges(source, target, keys[source, target])
        share[rows], inside[rows] = tie_shares(edges, counts[target], radius[rows], counts[rows], k)

    weights, targets, starts = [], [], np.zeros(n + 1, np.int32)
    for rows in blocks:
        tick(_STAGE, 1 - (1 - rows.start / n) ** 2 / 2)
        keys = key_block(space, rows, rows.start)
        near = keys <= np.maximum(radius[rows, None], radius[rows.start :]) * (1 + TIE_TOLERANCE)
        row, column = np.divmod(np.flatnonzero(np.triu(near, 1)), keys.shape[1])
        key, u, v = keys[row, column], row + rows.start, column + rows.start
        weights.append(edge_weights(key, radius[u], share[u]) + edge_weights(key, radius[v], share[v]))
        targets.append(v.astype(np.int32))
        starts[1:][rows] = starts[rows.start] + np.cumsum(np.bincount(row, minlength=len(keys)))
    across = sparse.csr_array((np.concatenate(weights), np.concatenate(targets), starts), shape=(n, n))
    return Graph(k, counts, inside, across)


def next_forest(space: Space, used: sparse.csr_array) -> tuple[Ints, Ints]:
    if space.power is None:  # a distance matrix is too large to copy, and its rows are quickly rounded
        return spanning_forest(space.values, used, to_keys)
    return spanning_forest(key_block(space, slice(0, space.n_nodes)), used)


def spanning_forest(
    lengths: Floats, used: sparse.csr_array, as_keys: Callable[[Floats], Floats] = np.asarray
) -> tuple[Ints, Ints]:
    """Prim's algorithm on the edges that are not `used`."""
    n = len(lengths)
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
        offers.real = as_keys(lengths[node])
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
