"""Limits that allow too many pairs to store, tried on small pools: against dense solvers, and the stored route."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import balance_magic as bm
from balance_magic._runtime.compiler import CannotCompile, can_compile
from balance_magic.matching.closest import assignment
from balance_magic.matching.closest.assignment import match_on_distance, shortfall
from balance_magic.matching.closest.keeping import choice
from balance_magic.matching.closest.pool import Distances, Limit, Pool, Score
from balance_magic.matching.closest.unstored import most, shortlist

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not can_compile(), reason="needs numba")]


def problem(seed, ratio=1):
    """With ties or long tails, one limit or two, and from plenty of controls to too few."""
    rng = np.random.default_rng(seed)
    n, axes, power = rng.integers(20, 400), rng.choice([1, 3]), rng.choice([1, 2])
    treated = np.arange(n) < 1 + n * rng.choice([0.3, 0.9, 1.3]) / (1 + ratio)
    treated = rng.permutation(treated)
    draws = rng.normal(size=(n, axes)) + treated[:, None]
    points = [draws, draws.round() * 0.37, draws**3][seed % 3]
    limited = [rng.integers(0, 30, n) + 3.0 * treated, draws[:, 0]][: rng.choice([1, 2])]
    limits = tuple(Limit(values, width) for values, width in zip(limited, [rng.choice([0, 2, 9]), 0.8], strict=False))
    cost = (abs(points[:, None] - points) ** power).sum(axis=2)
    for limit in limits:
        cost[abs(limit.values[:, None] - limit.values) > limit.width] = np.inf
    return Pool(treated, np.zeros(n, int), ratio, limits, may_drop=True), Distances.of(points, int(power)), cost


def unstored(monkeypatch, function, *arguments):
    with monkeypatch.context() as patch:
        patch.setattr(assignment, "_WORTH_STORING", -1)
        patch.setattr(assignment, "_PAIRS_IN_A_FLOW", -1)
        patch.setattr(assignment, "largest_matching", None)  # only the stored route calls it
        return function(*arguments)


def no_score(pool):
    return Score.of(np.zeros(len(pool.treated)))


def most_and_closest(cost, treated, pool):
    table = np.minimum(cost, 1e7)[np.repeat(treated, pool.ratio)][:, ~pool.treated]
    best = table[linear_sum_assignment(table)]
    return (best < 1e7).sum(), pytest.approx(best[best < 1e7].sum(), rel=1e-7)


def spent(cost, sets):
    assert len(np.unique(sets)) == sets.size
    return sets[:, 1:].size, cost[sets[:, :1], sets[:, 1:]].sum()


def test_the_most_pairs_then_the_closest_and_ties_as_when_stored(monkeypatch):
    for seed in range(60):
        pool, distances, cost = problem(seed)
        found = unstored(monkeypatch, match_on_distance, distances, no_score(pool), pool)
        assert (found.is_best, found.is_settled) == (True, True)
        assert spent(cost, found.sets) == most_and_closest(cost, np.flatnonzero(pool.treated), pool)
        assert found.sets.tolist() == match_on_distance(distances, no_score(pool), pool).sets.tolist()


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_soft_caliper_as_when_stored(monkeypatch, ratio):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        points, score = rng.normal(size=(300, 2)).round(seed % 3), Score.of(rng.normal(size=300), caliper=0.05)
        pool = Pool(np.arange(300) < 50, np.zeros(300, int), ratio, (Limit(rng.random(300), 0.3),))
        arguments = Distances.of(points, 2), score, pool
        found, stored = unstored(monkeypatch, match_on_distance, *arguments), match_on_distance(*arguments)
        assert np.sort(found.sets).tolist() == np.sort(stored.sets).tolist()


@pytest.mark.parametrize("ratio", [2, 3])
def test_larger_sets_are_complete_and_closest_for_those_kept(monkeypatch, ratio):
    monkeypatch.setattr(choice, "_CLUSTERED_PAIRS", 0)
    said = []
    for seed in range(20):
        pool, distances, cost = problem(seed, ratio)
        found = unstored(monkeypatch, match_on_distance, distances, no_score(pool), pool)
        assert spent(cost, found.sets) == most_and_closest(cost, found.sets[:, 0], pool)
        able = np.flatnonzero(pool.treated & (np.isfinite(cost[:, ~pool.treated]).sum(axis=1) >= ratio))
        assert found.is_best == (len(found.sets) == len(able))
        most_sets = most_and_closest(cost, able, pool)[0] // ratio  # a bound, which sets need not reach
        assert len(found.sets) >= 0.75 * most_sets
        said.append(found.is_best)
    assert not all(said)


@pytest.mark.parametrize("ratio", [1, 2])
def test_the_shortfall_is_as_when_stored(monkeypatch, ratio):
    for seed in range(30):
        pool = replace(problem(seed, ratio)[0], may_drop=False)
        np.testing.assert_equal(unstored(monkeypatch, shortfall, pool), shortfall(pool))


def test_too_many_ties_to_store_leave_a_closest_match_that_says_so(monkeypatch):
    monkeypatch.setattr(shortlist, "MAX_STORED_PAIRS", 0)
    for seed in range(9):
        pool, distances, cost = problem(seed)
        found = unstored(monkeypatch, match_on_distance, distances, no_score(pool), pool)
        assert not found.is_settled
        assert spent(cost, found.sets) == most_and_closest(cost, np.flatnonzero(pool.treated), pool)


def test_without_numba_pairs_are_stored_up_to_a_lower_limit(monkeypatch):
    def fail(*_):
        raise CannotCompile

    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(40, 60, 400), "x": rng.normal(size=400), "t": np.arange(400) < 80})
    monkeypatch.setattr(assignment, "_WORTH_STORING", 0)
    expected = bm.match(frame, "t", within={"age": 5})
    monkeypatch.setattr(most, "augment", fail)
    assert bm.match(frame, "t", within={"age": 5}).equals(expected)
    monkeypatch.setattr(assignment, "MAX_STORED_PAIRS", 1000)
    with pytest.raises(bm.BalanceError, match=r"too large.*limit is 1,000 without numba"):
        bm.match(frame, "t", within={"age": 5})
