"""The k-NN graph. Neighbours tied for the k-th place share the weight that is left."""

from __future__ import annotations

import numpy as np

from ..._runtime.chunks import row_blocks
from ..._runtime.progress import part_of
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

    width, everyone = lists.neighbours.shape[1], np.arange(n)
    pending = np.concatenate([settle(everyone[part], lists.rows(part)) for part in row_blocks(n, width, _CHUNK_CELLS)])
    done = 0.0
    while len(pending):  # lists of all n settle everyone
        width = min(4 * width, n)
        batches = [pending[part] for part in row_blocks(len(pending), width, _CHUNK_CELLS)]
        # How many rounds there will be is unknown, so each takes a part of what is left.
        marks = np.linspace(done, 1 if width == n else done + (1 - done) / 3, len(batches) + 1).tolist()
        unsettled = []
        for batch, start, end in zip(batches, marks, marks[1:], strict=False):
            with part_of("Settling ties", start, end):
                unsettled.append(settle(batch, search.nearest(batch, width)))
        pending, done = np.concatenate(unsettled), marks[-1]
    return share_weights(Edges.joined(found), radius, counts, k)


def kth_key(keys: Floats, sizes: Ints, wanted: Ints) -> Floats:
    """Per row of ascending keys, the one at which `wanted` subjects are reached; infinite if they are not."""
    reached = np.cumsum(sizes, axis=1) >= wanted[:, None]
    key = keys[np.arange(len(keys)), reached.argmax(axis=1)]
    return np.where(wanted <= 0, 0.0, np.where(reached[:, -1], key, np.inf))


def share_weights(edges: Edges, radius: Floats, counts: Ints, k: int) -> Graph:
    """The graph, from each node's `radius` (its k-th key) and all its edges up to and tied with that."""
    share, inside = tie_shares(edges, counts[edges.target], radius, counts, k)
    weights = edge_weights(edges.keys, radius[edges.source], share[edges.source])
    return Graph.from_edges(k, counts, inside, edges.source, edges.target, weights)


def tie_shares(edges: Edges, subjects: Ints, radius: Floats, counts: Ints, k: int) -> tuple[Floats, Floats]:
    """Each source's weight for a neighbour tied with its k-th, and the weight between two of its copies."""
    n = len(counts)
    closer = edges.keys < radius[edges.source] * (1 - TIE_TOLERANCE)
    copies, copies_closer = counts - 1, radius > 0
    n_closer = np.bincount(edges.source, subjects * closer, n) + copies * copies_closer
    n_tied = np.bincount(edges.source, subjects * ~closer, n) + copies * ~copies_closer
    share = (k - n_closer) / np.maximum(n_tied, 1)  # an approximate search may find fewer than k
    return share, np.where(copies > 0, 2 * np.where(copies_closer, 1, share), 0)


def edge_weights(keys: Floats, radius: Floats, share: Floats) -> Floats:
    is_closer, is_within = keys < radius * (1 - TIE_TOLERANCE), keys <= radius * (1 + TIE_TOLERANCE)
    return np.where(is_closer, 1, share * is_within)
