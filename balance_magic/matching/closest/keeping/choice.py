"""Which way decides for whom."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._types import Ints
from ..allowed import AllowedPairs
from ..bipartite import clusters
from ..pool import Distances, Pool, Shortfall
from .exact import closest_rows
from .most import more_than, most_along
from .prices import closer_than
from .sample import SampledPairs
from .trials import improved_by_trials

_EXACT_PAIRS, _EXACT_CLUSTERS = 1000, 200  # in one cluster, and in one pool
_EXACT_PAIRS_IF_ALL = 4000  # in a match that has no others
_CLUSTERED_PAIRS = 1_000_000  # among more, it is not worth looking for small clusters
_SEARCHED_PAIRS, _LEAST_SAMPLED = 3_000_000, 20  # in all, and for each place


class Choice(NamedTuple):
    """The treated rows `left_out`. At most `n_missed` more could be kept; `is_best` says that no choice is closer."""

    left_out: Ints
    n_missed: int
    is_best: bool


def whom_to_keep(distances: Distances, pool: Pool, shortfall: Shortfall, n_pairs_in_all: int) -> Choice:
    """All are kept but the lonely, and some of those who compete."""
    largest = _EXACT_PAIRS_IF_ALL if n_pairs_in_all <= _EXACT_PAIRS_IF_ALL else _EXACT_PAIRS
    exact, undecided = _in_small_clusters(distances, pool, shortfall, largest)
    left_out = np.r_[shortfall.lonely, exact.left_out]
    if len(undecided) == 0:
        return exact._replace(left_out=left_out)
    rows = np.union1d(undecided, np.flatnonzero(~pool.treated))
    searched = _by_search(distances.take(rows), pool.take(rows), len(shortfall.scarce), n_pairs_in_all)
    return searched._replace(left_out=np.r_[left_out, rows[searched.left_out]])


def _in_small_clusters(distances: Distances, pool: Pool, shortfall: Shortfall, largest: int) -> tuple[Choice, Ints]:
    """Also the competing rows that lie in other clusters."""
    pairs, left_out, is_best = AllowedPairs(pool), np.empty(0, np.intp), True
    if len(shortfall.competing) == 0 or pairs.estimated_count() > _CLUSTERED_PAIRS:
        return Choice(left_out, 0, is_best), shortfall.competing
    in_order = np.argsort(pairs.treated)
    able = in_order[~np.isin(pairs.treated[in_order], shortfall.lonely)]
    cost, treated = pairs.graph(distances.costs)[able], pairs.treated[able]
    cluster, is_undecided = clusters(cost), np.isin(treated, shortfall.competing)
    sizes = np.bincount(cluster, np.diff(cost.indptr))
    small = [each for each in np.unique(cluster[is_undecided]) if sizes[each] <= largest]
    if len(small) > _EXACT_CLUSTERS:
        return Choice(left_out, 0, is_best), treated[is_undecided]
    for each in small:
        rows = np.flatnonzero(cluster == each)
        if (found := closest_rows(cost[rows], pool.ratio)) is not None:
            left_out, is_undecided[rows] = np.r_[left_out, treated[rows[~found.kept]]], False
            is_best &= found.is_proved
    return Choice(left_out, 0, is_best), treated[is_undecided]


def _by_search(distances: Distances, pool: Pool, n_shared: int, n_pairs_in_all: int) -> Choice:
    """All the treated of `pool` compete, for at most `n_shared` controls."""
    pairs, ratio = AllowedPairs(pool), pool.ratio
    if is_sampled := pairs.estimated_count() > _SEARCHED_PAIRS:
        pairs = SampledPairs(pool, max(_SEARCHED_PAIRS // (len(pairs.treated) + n_shared), _LEAST_SAMPLED * ratio))
    cost = pairs.graph(distances.costs)
    cluster, kept = clusters(cost), most_along(cost, ratio)
    most = int(kept.sum())
    if len(pool.limits) > 1:
        kept, most = more_than(kept, cost, ratio, cluster)
        if is_sampled:  # a sample's own bound need not hold for all the pairs
            most = n_shared // ratio
    kept = closer_than(kept, cost, ratio, cluster, pairs.treated)
    kept = improved_by_trials(kept, cost, ratio, cost.nnz / n_pairs_in_all)
    return Choice(pairs.treated[~kept], most - int(kept.sum()), False)
