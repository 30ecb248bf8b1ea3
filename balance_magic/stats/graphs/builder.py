"""Choose a back end for a space, and build its graphs."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._errors import BalanceError
from ..._limits import MAX_LINKS
from ..._progress import expect, tick
from ..._types import Floats, Ints
from ..compiler import CannotCompile, require_numba
from ..space import Space
from . import boruvka, dense
from .blocks import BlockSearch
from .cost import BLOCKS_UP_TO, TREE_SHARE, approximates, grid_precision
from .cost import graph_seconds as graph_seconds
from .fast import NearGraphs, list_width
from .graph import Graph
from .neighbours import graph_from_lists
from .search import Lists, Search

SEARCHES = ("exact", "fast")

_DENSE_UP_TO = 400
_NEVER_COMPILE_UP_TO = 6_000
_FEW_COLUMNS = 24
_WIDEST_TREE_LISTS = 64


def check_k(test: str, k: int, n: int) -> None:
    """Beyond these bounds the graph would link everyone to everyone."""
    most, title = (n - 2, "CrossNN") if test == "crossnn" else (n // 2, "CrossMST")
    if k > most:
        raise BalanceError(f"k={k} is too large for {title} on {n:,} subjects. Use k={most} or less.")


def check_links(k: int, n_nodes: int) -> None:
    if k * n_nodes > MAX_LINKS:
        raise BalanceError(
            f"k={k} is too large for {n_nodes:,} distinct rows: the limit is {MAX_LINKS:,} "
            f"links. Use k={MAX_LINKS // n_nodes} or less."
        )


class GraphBuilder:
    """The graphs of one space. Neighbour lists and earlier trees are kept, so another k costs little."""

    def __init__(self, space: Space, backend: str | None = None, *, search: str = "exact", seed: int = 0) -> None:
        self._space, self._backend = space, backend
        self._fast, self._seed = search == "fast", seed
        self._near: NearGraphs | None = None
        self._first_k = 0
        self._lists: Lists | None = None
        self._trees: list[tuple[Ints, Ints]] = []

    def graph(self, test: str, k: int) -> Graph:
        check_k(test, k, len(self._space.node_of))
        check_links(k, self._space.n_nodes)
        expect(graph_seconds(self._space, test, k, "fast" if self._fast else "exact"))
        if self._fast and approximates(self._space, test, k):
            near = self._near_graphs(list_width(test, k))
            if test == "crossnn":
                return near.nearest_neighbours(k)
            return Graph.from_trees(k, self._space.counts, near.spanning_trees(k))
        self._first_k = self._first_k or k
        return self._nearest_neighbours(k) if test == "crossnn" else self._spanning_trees(k)

    def _near_graphs(self, width: int) -> NearGraphs:
        if self._near is None or self._near.width != width:
            self._near = None  # frees its lists first
            self._near = NearGraphs(self._space, width, grid_precision(self._space), self._seed)
        return self._near

    def _nearest_neighbours(self, k: int) -> Graph:
        if self._search is None:
            return dense.nearest_neighbours(self._keys, self._space.counts, k)
        return graph_from_lists(self._search, self._lists_of(self._search, k + 2), self._space.counts, k)

    def _spanning_trees(self, k: int) -> Graph:
        counts, search = self._space.counts, self._search
        while len(self._trees) < k:
            stage = f"Spanning tree {len(self._trees) + 1} of {k}"
            tick(stage, 0)
            if self._trees and len(self._trees[-1][0]) == 0:
                break
            if search is None:
                self._trees.append(dense.spanning_forest(self._keys, self._used()))
            else:
                lists = self._lists_of(search, min(2 * k + 4, _WIDEST_TREE_LISTS))
                self._trees.append(boruvka.spanning_forest(search, lists, self._used(), stage))
        trees = self._trees[:k]
        return Graph.from_trees(
            k, counts, trees if search is None else [(search.nodes[u], search.nodes[v]) for u, v in trees]
        )

    def _used(self) -> sparse.csr_array:
        n = self._space.n_nodes
        if not self._trees:
            return sparse.csr_array((n, n), dtype=bool)
        u, v = (np.concatenate(ends).astype(np.int32) for ends in zip(*self._trees, strict=True))
        return sparse.csr_array((np.ones(2 * len(u), bool), (np.r_[u, v], np.r_[v, u])), shape=(n, n))

    def _lists_of(self, search: Search, width: int) -> Lists:
        width = min(width, self._space.n_nodes)
        if self._lists is None or self._lists.neighbours.shape[1] < width:
            self._lists = search.nearest(np.arange(self._space.n_nodes), width)
        return self._lists

    @cached_property
    def _keys(self) -> Floats:
        return dense.key_matrix(self._space)

    @cached_property
    def _search(self) -> Search | None:
        """None stands for the dense path."""
        points, power, n = self._space.values, self._space.power, self._space.n_nodes
        if power is None:
            return None
        # Every spanning tree repeats the quadratic search between clusters, so a larger k brings the tree sooner.
        repeats = max(1, self._first_k) if points.shape[1] <= _FEW_COLUMNS else 1
        blocks_up_to = max(_NEVER_COMPILE_UP_TO, BLOCKS_UP_TO[power] / repeats**0.5)
        by_size = "dense" if n <= _DENSE_UP_TO else "blocks" if n <= blocks_up_to else "by shape"
        backend = self._backend or by_size
        if backend == "dense":
            return None
        if backend != "blocks":
            with suppress(CannotCompile):
                tick("Loading the compiled search", 0)
                require_numba()
                from .tree import TreeSearch

                tree = TreeSearch(points, power)
                # The probe also compiles the search on this thread, where an interrupt can reach it.
                if tree.scanned_share(6) < TREE_SHARE or backend == "tree" or power == 1:
                    return tree
        return BlockSearch(points, power)
