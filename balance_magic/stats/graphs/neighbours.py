"""The k-NN graph. Neighbours tied for the k-th place share the weight that is left."""

from __future__ import annotations

import numpy as np

from ..._types import Floats, Ints
from .graph import Graph
from .keys import TIE_TOLERANCE
from .search import Edges, Lists, Search

_CHUNK_CELLS = 2_000_000


def graph_from_lists(search: Search, lists: Lists, counts: Ints, k: int) -> Graph:
    """Ask again, for longer lists, wherever the ties may run past the end of one."""
    nodes, n = search.nodes, len(counts)
    sizes = counts[nodes]
    radius = np.empty(n)
    found: list[Edges] = []

    def settle(queries: Ints, lists: Lists) -> Ints:
        reach = kth_key(lists.keys, sizes[lists.neighbours], k - (sizes[queries] - 1))
        radius[nodes[queries]] = reach
        reach *= 1 + TIE_TOLERANCE
        complete = reach < lists.floor
        row, place = np.nonzero(lists.keys <= np.where(complete, reach, -1)[:, None])
        found.append(Edges(nodes[queries[row]], nodes[lists.neighbours[row, place]], lists.keys[row, place]))
        return queries[~complete]

    def chunks(length: int, width: int) -> list[slice]:
        step = max(1, _CHUNK_CELLS // width)
        return [slice(start, start + step) for start in range(0, length, step)]

    width, everyone = lists.neighbours.shape[1], np.arange(n)
    pending = np.concatenate([settle(everyone[part], lists.rows(part)) for part in chunks(n, width)])
    while len(pending):
        width = min(4 * width, n)
        batches = [pending[part] for part in chunks(len(pending), width)]
        pending = np.concatenate([settle(batch, search.nearest(batch, width)) for batch in batches])
    return share_weights(Edges.joined(found), radius, counts, k)


def kth_key(keys: Floats, sizes: Ints, wanted: Ints) -> Floats:
    """Per row of ascending keys, the one at which `wanted` subjects are reached; infinite if they are not."""
    reached = np.cumsum(sizes, axis=1) >= wanted[:, None]
    key = keys[np.arange(len(keys)), reached.argmax(axis=1)]
    return np.where(wanted <= 0, 0.0, np.where(reached[:, -1], key, np.inf))


def share_weights(edges: Edges, radius: Floats, counts: Ints, k: int) -> Graph:
    """The graph, from each node's `radius` (its k-th key) and all its edges up to and tied with that."""
    n = len(counts)
    closer = edges.keys < radius[edges.source] * (1 - TIE_TOLERANCE)
    subjects = counts[edges.target]
    copies, copies_closer = counts - 1, radius > 0
    n_closer = np.bincount(edges.source, subjects * closer, n) + copies * copies_closer
    n_tied = np.bincount(edges.source, subjects * ~closer, n) + copies * ~copies_closer
    share = (k - n_closer) / np.maximum(n_tied, 1)  # an approximate search may find fewer than k
    inside = np.where(copies > 0, 2 * np.where(copies_closer, 1, share), 0)
    return Graph.from_edges(k, counts, inside, edges.source, edges.target, np.where(closer, 1, share[edges.source]))
