"""The cheapest assignment on stored costs, by SciPy's solvers, with ties given to row order."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ..._types import Bools, Floats, Ints
from .allowed import Graph
from .bipartite import contested, largest_matching
from .ties import Slack, earliest_assignment


def most_and_closest(cost: Floats | Graph, places: Ints, controls: Ints, slack: Slack) -> tuple[Ints, bool]:
    """Each place's control, or -1, and whether ties were settled.

    Controls who are scarce choose among the places that compete for them. All other places choose their controls.
    """
    place_of: Ints
    if isinstance(cost, np.ndarray):
        are_scarce = len(controls) < len(places)
        rivals, scarce = np.full(len(places), are_scarce), np.full(len(controls), are_scarce)
        place_of, control_of = np.arange(len(controls)), np.arange(len(places))
    else:
        place_of, control_of = largest_matching(cost), np.full(len(places), -1)
        control_of[place_of[place_of >= 0]] = np.flatnonzero(place_of >= 0)
        rivals, scarce = contested(cost, place_of)
    partner, is_settled = np.full(len(places), -1), True
    if scarce.any():
        columns = _with_first(place_of[scarce], rivals)
        chosen, is_settled = _assign(_part(cost.T, scarce, columns), controls[scarce], places[columns], slack)
        partner[columns[chosen]] = controls[scarce]
    if not rivals.all():
        columns = _with_first(control_of[~rivals], ~scarce)
        chosen, also_settled = _assign(_part(cost, ~rivals, columns), places[~rivals], controls[columns], slack)
        partner[~rivals] = controls[columns[chosen]]
        is_settled &= also_settled
    return partner, is_settled


def improved(cost: Graph, start: Ints, row_order: Ints, column_order: Ints, slack: Slack) -> tuple[Ints, bool]:
    """The cheapest column for every row, and whether ties were settled. `start` gives every row some column."""
    columns = _with_first(start, np.ones(cost.shape[1], bool))
    cost = _part(cost, np.ones(len(start), bool), columns)
    chosen, is_settled = _assign(cost, row_order, column_order[columns], slack)
    return columns[chosen], is_settled


def _with_first(partners: Ints, among: Bools) -> Ints:
    """Columns in an order that puts a complete matching on the diagonal.

    The sparse solver first looks for one, by the search that `largest_matching` avoids. This way it finds one at once.
    """
    return np.concatenate([partners, np.setdiff1d(np.flatnonzero(among), partners)])


def _part(cost: Floats | Graph, rows: Bools, columns: Ints) -> Floats | Graph:
    if isinstance(cost, np.ndarray):
        return np.ascontiguousarray(cost)  # it is needed whole, and in order
    part = cost.tocsr()[rows][:, columns]
    part.sort_indices()
    return part


def _assign(cost: Floats | Graph, row_order: Ints, column_order: Ints, slack: Slack) -> tuple[Ints, bool]:
    """A column for every row, and whether ties were settled."""
    from scipy.optimize import linear_sum_assignment

    chosen: Ints
    if isinstance(cost, np.ndarray):
        chosen = linear_sum_assignment(cost)[1]
    else:
        # On a square matrix the solver starts with an auction, which tied costs can keep going for ever.
        wider = sparse.csr_matrix((cost.data, cost.indices, cost.indptr), (cost.shape[0], cost.shape[1] + 1))
        chosen = min_weight_full_bipartite_matching(wider)[1]
    settled = earliest_assignment(cost, chosen.astype(np.intp), row_order, column_order, slack)
    return (chosen, False) if settled is None else (settled, True)
