"""Approximate graphs: the exact definitions, applied to the edges that `cells` finds.

A graph depends on the space, the seed and k alone. So each width of list has its own search and its own trees,
where the exact graphs would reuse any list that is long enough.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._concurrency import map_chunks
from ..._progress import held_at, part_of, tick
from ..._types import Floats, Ints
from ..space import Space, row_blocks
from .boruvka import merge, strike
from .cells import near_points
from .graph import Graph
from .keys import TIE_TOLERANCE, pair_keys
from .neighbours import kth_key, share_weights
from .search import Edges

_NARROWEST = 16
_STAGE = "Finding near neighbours"


def list_width(test: str, k: int) -> int:
    """One of a few widths, so that most k share a search."""
    needed = k + 4 if test == "crossnn" else 2 * k + 4
    return max(_NARROWEST, 1 << (needed - 1).bit_length())


class NearGraphs:
    """The graphs on one search."""

    def __init__(self, space: Space, width: int, precision: Any, seed: int) -> None:
        assert space.power is not None
        self.width = width
        self._points, self._power, self._counts = space.values, space.power, space.counts
        self._precision, self._seed = precision, seed
        self._neighbours, self._keys = self._lists(self._points, np.random.default_rng([seed, 3]))
        self._trees: list[tuple[Ints, Ints]] = []

    def nearest_neighbours(self, k: int) -> Graph:
        counts, n = self._counts, len(self._counts)
        radius, found = np.empty(n), []
        for part in row_blocks(n, self.width):
            tick("Linking neighbours", part.start / n)
            neighbours, keys = self._neighbours[part], self._keys[part]
            radius[part] = kth_key(keys, counts[neighbours], k - (counts[part] - 1))
            row, place = np.nonzero((keys <= radius[part, None] * (1 + TIE_TOLERANCE)) & (keys < np.inf))
            found.append(Edges(row + part.start, neighbours[row, place], keys[row, place]))
        return share_weights(Edges.joined(found), radius, counts, k)

    def spanning_trees(self, k: int) -> list[tuple[Ints, Ints]]:
        if len(self._trees) < k:
            n = len(self._counts)
            unused = self._neighbours.copy() if k > 1 else self._neighbours
            for done in range(k):
                with part_of("Growing spanning trees", done / k, (done + 1) / k):
                    if done == len(self._trees):
                        self._trees.append(self._next_tree(_edges(np.arange(n), unused, self._keys)))
                    if done + 1 < k:
                        strike(unused, *self._trees[done])
        return self._trees[:k]

    def _next_tree(self, edges: Edges) -> tuple[Ints, Ints]:
        """The minimum forest of `edges`; then, while it is in pieces, of the edges among one point of each piece."""
        n = len(self._counts)
        rng = np.random.default_rng([self._seed, 4, len(self._trees)])
        u, v, component = _forest(edges, np.arange(n, dtype=np.int32))
        while component.any():
            shuffle = rng.permutation(n)
            envoys = shuffle[np.unique(component[shuffle], return_index=True)[1]]
            with held_at("Joining clusters", 1):
                neighbours, keys = self._lists(self._points[envoys], rng)
                place_of = np.full(n, -1)
                place_of[envoys] = np.arange(len(envoys))
                for ends in self._trees:
                    a, b = place_of[ends[0]], place_of[ends[1]]
                    both = (a >= 0) & (b >= 0)
                    strike(neighbours, a[both], b[both])
                more_u, more_v, component = _forest(_edges(envoys, neighbours, keys), component)
            if len(more_u) == 0:
                break
            u, v = np.r_[u, more_u], np.r_[v, more_v]
        return u, v

    def _lists(self, points: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Near neighbours in order of their true keys. Unused places hold the point itself, with an infinite key."""
        n = len(points)
        width = min(self.width, n - 1)
        # The cells know Euclidean distances only, so Manhattan's nearest are picked from more of those.
        wanted = width if self._power == 2 else min(3 * width, n - 1)
        with part_of(_STAGE, 0, 0.92):
            near = near_points(points, wanted, self._precision, rng)
        neighbours, keys = np.empty((n, width), np.int32), np.empty((n, width))

        def measure(part: slice) -> None:
            own = np.arange(*part.indices(n))
            found = pair_keys(points, self._power, np.repeat(own, wanted), near[part].ravel()).reshape(-1, wanted)
            found[near[part] == own[:, None]] = np.inf
            order = np.argsort(found, axis=1, kind="stable")[:, :width]
            neighbours[part], keys[part] = np.take_along_axis(near[part], order, 1), np.take_along_axis(found, order, 1)

        with part_of(_STAGE, 0.92, 1):
            map_chunks(measure, row_blocks(n, wanted * points.shape[1], 4_000_000), _STAGE)
        return neighbours, keys


def _edges(nodes: Ints, neighbours: Ints, keys: Floats) -> Edges:
    free = neighbours != np.arange(len(nodes))[:, None]
    nodes = nodes.astype(np.int32)
    return Edges(np.repeat(nodes, free.sum(axis=1)), nodes[neighbours[free]], keys.astype(np.float32)[free])


def _forest(edges: Edges, component: Ints) -> tuple[Ints, Ints, Ints]:
    """Borůvka's algorithm on a list of edges: those that it takes, and the components that are left."""
    n_components = n_at_first = int(component.max()) + 1
    # An edge's rank is its key and then its place, in one integer.
    rank = edges.keys.view(np.int32).astype(np.int64)
    rank <<= 32
    rank |= np.arange(len(rank), dtype=np.uint32)
    a, b = component[edges.source], component[edges.target]
    taken = [rank[:0]]
    while len(rank):
        tick("Joining clusters", 1 - (n_components / n_at_first) ** 0.2)
        best = np.full(n_components, np.iinfo(np.int64).max)
        np.minimum.at(best, a, rank)
        np.minimum.at(best, b, rank)
        chooser = np.flatnonzero(best < np.iinfo(np.int64).max)
        edge = best[chooser] & 0xFFFFFFFF
        chosen = component[edges.source[edge]] + component[edges.target[edge]] - chooser
        kept, merged = merge(chooser, chosen, n_components)
        taken.append(edge[kept])
        merged = merged.astype(np.int32)
        component, n_components = merged[component], n_components - int(kept.sum())
        a, b = merged[a], merged[b]
        outward = a != b
        a, b, rank = a[outward], b[outward], rank[outward]
    edge = np.concatenate(taken)
    return edges.source[edge], edges.target[edge], component
