"""Minimum-distance pairing of points, by the blossom algorithm."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.child_process import call_isolated
from .._types import Floats, Ints
from .graphs.dense import spanning_forest
from .space import power_distances

OPTIMAL_UP_TO = 600

_CANDIDATES = 48
_PIECES = 250
_RESOLUTION = 2**40  # the solver takes integers


def pair_nodes(points: Floats, power: int) -> tuple[Ints, bool]:
    """Rows of two indices with the least total distance, and whether that least is certain.

    Of an odd number, the one whose absence leaves the least total stays single.
    """
    n = len(points)
    if n < 2:
        return np.empty((0, 2), np.intp), True
    return call_isolated("Pairing subjects", pairing_seconds(n), _pair, points, power)


def pairing_seconds(n: int) -> float:
    return (n / 1300) ** 2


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
    """Nearest neighbours, the ways out of clusters, and a path that ensures everyone can be paired.

    A cluster of odd size must send one point outside, where no neighbour list reaches. So the spanning tree is cut
    at its longest edges, and each two of the pieces offer their closest pair.
    """
    from scipy.sparse.csgraph import connected_components, depth_first_order

    n = len(distances)
    np.fill_diagonal(distances, np.inf)
    near = np.argpartition(distances, _CANDIDATES, axis=1)[:, :_CANDIDATES]
    tree = np.array(spanning_forest(distances, sparse.csr_array((n, n))), np.int32)
    tree = tree[:, np.argsort(distances[tree[0], tree[1]], kind="stable")]

    def forest(size: int) -> Any:
        return sparse.csr_matrix((np.ones(size), (tree[0, :size], tree[1, :size])), (n, n))

    walk = depth_first_order(forest(n - 1), 0, directed=False)[0]
    edges = [(np.repeat(np.arange(n), _CANDIDATES), near.ravel()), (tree[0], tree[1]), (walk[:-1], walk[1:])]
    n_pieces, piece = connected_components(forest(n - min(_PIECES, n // 2)), directed=False)
    for number in range(n_pieces):
        members = np.flatnonzero(piece == number)
        order = np.lexsort((distances[members].min(axis=0), piece))
        closest = order[np.diff(piece[order], prepend=-1) > 0][number + 1 :]
        edges.append((members[distances[np.ix_(members, closest)].argmin(axis=0)], closest))
    u, v = (np.concatenate(ends).astype(np.intp) for ends in zip(*edges, strict=True))
    return np.divmod(np.unique(np.minimum(u, v) * n + np.maximum(u, v)), n)
