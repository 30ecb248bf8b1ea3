"""The most complete sets. No cluster can have more than its controls divided by the ratio, and most have that many."""

from __future__ import annotations

import numpy as np

from ...._runtime.progress import tick
from ...._types import Bools, Ints
from ..allowed import Graph
from .exact import most_rows
from .exchanges import STAGE, Exchanges

_PASSES, _FAR_EVERY = 60, 6
_FAR_PAIRS = 200_000_000  # looked at in a pass whose searches have no limit
_EXACT_PAIRS, _EXACT_CLUSTERS = 30_000, 500  # in all the clusters that stay short of their bound


def most_along(graph: Graph, ratio: int) -> Bools:
    """Each row in turn takes its first free columns, along the tightest limit. Under one limit, that is the most."""
    n = graph.shape[0]
    exchanges = Exchanges(graph, ratio, np.zeros(n, bool))
    exchanges.offer(np.arange(n), np.zeros(n, np.intp), reach=1)
    return exchanges.kept


def more_than(start: Bools, graph: Graph, ratio: int, cluster: Ints) -> tuple[Bools, int]:
    """The rows to keep, and a number that no choice exceeds.

    Exchanges at random move the spare controls about, until enough come together for another set.
    """
    cluster_of_column = np.full(graph.shape[1], -1)
    cluster_of_column[graph.indices] = np.repeat(cluster, np.diff(graph.indptr))
    bound = np.minimum(np.bincount(cluster_of_column[cluster_of_column >= 0]) // ratio, np.bincount(cluster))
    exchanges, rng = Exchanges(graph, ratio, start), np.random.RandomState(0)
    kept = exchanges.kept
    for done in range(_PASSES):
        tick(STAGE, done / _PASSES)
        is_short = (np.bincount(cluster, kept) < bound)[cluster]
        order = rng.permutation(len(cluster))
        waiting, reach = order[(is_short & ~kept)[order]], exchanges.reaches[done % 2]
        if done % _FAR_EVERY == 0:  # the spare controls may lie far from all who were left out
            waiting, reach = waiting[: _FAR_PAIRS // graph.nnz], graph.nnz
        exchanges.offer(waiting, np.argsort(order), reach)

    short, sizes = np.flatnonzero(np.bincount(cluster, kept) < bound), np.bincount(cluster, np.diff(graph.indptr))
    short = short[np.argsort(sizes[short], kind="stable")][:_EXACT_CLUSTERS]
    for each in short[np.cumsum(sizes[short]) <= _EXACT_PAIRS]:
        tick(STAGE, 1)
        if (most := most_rows(graph[cluster == each], ratio)) is not None:
            kept[cluster == each], bound[each] = most, most.sum()
    return kept, int(bound.sum())
