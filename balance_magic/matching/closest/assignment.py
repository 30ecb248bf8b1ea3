"""Optimal matching on distances, without replacement, stratum by stratum."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._errors import BalanceError
from ..._limits import MAX_ALLOWED_PAIRS, MAX_MATCH_CELLS, MAX_STORED_PAIRS
from ..._runtime.child_process import call_isolated
from ..._runtime.compiler import CannotCompile
from ..._runtime.progress import expect
from ..._types import Floats, Ints
from .allowed import AllowedPairs, Graph
from .bipartite import contested, largest_matching, repeated
from .keeping.choice import whom_to_keep
from .on_score import match_on_score
from .pool import Distances, Pool, Score, Shortfall, Solution
from .solver import most_and_closest
from .unstored.most import is_available
from .unstored.solve import shortfall_unstored, solve_unstored

_SMALL_STRATUM, _BATCH = 200, 2000  # rows
_SAMPLED_SETS = 200
_WORTH_STORING = 2_000_000  # pairs; fewer are solved before numba has started
_PAIRS_IN_A_FLOW = 20_000_000  # under several limits, a search without stored pairs scans many that are not allowed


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
    lonely, competing, scarce = [], [], []
    for rows in _batches(pool):
        found = _shortfall_of_batch(pool.take(rows))
        lonely.append(rows[found.lonely])
        competing.append(rows[found.competing])
        scarce.append(rows[found.scarce])
    return Shortfall(*(np.sort(np.concatenate(parts)) for parts in (lonely, competing, scarce)))


def _shortfall_of_batch(pool: Pool) -> Shortfall:
    pairs = AllowedPairs(pool)
    flow_is_quicker = len(pool.limits) > 1 and pairs.estimated_count() <= _PAIRS_IN_A_FLOW
    if _has_many_pairs(pool, pairs) and not flow_is_quicker:
        with suppress(CannotCompile):
            return shortfall_unstored(pool)
    graph = pairs.graph()
    able = np.diff(graph.indptr) >= pool.ratio
    graph = graph[able]
    rivals, scarce = contested(graph, largest_matching(graph, pool.ratio), pool.ratio)
    return Shortfall(pairs.treated[~able], pairs.treated[able][rivals], pairs.controls[scarce])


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
        n_pairs = _count_pairs(pool, is_limited)
        seconds = min(n_pairs * 1e-6, 5 + n_pairs * 5e-8)
    else:
        n_treated, n_control = pool.sizes()
        seconds = float(((pool.ratio * n_treated) ** 2.0 * (n_control + n_treated)).sum() / 2e9)
    expect(seconds)
    found = call_isolated("Matching", seconds, _solve, distances.take(rows), score, pool)
    return found._replace(sets=rows[found.sets])


def has_closer_unused(distances: Distances, pool: Pool, sets: Ints) -> bool:
    """Whether one of a sample of the sets passed over a clearly closer control. For a pool without limits."""
    is_unused = ~pool.treated
    is_unused[sets] = False
    for members in sets[:: 1 + len(sets) // _SAMPLED_SETS]:
        treated, unused = members[:1], np.flatnonzero(is_unused & (pool.strata == pool.strata[members[0]]))
        own = distances.costs(treated, members[1:])
        if len(unused) and distances.costs(treated, unused).min() < 0.99 * (own - 100 * distances.slack(own)).max():
            return True
    return False


def _count_pairs(pool: Pool, is_limited: bool) -> int:
    """Each counts once for every place in a set."""
    counts = [pool.ratio * AllowedPairs(pool.take(rows)).estimated_count() for rows in _batches(pool)]
    if is_limited and max(counts) > MAX_ALLOWED_PAIRS:
        raise _too_many_pairs(max(counts), f"{MAX_ALLOWED_PAIRS:,}")
    if is_limited and max(counts) > MAX_STORED_PAIRS and not is_available():
        raise _too_many_pairs(max(counts), f"{MAX_STORED_PAIRS:,} without numba")
    return sum(counts)


def _too_many_pairs(count: int, limit: str) -> BalanceError:
    return BalanceError(
        f"The problem is too large: within= allows about {count:,} pairs (times ratio) in one stratum, and the limit "
        f"is {limit}. Narrow within=, name more columns in exact=, add a hard caliper with caliper=0.2 and "
        "drop_treated=True, or use replace=True."
    )


def _has_many_pairs(pool: Pool, pairs: AllowedPairs) -> bool:
    is_one_stratum = np.ptp(pool.strata) == 0
    return bool(pool.limits and is_one_stratum) and pool.ratio * pairs.estimated_count() > _WORTH_STORING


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
    must_choose = pool.may_drop and pool.ratio > 1
    n_pairs = _count_pairs(pool, is_limited=False) // pool.ratio if must_choose else 0
    parts: list[Ints] = [np.empty((0, 1 + pool.ratio), np.intp)]
    is_settled, is_best, n_missed = True, True, 0
    for rows in _batches(pool):
        if must_choose:
            batch = pool.take(rows)
            choice = whom_to_keep(distances.take(rows), batch, _shortfall_of_batch(batch), n_pairs)
            rows = np.delete(rows, choice.left_out)
            is_best, n_missed = is_best and choice.is_best, n_missed + choice.n_missed
        if pool.treated[rows].any() and not pool.treated[rows].all():
            found = _solve_batch(distances.take(rows), score.take(rows), pool.take(rows), all_have_sets=must_choose)
            parts.append(rows[found.sets])
            is_settled &= found.is_settled
    sets = np.vstack(parts)
    return Solution(pool.sets(sets[:, 0], sets[:, 1:]), is_settled, is_best, n_missed)


def _solve_batch(distances: Distances, score: Score, pool: Pool, all_have_sets: bool) -> Solution:
    pairs = AllowedPairs(pool)
    if _has_many_pairs(pool, pairs):
        nobody = np.empty(0, np.intp)
        short = Shortfall(nobody, nobody, nobody) if all_have_sets else _shortfall_of_batch(pool)
        with suppress(CannotCompile):
            return solve_unstored(distances, score, pool, short)
    treated, controls = pairs.treated, pairs.controls
    if pairs.n_scanned == len(treated) * len(controls) and not pool.limits:
        cost = distances.costs(treated, controls)
    else:
        cost = pairs.graph(distances.costs)
    penalty = _penalise(cost, score, treated, controls, pool.strata) if score.caliper < np.inf else 0.0

    def slack(costs: Floats) -> Floats:
        return distances.slack(costs) + penalty * score.rounding / 10

    cost, places = repeated(cost, pool.ratio), np.repeat(treated, pool.ratio)
    partner, is_settled = most_and_closest(cost, places, controls, slack)
    return Solution(pool.sets(places[partner >= 0][:: pool.ratio], partner[partner >= 0]), is_settled)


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
