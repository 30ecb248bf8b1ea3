"""Approximate graphs: the exact definitions, applied to the edges that `cells` finds.

A graph depends on the space, the seed and k alone. So each width of list has its own search and its own trees,
where the exact graphs would reuse any list that is long enough.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._runtime.chunks import row_blocks
from ...._runtime.concurrency import map_chunks
from ...._runtime.progress import held_at, part_of
from ...._types import Floats, Ints
from ...space import Space
from ..boruvka import strike
from ..graph import Graph
from ..keys import TIE_TOLERANCE
from ..neighbours import kth_key, share_weights
from ..search import Edges
from .list_forest import list_forest
from .near_lists import is_compiled, near_lists

_NARROWEST = 16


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
        self._is_compiled = is_compiled(space.values, precision)
        self._neighbours, self._keys = self._lists(self._points, np.random.default_rng([seed, 3]))
        self._trees: list[tuple[Ints, Ints]] = []

    def nearest_neighbours(self, k: int) -> Graph:
        counts, n = self._counts, len(self._counts)
        radius = np.empty(n)

        def within_radius(part: slice) -> Edges:
            neighbours, keys = self._neighbours[part], self._keys[part]
            # The first k are enough subjects, or else all that were found.
            radius[part] = kth_key(keys[:, :k], counts[neighbours[:, :k]], k - (counts[part] - 1))
            reach = np.minimum(radius[part] * (1 + TIE_TOLERANCE), np.finfo(float).max)
            places = np.flatnonzero(keys <= reach[:, None])
            source = (places // keys.shape[1] + part.start).astype(np.int32)
            return Edges(source, neighbours.take(places), keys.take(places))

        edges = Edges.joined(map_chunks(within_radius, row_blocks(n, self.width), "Linking neighbours"))
        return share_weights(edges, radius, counts, k)

    def spanning_trees(self, k: int) -> list[tuple[Ints, Ints]]:
        if len(self._trees) < k:
            unused = self._neighbours.copy() if k > 1 else self._neighbours
            for done in range(k):
                with part_of("Growing spanning trees", done / k, (done + 1) / k):
                    if done == len(self._trees):
                        self._trees.append(self._next_tree(unused))
                    if done + 1 < k:
                        strike(unused, *self._trees[done])
        return self._trees[:k]

    def _next_tree(self, unused: Ints) -> tuple[Ints, Ints]:
        """The minimum forest of these lists; then, while it is in pieces, of edges among one point of each piece."""
        n = len(self._counts)
        rng = np.random.default_rng([self._seed, 4, len(self._trees)])
        u, v, component = list_forest(unused, self._keys, self._is_compiled)
        while component.any():  # each round joins pieces, or is the last
            shuffle = rng.permutation(n)
            samples = shuffle[np.unique(component[shuffle], return_index=True)[1]]
            with held_at("Joining clusters", 1):
                neighbours, keys = self._lists(self._points[samples], rng)
                place_of = np.full(n, -1)
                place_of[samples] = np.arange(len(samples))
                for ends in self._trees:
                    a, b = place_of[ends[0]], place_of[ends[1]]
                    both = (a >= 0) & (b >= 0)
                    strike(neighbours, a[both], b[both])
                more_u, more_v, merged = list_forest(neighbours, keys, self._is_compiled)
            if len(more_u) == 0:
                break
            u, v, component = np.r_[u, samples[more_u]], np.r_[v, samples[more_v]], merged[component]
        return u, v

    def _lists(self, points: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        return near_lists(points, self._power, self.width, self._precision, rng, self._is_compiled)
