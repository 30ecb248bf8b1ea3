"""Borůvka's minimum spanning forest over neighbour lists.

In each round every component takes its shortest way out. A point's first listed neighbour in another component
is its own shortest. A point whose list has run out matters only if its floor does not exceed the best edge of
its component; only those points are searched again.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..._progress import held_at
from ..._types import Bools, Floats, Ints
from .search import Edges, Lists, Search

# While this share of components can merge without a search, the rest wait: many are absorbed for free.
_EASY_SHARE = 0.25


def spanning_forest(search: Search, lists: Lists, used: sparse.csr_array, stage: str) -> tuple[Ints, Ints]:
    """The minimum spanning forest of the edges not `used`, in the search's positions."""
    n = len(search.nodes)
    points: Ints = np.arange(n)
    index = _without_used(lists.neighbours, used)
    floor = lists.floor.copy()
    component, n_components = points, n
    listed = Edges(points, index[:, 0].astype(np.intp), lists.keys[:, 0].copy())
    exhausted = np.zeros(n, bool)
    sources, targets = [points[:0]], [points[:0]]

    while n_components > 1:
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
                with held_at(stage, 1 - math.log(n_components) / math.log(n)):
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


def _without_used(index: Ints, used: sparse.csr_array) -> Ints:
    """The lists with used edges turned into loops, which never leave a component."""
    if used.nnz == 0:
        return index
    index = index.copy()
    source = np.repeat(np.arange(len(index)), np.diff(used.indptr))
    for start in range(0, used.nnz, 100_000):
        rows = source[start : start + 100_000]
        edge, place = np.nonzero(index[rows] == used.indices[start : start + 100_000, None])
        index[rows[edge], place] = rows[edge]
    return index


def _advance(listed: Edges, index: Ints, keys: Floats, component: Ints, exhausted: Bools) -> Edges:
    """Move each point's offer on to its first listed neighbour in another component."""
    stale = np.flatnonzero(component[listed.source] == component[listed.target])
    for start in range(0, len(stale), 50_000):
        part = stale[start : start + 50_000]
        points = listed.source[part]
        neighbours = index.take(points, axis=0)
        foreign = component.take(neighbours) != component[points, None]
        row, place = np.arange(len(part)), foreign.argmax(axis=1)
        listed.target[part] = neighbours[row, place]
        listed.keys[part] = keys[points, place]
        exhausted[points] = ~foreign[row, place]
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
    while not np.array_equal(grandparent := parent[parent], parent):
        parent = grandparent
    return ~repeated, number[parent]
