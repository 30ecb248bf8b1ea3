"""Optimal matching on distances, without replacement, by SciPy's assignment solvers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ..._errors import BalanceError
from ..._limits import MAX_ALLOWED_PAIRS, MAX_MATCH_CELLS
from ..._runtime.child_process import call_isolated
from ..._runtime.progress import expect
from ..._types import Bools, Floats, Ints
from .allowed import AllowedPairs, Graph
from .bipartite import contested, largest_matching, repeated
from .complete_sets import whom_to_keep
from .on_score import match_on_score
from .pool import Distances, Pool, Score
from .ties import Slack, earliest_assignment

_SMALL_STRATUM, _BATCH = 200, 2000  # rows


class Solution(NamedTuple):
    """`is_best` is false if whom to keep was chosen greedily, and `is_settled` if ties were left as they fell."""

    sets: Ints
    is_best: bool
    is_settled: bool


class Shortfall(NamedTuple):
    """The treated rows with too few partners; and others who compete for too few `shared` controls."""

    lonely: Ints
    competing: Ints
    shared: int


def check_match_size(places: Ints, controls: Ints) -> None:
    """For a pool without limits, with the sizes of each stratum."""
    worst = int(np.argmax(places * controls))
    if places[worst] * controls[worst] > MAX_MATCH_CELLS:
        raise BalanceError(
            f"The problem is too large: {places[worst]:,} places by {controls[worst]:,} controls exceed the limit of "
            f"{MAX_MATCH_CELLS:,} distances. Match within strata, such as sex or region, by naming them in exact=, "
            "or use distance='propensity', which has no limit."
        )


def shortfall(pool: Pool) -> Shortfall:
    """Why not every treated subject of a pool with limits can have a set."""
    _count_pairs(pool, is_limited=True)
    lonely, competing, shared = [], [], 0
    for rows in _batches(pool):
        pairs = AllowedPairs(pool.take(rows))
        graph, treated = pairs.graph(), rows[pairs.treated]
        able = np.diff(graph.indptr) >= pool.ratio
        graph = graph[able]
        rivals, controls = contested(graph, largest_matching(graph, pool.ratio), pool.ratio)
        lonely.append(treated[~able])
        competing.append(treated[able][rivals])
        shared += int(controls.sum())
    return Shortfall(np.sort(np.concatenate(lonely)), np.sort(np.concatenate(competing)), shared)


def match_on_distance(distances: Distances, score: Score, pool: Pool) -> Solution:
    """The total cost is least. `score` serves the caliper.

    Which treated subjects to keep is no assignment problem when sets have several controls. Unless the pool has
    limits, `score` then decides.
    """
    is_limited, rows = bool(pool.limits), np.arange(len(pool.treated))
    by_score = pool.may_drop and pool.ratio > 1 and not is_limited
    if by_score:
        rows = np.union1d(match_on_score(score, pool)[:, 0], np.flatnonzero(~pool.treated))
    pool, score = score.take(rows).binding(pool.take(rows))
    pool = replace(pool, may_drop=pool.may_drop and not by_score)
    if pool.limits:
        seconds = _count_pairs(pool, is_limited) * 1e-6
    else:
        n_treated, n_control = pool.sizes()
        seconds = float(((pool.ratio * n_treated) ** 2.0 * (n_control + n_treated)).sum() / 2e9)
    expect(seconds)
    found = call_isolated("Matching", seconds, _solve, distances.take(rows), score, pool)
    return found._replace(sets=rows[found.sets])


def _count_pairs(pool: Pool, is_limited: bool) -> int:
    """Each counts once for every place in a set."""
    counts = [pool.ratio * AllowedPairs(pool.take(rows)).estimated_count() for rows in _batches(pool)]
    if is_limited and max(counts) > MAX_ALLOWED_PAIRS:
        raise BalanceError(
            f"The problem is too large: within= allows about {max(counts):,} pairs (times ratio) in one stratum, and "
            f"the limit is {MAX_ALLOWED_PAIRS:,}. Narrow within=, name more columns in exact=, add a hard caliper with "
            "caliper=0.2 and drop_treated=True, or use replace=True."
        )
    return sum(counts)


def _batches(pool: Pool) -> Iterator[Ints]:
    """The rows of each large stratum that has treated subjects, and of many small ones together."""
    n_treated, n_control = pool.sizes()
    sizes = np.where(n_treated > 0, n_treated + n_control, 0)
    is_small = sizes < _SMALL_STRATUM
    batch = np.where(is_small, -1 - np.cumsum(np.where(is_small, sizes, 0)) // _BATCH, np.arange(len(sizes)))
    rows = np.flatnonzero(sizes[pool.strata])
    rows = rows[np.argsort(batch[pool.strata[rows]], kind="stable")]
    if len(rows):
        yield from np.split(rows, np.flatnonzero(np.diff(batch[pool.strata[rows]])) + 1)


def _solve(distances: Distances, score: Score, pool: Pool) -> Solution:
    parts = [Solution(np.empty((0, 1 + pool.ratio), np.intp), True, True)]
    for rows in _batches(pool):
        if not pool.treated[rows].all():
            found = _solve_batch(distances.take(rows), score.take(rows), pool.take(rows))
            parts.append(found._replace(sets=rows[found.sets]))
    sets = np.vstack([part.sets for part in parts])
    is_best, is_settled = all(part.is_best for part in parts), all(part.is_settled for part in parts)
    return Solution(pool.sets(sets[:, 0], sets[:, 1:]), is_best, is_settled)


def _solve_batch(distances: Distances, score: Score, pool: Pool) -> Solution:
    pairs, is_best = AllowedPairs(pool), True
    treated, controls = pairs.treated, pairs.controls
    if pairs.n_scanned == len(treated) * len(controls) and not pool.limits:
        cost = distances.costs(treated, controls)
    else:
        cost = pairs.graph(distances.costs)
        np.maximum(cost.data, np.finfo(float).tiny, out=cost.data)  # SciPy takes a cost of 0 for a missing pair
    penalty = _penalise(cost, score, treated, controls, pool.strata) if score.caliper < np.inf else 0.0
    if pool.may_drop and pool.ratio > 1:
        kept, is_best = whom_to_keep(cost, pool.ratio, treated)
        cost, treated = cost[kept], treated[kept]

    def slack(costs: Floats) -> Floats:
        return distances.slack(costs) + penalty * score.rounding / 10

    cost, places = repeated(cost, pool.ratio), np.repeat(treated, pool.ratio)
    partner, is_settled = _most_and_closest(cost, places, controls, slack)
    return Solution(pool.sets(places[partner >= 0][:: pool.ratio], partner[partner >= 0]), is_best, is_settled)


def _penalise(cost: Floats | Graph, score: Score, treated: Ints, controls: Ints, strata: Ints) -> float:
    """Add a soft caliper's penalty in place, by each stratum's mean cost. Returns the highest rate."""
    if isinstance(cost, np.ndarray):
        rate = float(score.penalty(cost.mean()))
        for row, subject in zip(cost, treated, strict=True):
            row += rate * score.beyond_caliper(subject, controls)
        return rate
    counts, stratum = np.diff(cost.indptr), strata[treated]
    totals, sizes = np.bincount(stratum, np.ravel(cost.sum(axis=1))), np.bincount(stratum, counts)
    rates = score.penalty(totals / np.maximum(sizes, 1))[stratum]
    cost.data += np.repeat(rates, counts) * score.beyond_caliper(np.repeat(treated, counts), controls[cost.indices])
    return float(rates.max())


def _most_and_closest(cost: Floats | Graph, places: Ints, controls: Ints, slack: Slack) -> tuple[Ints, bool]:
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
