"""Choose a back end for a space, and build its graphs."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._errors import BalanceError
from ..._limits import MAX_LINKS
from ..._runtime.compiler import CannotCompile, can_compile
from ..._runtime.progress import LONG_WAIT, announce, duration, expect, part_of, tick
from ..._types import Ints
from ..space import Space
from . import boruvka, dense, kruskal
from .blocks import BlockSearch
from .cost import BLOCKS_UP_TO, approximates, exact_seconds, grid_precision, grows_at_once, scanned_share, tree_share
from .cost import graph_seconds as graph_seconds
from .fast.near_graphs import NearGraphs, list_width
from .graph import Graph
from .levels import LevelSearch
from .neighbours import graph_from_lists
from .search import Lists, Search

SEARCHES = ("exact", "fast")

_DENSE_UP_TO = 400
_DENSE_LEVELS_UP_TO = 2_500  # levels with a row or two are not worth searching one by one
_NEVER_COMPILE_UP_TO = 6_000
_FEW_COLUMNS = 24
_WIDEST_TREE_LISTS = 64
_SHARED_WIDTH = 12  # where all pairs are compared anyway, one pass then serves both tests and the overall check
_GROWING = "Growing spanning trees"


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
        self._mode, self._seed = search, seed
        self._near: NearGraphs | None = None
        self._first_k = 0
        self._announced = 0.0
        self._lists: Lists | None = None
        self._grown: list[tuple[Ints, Ints]] = []
        self._all_at_once: list[tuple[Ints, Ints]] = []

    def graph(self, test: str, k: int) -> Graph:
        space = self._space
        check_k(test, k, space.n_subjects)
        check_links(k, space.n_nodes)
        seconds = graph_seconds(space, test, k, self._mode)
        expect(seconds)
        if self._mode == "fast" and approximates(space, test, k):
            self._announce(seconds, "approximate")
            near = self._near_graphs(list_width(test, k))
            if test == "crossnn":
                return near.nearest_neighbours(k)
            return Graph.from_trees(k, space.counts, near.spanning_trees(k))
        # Whether numba works is worth asking only if the answer could matter.
        uncompiled = exact_seconds(space, test, k, compiled=False)
        if uncompiled > LONG_WAIT and not can_compile():
            seconds = uncompiled
        self._announce(seconds, "exact", self._way_out(test, k) if seconds > LONG_WAIT else "")
        self._first_k = self._first_k or k
        if test == "crossnn":
            return self._nearest_neighbours(k)
        return Graph.from_trees(k, space.counts, self._spanning_trees(k))

    def _announce(self, seconds: float, adjective: str, way_out: str = "") -> None:
        """Not again for a graph that shares most of its work with one that was announced."""
        if seconds > max(LONG_WAIT, 2 * self._announced):
            self._announced = seconds
            rows = f"{self._space.n_nodes:,} distinct rows"
            announce(f"The {adjective} graph on {rows} will take about {duration(seconds)} on two cores.{way_out}")

    def _way_out(self, test: str, k: int) -> str:
        if approximates(self._space, test, k):
            seconds = duration(graph_seconds(self._space, test, k, "fast"))
            return (
                f" With search='fast' (--search fast) an approximate one takes about {seconds}, "
                "and the p-value stays valid."
            )
        return " A smaller k or fewer rows would be quicker." if k > 1 else " Fewer rows would be quicker."

    def _near_graphs(self, width: int) -> NearGraphs:
        if self._near is None or self._near.width != width:
            self._near = None  # frees its lists first
            self._near = NearGraphs(self._space, width, grid_precision(self._space), self._seed)
        return self._near

    def _nearest_neighbours(self, k: int) -> Graph:
        if self._search is None:
            return dense.nearest_neighbours(self._space, k)
        return graph_from_lists(self._search, self._lists_of(self._search, k + 2), self._space.counts, k)

    def _spanning_trees(self, k: int) -> list[tuple[Ints, Ints]]:
        trees = self._grown
        if max(len(trees), len(self._all_at_once)) < k and self._prefers_kruskal(k):
            with suppress(CannotCompile):
                self._all_at_once = kruskal.spanning_forests(self._space, k, _GROWING)
        if len(self._all_at_once) >= k:
            return self._all_at_once[:k]
        search, n = self._search, self._space.n_nodes
        lists = None if search is None else self._lists_of(search, min(2 * k + 4, _WIDEST_TREE_LISTS))
        used, counted = sparse.csr_array((n, n), dtype=bool), 0
        for done in range(len(trees), k):
            if trees and len(trees[-1][0]) == 0:  # no edge is left
                break
            with part_of(_GROWING, done / k, (done + 1) / k):
                if lists is not None:
                    trees.append(self._forests.grow(lists))
                    continue
                for tree in trees[counted:]:
                    used, counted = boruvka.with_edges(used, *tree), counted + 1
                trees.append(dense.next_forest(self._space, used))
        return trees[:k]

    def _prefers_kruskal(self, k: int) -> bool:
        return self._backend == "kruskal" if self._backend else grows_at_once(self._space, k)

    def _lists_of(self, search: Search, width: int) -> Lists:
        n = self._space.n_nodes
        if isinstance(search, BlockSearch) and n > BLOCKS_UP_TO[2]:
            width = max(width, _SHARED_WIDTH)
        width = min(width, n)
        if self._lists is None or self._lists.neighbours.shape[1] < width:
            self._lists = search.nearest(np.arange(n), width)
        return self._lists

    @cached_property
    def _forests(self) -> boruvka.Forests:
        assert self._search is not None
        return boruvka.Forests(self._search)

    @cached_property
    def _search(self) -> Search | None:
        """None stands for the dense path."""
        space = self._space
        points, power, n = space.values, space.power, space.n_nodes
        if power is None:
            return None
        # Every spanning tree repeats the quadratic search between clusters, so a larger k brings the tree sooner.
        repeats = max(1, self._first_k) if points.shape[1] <= _FEW_COLUMNS else 1
        blocks_up_to = max(_NEVER_COMPILE_UP_TO, BLOCKS_UP_TO[power] / repeats**0.5)
        dense_up_to = _DENSE_UP_TO if space.by_level is None else _DENSE_LEVELS_UP_TO
        backend = self._backend
        if backend == "dense" or (backend is None and n <= dense_up_to):
            return None
        if space.by_level is not None and backend in (None, "levels"):
            return LevelSearch(space.by_level, power)
        most = tree_share(points.shape[1])
        is_large = backend is None and n > blocks_up_to
        if backend == "tree" or (is_large and (power == 1 or scanned_share(space) < 3 * most)):
            with suppress(CannotCompile), part_of("Building a search tree", 0, 1):
                tick("Loading the compiled search", 0)
                from .native import TreeSearch

                tree = TreeSearch(points, power)
                # The probe also compiles the search on this thread, where an interrupt can reach it.
                if tree.scanned_share(6) < most or backend == "tree" or power == 1:
                    return tree
        return BlockSearch(points, power)
