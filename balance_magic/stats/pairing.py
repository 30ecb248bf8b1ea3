"""Minimum-distance pairing of points, by the blossom algorithm."""

from __future__ import annotations

import numpy as np

from .._types import Floats, Ints
from .isolated import call_isolated
from .space import power_distances

OPTIMAL_UP_TO = 600

_CANDIDATES = 10
_RESOLUTION = 2**40  # the solver takes integers


def pair_nodes(points: Floats, power: int) -> tuple[Ints, bool]:
    """Rows of two indices with the least total distance, and whether that least is certain.

    Of an odd number, the one whose absence leaves the least total stays single.
    """
    n = len(points)
    if n < 2:
        return np.empty((0, 2), np.intp), True
    return call_isolated("Pairing subjects", (n / 1100) ** 2, _pair, points, power)


def _pair(points: Floats, power: int) -> tuple[Ints, bool]:
    import rustworkx

    n = len(points)
    distances = power_distances(points, points, power) ** (1 / power)
    optimal = n <= OPTIMAL_UP_TO
    u, v = np.triu_indices(n, 1) if optimal else _candidate_edges(distances)
    lengths = distances[u, v]
    gains = _RESOLUTION + 1 - np.round(lengths / (lengths.max() or 1) * _RESOLUTION).astype(np.int64)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(n))
    graph.add_edges_from(list(zip(u.tolist(), v.tolist(), gains.tolist(), strict=True)))
    pairs = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(map(sorted, pairs)), np.intp), optimal


def _candidate_edges(distances: Floats) -> tuple[Ints, Ints]:
    """Nearest neighbours, and the ways out of clusters.

    A cluster of odd size must send one point outside, where no neighbour list reaches. The spanning tree has
    the shortest such edges, and a walk around it ensures that everyone can be paired.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import depth_first_order

    from .graphs.dense import spanning_forest

    n = len(distances)
    np.fill_diagonal(distances, np.inf)
    near = np.argpartition(distances, _CANDIDATES, axis=1)[:, :_CANDIDATES]
    tree = spanning_forest(distances, sparse.csr_array((n, n)))
    ends = (tree[0].astype(np.int32), tree[1].astype(np.int32))
    walk = depth_first_order(sparse.csr_matrix((np.ones(n - 1), ends), (n, n)), 0, directed=False)[0]
    u = np.concatenate([np.repeat(np.arange(n), _CANDIDATES), tree[0], walk[:-1]])
    v = np.concatenate([near.ravel(), tree[1], walk[1:]])
    return np.divmod(np.unique(np.minimum(u, v) * n + np.maximum(u, v)), n)
