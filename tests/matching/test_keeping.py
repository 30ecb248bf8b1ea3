"""The search for whom to keep, on pools too large to enumerate: against a dense integer program."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from balance_magic._runtime.compiler import CannotCompile
from balance_magic.matching.closest.assignment import match_on_distance
from balance_magic.matching.closest.keeping import choice, exchanges, most, prices, trials
from balance_magic.matching.closest.pool import Distances, Limit, Pool, Score
from balance_magic.matching.notes import search_note

pytestmark = pytest.mark.slow


@pytest.fixture
def search_only(monkeypatch):
    monkeypatch.setattr(choice, "_CLUSTERED_PAIRS", 0)
    monkeypatch.setattr(most, "_EXACT_PAIRS", 0)


@pytest.fixture
def count_only(search_only, monkeypatch):
    for step in ("closer_than", "improved_by_trials"):
        monkeypatch.setattr(choice, step, lambda kept, *_: kept)


def problem(seed, n=90):
    """Too few controls, under one limit or two. Every third has tied distances."""
    rng = np.random.default_rng(seed)
    ratio, treated = 2 + seed // 2 % 2, rng.permutation(n) < 0.4 * n
    points = rng.normal(size=(n, 3)) + 0.4 * treated[:, None]
    limits = tuple(Limit(points[:, j], [0.3, 0.6][seed % 2]) for j in range(1 + seed % 2))
    points = points.round() if seed % 3 == 0 else points
    cost = ((points[:, None] - points) ** 2).sum(axis=2)
    for limit in limits:
        cost[abs(limit.values[:, None] - limit.values) > limit.width] = np.inf
    return Pool(treated, np.zeros(n, int), ratio, limits, may_drop=True), points, cost


def solved(pool, points):
    return match_on_distance(Distances.of(points, 2), Score.of(np.zeros(len(points))), pool)


def spent(cost, sets):
    assert len(np.unique(sets)) == sets.size
    return cost[sets[:, :1], sets[:, 1:]].sum()


@cache
def optimum(seed):
    """One program with a variable for every cell, in which a set is worth more than all the distances together."""
    pool, _, cost = problem(seed)
    table = cost[pool.treated][:, ~pool.treated]
    (n, m), allowed, costs = table.shape, np.isfinite(table).ravel(), np.nan_to_num(table, posinf=0).ravel()
    complete = sparse.hstack([-pool.ratio * sparse.eye(n), sparse.kron(sparse.eye(n), np.ones((1, m)))])
    used_once = sparse.hstack([np.zeros((m, n)), sparse.kron(np.ones((1, n)), sparse.eye(m))])
    found = milp(
        np.r_[np.full(n, -m * costs.max()), costs],
        integrality=np.r_[np.ones(n), np.zeros(n * m)],
        bounds=Bounds(0, np.r_[np.ones(n), allowed]),
        constraints=[LinearConstraint(complete, 0, 0), LinearConstraint(used_once, ub=1)],
        options={"mip_rel_gap": 0},
    )
    return round(found.x[:n].sum()), costs @ found.x[n:]


def test_a_match_of_moderate_size_is_exact():
    for seed in range(4):
        pool, points, cost = problem(seed)
        found = solved(pool, points)
        assert found.is_best
        assert (len(found.sets), spent(cost, found.sets)) == pytest.approx(optimum(seed))


def test_the_search_keeps_the_most_and_comes_near_the_closest(search_only):
    shares = []
    for seed in range(12):
        pool, points, cost = problem(seed)
        found, (count, least) = solved(pool, points), optimum(seed)
        assert (len(found.sets), found.is_best) == (count, False)
        shares.append(spent(cost, found.sets) / least)
    assert 1 - 1e-9 < np.mean(shares) < 1.03


def test_tolls_bring_tied_subjects_closer(search_only, monkeypatch):
    monkeypatch.setattr(trials, "_CELLS_IN_ALL", 0)
    problems = [problem(seed, n=400) for seed in (0, 3, 6, 9)]
    tolled = sum(spent(cost, solved(pool, points).sets) for pool, points, cost in problems)
    monkeypatch.setattr(prices, "_TOLL", 0)
    assert tolled < 0.97 * sum(spent(cost, solved(pool, points).sets) for pool, points, cost in problems)


def test_spare_controls_are_found_beyond_the_usual_reach(count_only, monkeypatch):
    monkeypatch.setattr(exchanges.Exchanges, "reaches", (0, 0, 0))
    for seed in range(1, 12, 2):
        assert len(solved(*problem(seed)[:2]).sets) == optimum(seed)[0]


def test_a_search_cut_short_says_how_many_sets_it_may_have_missed(count_only, monkeypatch):
    monkeypatch.setattr(most, "_PASSES", 0)
    missed = []
    for seed in range(1, 12, 2):
        found = solved(*problem(seed)[:2])
        missed.append(optimum(seed)[0] - len(found.sets))
        assert 0 <= missed[-1] <= found.n_missed
    assert any(missed)
    assert "At most 2 more sets could be formed" in search_note(2).text


def test_a_sample_of_the_pairs_keeps_the_most_or_says_how_many_may_be_missing(search_only, monkeypatch):
    monkeypatch.setattr(choice, "_SEARCHED_PAIRS", 0)
    monkeypatch.setattr(choice, "_LEAST_SAMPLED", 1)
    monkeypatch.setattr(trials, "_CELLS_IN_ALL", 0)
    for seed in range(8):
        pool, points, cost = problem(seed)
        found = solved(pool, points)
        assert 0 <= optimum(seed)[0] - len(found.sets) <= found.n_missed
        assert found.n_missed == 0 or len(pool.limits) > 1
        table = cost[np.repeat(found.sets[:, 0], pool.ratio)][:, ~pool.treated]
        assert spent(cost, found.sets) == pytest.approx(table[linear_sum_assignment(table)].sum())


def test_neither_rounding_nor_a_missing_compiler_changes_the_search(search_only, monkeypatch):
    def fail(*_):
        raise CannotCompile

    fail.__wrapped__ = exchanges._offer.__wrapped__
    for seed in (0, 1, 3):
        pool, points, _ = problem(seed)
        expected = solved(pool, points).sets.tolist()
        noise = 1 + 1e-15 * np.random.default_rng(seed).normal(size=points.shape)
        assert solved(pool, points * noise).sets.tolist() == expected
        with monkeypatch.context() as patch:
            patch.setattr(exchanges, "_offer", fail)
            assert solved(pool, points).sets.tolist() == expected


def test_limits_can_pose_any_set_packing_problem():
    """So no quick exact method can be expected. Each treated subject is allowed just the controls of one triple."""
    rng = np.random.default_rng(0)
    for _ in range(3):
        triples = [set(rng.choice(12, 3, replace=False)) for _ in range(10)]
        columns = [np.r_[[j in triple for triple in triples], 1 + (np.arange(12) == j)] for j in range(12)]
        limits = tuple(Limit(column.astype(float), 1.0) for column in columns)
        found = solved(Pool(np.arange(22) < 10, np.zeros(22, int), 3, limits, may_drop=True), rng.normal(size=(22, 2)))
        packable = [k for k in range(1, 5) if any(len(set.union(*some)) == 3 * k for some in combinations(triples, k))]
        assert len(found.sets) == max(packable)
        assert all(set(members[1:] - 10) == triples[members[0]] for members in found.sets)
