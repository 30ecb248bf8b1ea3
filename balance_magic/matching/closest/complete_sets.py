"""Whom to keep when sets have several controls and limits leave too few: the most complete sets, then the closest.

That is NP-hard in general. Small clusters of subjects who compete are solved exactly, and large ones greedily.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._runtime.progress import tick
from ..._types import Bools, Floats, Ints
from .allowed import Graph
from .bipartite import GrowingMatching, contested, largest_matching
from .pool import rounding_of, tied

_EXACT_PAIRS = 1000  # in one cluster
_EXACT_CLUSTERS = 200
_NODES = 2000
_TRIED_IN_ALL, _LEAST_TRIED = 200_000, 8  # rows that a greedy choice tries to move, to make room for another


def whom_to_keep(cost: Graph, ratio: int, row_order: Ints) -> tuple[Bools, bool]:
    """The rows of `cost` to keep, and whether that choice is proved the best."""
    kept = np.diff(cost.indptr) >= ratio
    able = np.flatnonzero(kept)
    cost, row_order = cost[able], row_order[able]
    competes = contested(cost, largest_matching(cost, ratio), ratio)[0]
    cluster = _clusters(cost)
    sizes = np.bincount(cluster, np.diff(cost.indptr))
    small = [each for each in np.unique(cluster[competes]) if sizes[each] <= _EXACT_PAIRS]
    for each in small[:_EXACT_CLUSTERS]:
        rows = np.flatnonzero(cluster == each)
        rows = rows[np.argsort(row_order[rows])]
        if (best := _exactly(cost[rows], ratio)) is not None:
            kept[able[rows]], competes[rows] = best, False
    if competes.any():
        kept[able[competes]] = _greedily(cost[competes], ratio, row_order[competes], cluster[competes])
    return kept, not competes.any()


def _clusters(graph: Graph) -> Ints:
    """For each row, a label that it shares with the rows to which columns link it."""
    n, m = graph.shape
    starts = np.r_[graph.indptr, np.full(m, graph.nnz)]
    square = sparse.csr_matrix((np.ones(graph.nnz), graph.indices + n, starts), (n + m, n + m))
    labels: Ints = connected_components(square, directed=False)[1][:n]
    return labels


def _exactly(cost: Graph, ratio: int) -> Bools | None:
    """The variables say whether each row is kept, and whether each pair is used. None if the search ran too long."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, pairs = cost.shape[0], np.arange(cost.nnz)
    of_row = sparse.csr_matrix((np.ones(cost.nnz), pairs, cost.indptr))
    of_column = sparse.csr_matrix((np.ones(cost.nnz), (np.unique(cost.indices, return_inverse=True)[1], pairs)))
    complete: Any = sparse.hstack([-ratio * sparse.identity(n), of_row])
    used_once: Any = sparse.hstack([sparse.csr_matrix((of_column.shape[0], n)), of_column])
    only_if_kept: Any = sparse.hstack([-of_row.T, sparse.identity(cost.nnz)])  # implied, but it shortens the search
    constraints = [LinearConstraint(complete, 0, 0), LinearConstraint(used_once, ub=1)]
    constraints.append(LinearConstraint(only_if_kept, ub=0))
    is_row = np.r_[np.ones(n), np.zeros(cost.nnz)]

    def least(objective: Floats) -> Bools | None:
        options: Any = {"node_limit": _NODES, "mip_rel_gap": 0}
        found = milp(objective, integrality=is_row, bounds=Bounds(0, 1), constraints=constraints, options=options)
        return found.x[:n] > 0.5 if found.success and found.x is not None else None

    if (most := least(-is_row)) is None:
        return None
    constraints.append(LinearConstraint(is_row, lb=most.sum()))
    # HiGHS tells totals apart to about 1e-6. Rounded costs do not feel rounding, and a slight toll favours early rows.
    costs = np.round(cost.data / cost.data.max() * 1e5, 5)
    return least(np.r_[1e-4 * np.arange(n), costs])


def _greedily(cost: Graph, ratio: int, row_order: Ints, cluster: Ints) -> Bools:
    """In each cluster, the closest rows first; or in the order given, if that makes more sets.

    The order given runs along the tightest limit. If that is the only limit, it makes the most sets possible.
    """
    nearest = np.array([np.sort(costs)[:ratio].sum() for costs in np.split(cost.data, cost.indptr[1:-1])]) ** 0.5
    closest = _in_turn(cost, ratio, np.lexsort((row_order, tied(nearest, 100 * rounding_of(nearest)))))
    along = _in_turn(cost, ratio, np.arange(cost.shape[0]))
    makes_more = np.bincount(cluster, along) > np.bincount(cluster, closest)
    return np.where(makes_more[cluster], along, closest)


def _in_turn(graph: Graph, ratio: int, order: Ints) -> Bools:
    matching, kept = GrowingMatching(graph), np.zeros(len(order), bool)
    most_tried = max(_LEAST_TRIED, _TRIED_IN_ALL // len(order))
    for done, row in enumerate(order.tolist()):
        if done % 256 == 0:
            tick("Choosing whom to keep", done / len(order))
        kept[row] = all(matching.add(row, most_tried) for _ in range(ratio))
        if not kept[row]:
            matching.remove(row)
    return kept
