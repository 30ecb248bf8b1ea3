"""Borůvka's minimum spanning forest over neighbour lists.

In each round every component takes its shortest way out. A point's first listed neighbour in another component
is its own shortest. A point whose list has run out matters only if its floor does not exceed the best edge of
its component; only those points are searched again.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..._runtime.chunks import row_blocks
from ..._runtime.concurrency import map_chunks
from ..._runtime.progress import held_at, tick
from ..._types import Bools, Floats, Ints
from .search import Edges, Lists, Search

# While this share of components can merge without a search, the rest wait: many are absorbed for free.
_EASY_SHARE = 0.1
_STAGE = "Joining clusters"


class Forests:
    """Successive minimum spanning forests, each of the edges that those before it left."""

    def __init__(self, search: Search) -> None:
        self._search, n = search, len(search.nodes)
        self._used = sparse.csr_array((n, n), dtype=bool)
        self._trees: list[tuple[Ints, Ints]] = []
        self._unused: Lists | None = None
        self._struck = 0

    def grow(self, lists: Lists) -> tuple[Ints, Ints]:
        """The next forest's edges, between nodes."""
        if self._trees:
            if self._unused is None or self._unused.keys is not lists.keys:
                self._unused, self._struck = lists._replace(neighbours=lists.neighbours.copy()), 0
            lists = self._unused
            for tree in self._trees[self._struck :]:
                strike(lists.neighbours, *tree)
            self._struck = len(self._trees)
            self._used = with_edges(self._used, *self._trees[-1])
        u, v = _spanning_forest(self._search, lists, self._used)
        self._trees.append((u, v))
        return self._search.nodes[u], self._search.nodes[v]


def with_edges(used: sparse.csr_array, u: Ints, v: Ints) -> sparse.csr_array:
    ends = np.r_[u, v].astype(np.int32), np.r_[v, u].astype(np.int32)
    return sparse.csr_array(used + sparse.csr_array((np.ones(2 * len(u), bool), ends), shape=used.shape))


def strike(neighbours: Ints, u: Ints, v: Ints) -> None:
    """In the lists of both their ends, turn these edges into loops, which never leave a component."""
    for source, target in ((u, v), (v, u)):
        for part in row_blocks(len(source), neighbours.shape[1]):
            rows = source[part]
            edge, place = np.divmod(np.flatnonzero(neighbours[rows] == target[part, None]), neighbours.shape[1])
            neighbours[rows[edge], place] = rows[edge]


def _spanning_forest(search: Search, lists: Lists, used: sparse.csr_array) -> tuple[Ints, Ints]:
    """In the search's positions. The `used` edges are struck from the lists already."""
    n = len(search.nodes)
    points: Ints = np.arange(n)
    index = lists.neighbours
    floor = lists.floor.copy()
    component, n_components = points, n
    listed = Edges(points, index[:, 0].astype(np.intp), lists.keys[:, 0].copy())
    exhausted = np.zeros(n, bool)
    sources, targets = [points[:0]], [points[:0]]

    while n_components > 1:  # each round merges components, or is the last
        done = 1 - math.log(n_components) / math.log(n)
        tick(_STAGE, done)
        with held_at(_STAGE, done):
            listed = _advance(listed, index, lists.keys, component, exhausted)
        best = _lowest(component[listed.source], listed.keys, n_components)
        doubtful = np.flatnonzero(exhausted & (floor <= best[component]) & (floor < np.inf))
        doubts = np.bincount(component[doubtful], minlength=n_components)
        waiting = doubts > 0
        offers = listed
        if waiting.any() and np.count_nonzero(~waiting & (best < np.inf)) < _EASY_SHARE * n_components:
            # The costliest component need never search: the others will find it.
            waiting = np.arange(n_components) == doubts.argmax()
            queries = doubtful[~waiting[component[doubtful]]]
            if len(queries):
                with held_at(_STAGE, done):
                    found = search.exits(queries, component, best.copy(), floor, used)
                np.minimum.at(best, component[found.source], found.keys)
                offers = Edges.joined([listed, found])
        best[waiting] = -1
        source, target = _first_edges(offers, component, best, search.nodes)
        if len(source) == 0:
            break
        kept, merged = merge(component[source], component[target], n_components)
        sources.append(source[kept])
        targets.append(target[kept])
        component, n_components = merged[component], n_components - int(kept.sum())
    return np.concatenate(sources), np.concatenate(targets)


def _advance(listed: Edges, index: Ints, keys: Floats, component: Ints, exhausted: Bools) -> Edges:
    """Move each point's offer on to its first listed neighbour in another component."""

    def move(offers: slice) -> None:
        part = offers.start + np.flatnonzero(component[listed.source[offers]] == component[listed.target[offers]])
        points = listed.source[part]
        neighbours = index.take(points, axis=0)
        foreign = component.take(neighbours) != component[points, None]
        row, place = np.arange(len(part)), foreign.argmax(axis=1)
        listed.target[part] = neighbours[row, place]
        listed.keys[part] = keys[points, place]
        exhausted[points] = ~foreign[row, place]

    parts = row_blocks(len(listed.source), index.shape[1], 200_000)
    if len(parts) == 1:
        move(parts[0])
    else:
        map_chunks(move, parts, _STAGE)
    alive = np.flatnonzero(~exhausted[listed.source])
    return Edges(listed.source[alive], listed.target[alive], listed.keys[alive])


def _lowest(group: Ints, values: Floats, n_groups: int) -> Floats:
    lowest = np.full(n_groups, np.inf)
    np.minimum.at(lowest, group, values)
    return lowest


def _first_edges(offers: Edges, component: Ints, best: Floats, nodes: Ints) -> tuple[Ints, Ints]:
    """Of each component's offers with its best key, the first in edge order."""
    shortest = np.flatnonzero(offers.keys == best[component[offers.source]])
    source, target = offers.source[shortest], offers.target[shortest]
    u, v, group = nodes[source], nodes[target], component[source]
    rank = np.minimum(u, v) * float(len(nodes)) + np.maximum(u, v)
    first = rank == _lowest(group, rank, len(best))[group]
    return source[first], target[first]


def merge(chooser: Ints, chosen: Ints, n_components: int) -> tuple[Bools, Ints]:
    """Which choices are new edges (two components may choose the same one), and the new numbering."""
    own = np.arange(n_components)
    parent = own.copy()
    parent[chooser] = chosen
    repeated = (parent[chosen] == chooser) & (chooser < chosen)
    parent[chooser[repeated]] = chooser[repeated]
    number = np.cumsum(parent == own) - 1
    return ~repeated, number[roots(parent)]


def roots(parent: Ints) -> Ints:
    """The root above each node of a forest. Each round halves every path."""
    for _ in range(len(parent).bit_length()):
        grandparent = parent[parent]
        if np.array_equal(grandparent, parent):
            break
        parent = grandparent
    return parent
