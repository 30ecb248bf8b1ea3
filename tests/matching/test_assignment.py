"""The solvers against SciPy's assignment solver, with enumeration of who is kept."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from balance_magic.matching.closest.assignment import match_on_distance
from balance_magic.matching.closest.keeping import choice
from balance_magic.matching.closest.nearest import nearest_on_distance, nearest_on_score
from balance_magic.matching.closest.on_score import match_on_score
from balance_magic.matching.closest.pool import Distances, Limit, Pool, Score

SCORES = {
    "continuous": lambda rng, treated: rng.normal(size=len(treated)) + treated,
    "tied": lambda rng, treated: (rng.integers(0, 4, len(treated)) + treated) / 3,
    "tied but for rounding": lambda rng, t: rng.integers(0, 5, len(t)) / 3 + 2e-16 * rng.integers(0, 4, len(t)),
    "clustered": lambda rng, treated: rng.standard_cauchy(len(treated)).clip(-30, 30) ** 3 / 100,
}


def total(cost, sets, pool):
    """The number of sets and their cost, once they have proved complete and rightly numbered."""
    assert sets.shape[1] == 1 + pool.ratio
    assert (pool.treated[sets] == (np.arange(1 + pool.ratio) == 0)).all()
    assert (np.diff(sets[:, 0]) > 0).all()
    assert len(np.unique(sets)) == sets.size
    return len(sets), cost[sets[:, :1], sets[:, 1:]].sum()


def least(cost, kept, pool):
    matrix = cost[np.repeat(kept, pool.ratio).astype(int)][:, ~pool.treated]
    try:
        return matrix[linear_sum_assignment(matrix)].sum() if len(matrix) <= matrix.shape[1] else np.inf
    except ValueError:  # infeasible
        return np.inf


def closest_of_most(cost, pool):
    for size in range(pool.treated.sum(), -1, -1):
        best = min(least(cost, kept, pool) for kept in combinations(np.flatnonzero(pool.treated), size))
        if best < np.inf:
            return size, pytest.approx(best, abs=1e-9)
    raise AssertionError


def within_strata(cost, pool):
    return np.where(pool.strata[:, None] == pool.strata, cost, np.inf)


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize("width", [np.inf, 0.1])
def test_on_a_score_the_cost_is_least(kind, width):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        ratio, sizes = 1 + seed % 3, rng.integers(1, 25, 1 + seed % 4)
        groups = [np.arange(size * (1 + ratio) + rng.integers(0, 30)) < size for size in sizes]
        strata = np.repeat(range(len(sizes)), list(map(len, groups)))
        pool = Pool(np.concatenate(groups), strata, ratio).take(rng.permutation(len(strata)))
        score = SCORES[kind](rng, pool.treated)
        gaps = abs(score[:, None] - score)
        cost = gaps**2 + 1000 * (gaps[pool.treated][:, ~pool.treated] ** 2).mean() * np.maximum(gaps - width, 0)
        cost = within_strata(cost, pool)
        expected = least(cost, np.flatnonzero(pool.treated), pool)
        found = total(cost, match_on_score(Score.of(score, caliper=width), pool), pool)
        assert found == (sizes.sum(), pytest.approx(expected, rel=1e-9, abs=1e-9))


def small_pool(seed, ratio):
    rng = np.random.default_rng(seed)
    n = 7 + rng.integers(3, 9 * ratio)
    pool = Pool(rng.permutation(n) < 7, rng.integers(0, 1 + seed % 2, n), ratio, may_drop=True)
    return rng, pool, rng.choice([0.2, 0.7, np.inf])


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_a_hard_caliper_gives_the_most_sets_and_then_the_closest(kind, ratio):
    for seed in range(50):
        rng, pool, width = small_pool(seed, ratio)
        score = SCORES[kind](rng, pool.treated)
        gaps = abs(score[:, None] - score)
        cost = within_strata(np.where(gaps <= width, gaps**2, np.inf), pool)
        assert total(cost, match_on_score(Score.of(score, caliper=width), pool), pool) == closest_of_most(cost, pool)


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_hard_caliper_beside_a_distance(ratio):
    for seed in range(60):
        rng, pool, width = small_pool(seed, ratio)
        points = rng.normal(size=(len(pool.treated), 3))
        score = points[:, 0] + pool.treated
        distances = ((points[:, None] - points) ** 2).sum(axis=2)
        cost = within_strata(np.where(abs(score[:, None] - score) <= width, distances, np.inf), pool)
        sets = match_on_distance(Distances.of(points, 2), Score.of(score, caliper=width), pool).sets
        most, best = closest_of_most(cost, pool)
        if ratio > 1:
            best = pytest.approx(least(cost, sets[:, 0], pool))
        assert total(cost, sets, pool) == (most, best)


def test_a_long_plateau_does_not_hide_what_lies_beyond():
    score = np.r_[10.0, -10.0, -10.0, np.zeros(5000), 10.0]
    sets = match_on_score(Score.of(score), Pool(np.arange(len(score)) < 2, np.zeros(len(score), int), 1))
    assert sets.tolist() == [[0, len(score) - 1], [1, 2]]


def lattice(seed, ratio):
    """A pool with limits on whole numbers, and the dense costs; inf where a pair is not allowed."""
    rng, pool, _ = small_pool(seed, ratio)
    points, power = rng.integers(0, 4, (len(pool.treated), 3)).astype(float), 1 + seed % 2
    gaps = abs(points[:, None] - points)
    n_limits = 1 + seed % 3 // 2
    pool = replace(pool, limits=tuple(Limit(points[:, j], 1.0) for j in range(n_limits)))
    cost = np.where((gaps[..., :n_limits] <= 1).all(axis=2), (gaps**power).sum(axis=2), np.inf)
    return rng, pool, Distances.of(points, power), within_strata(cost, pool)


@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_limits_give_the_most_sets_and_then_the_closest(ratio):
    for seed in range(25):
        rng, pool, distances, cost = lattice(seed, ratio)
        score, width = rng.integers(0, 3, len(cost)) / 3, rng.choice([1 / 3, np.inf])
        cost[abs(score[:, None] - score) > width + 1e-9] = np.inf
        found = match_on_distance(distances, Score.of(score, caliper=width), pool)
        assert (found.is_best, found.is_settled) == (True, True)
        assert total(cost, found.sets, pool) == closest_of_most(cost, pool)


def test_a_soft_caliper_beside_limits():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        points, score = rng.integers(0, 4, (60, 2)).astype(float), rng.normal(size=60)
        pool = Pool(np.arange(60) < 6, np.zeros(60, int), 2, (Limit(points[:, 0], 1.0),))
        allowed, cost = abs(points[:, None, 0] - points[:, 0]) <= 1, ((points[:, None] - points) ** 2).sum(axis=2)
        cost += 1000 * cost[:6, 6:][allowed[:6, 6:]].mean() * np.maximum(abs(score[:, None] - score) - 0.1, 0)
        cost[~allowed] = np.inf
        sets = match_on_distance(Distances.of(points, 2), Score.of(score, caliper=0.1), pool).sets
        assert total(cost, sets, pool) == (6, pytest.approx(least(cost, np.arange(6), pool)))


@pytest.mark.parametrize("ratio", [2, 3])
def test_the_search_keeps_the_most_and_does_not_claim_the_closest(ratio, monkeypatch):
    monkeypatch.setattr(choice, "_EXACT_PAIRS_IF_ALL", 0)
    monkeypatch.setattr(choice, "_EXACT_PAIRS", 0)
    said = []
    for seed in range(40):
        _, pool, distances, cost = lattice(seed, ratio)
        found = match_on_distance(distances, Score.of(np.zeros(len(cost))), pool)
        count, spent = total(cost, found.sets, pool)
        assert spent == pytest.approx(least(cost, found.sets[:, 0], pool))
        most, best = closest_of_most(cost, pool)
        assert (count, found.n_missed) == (most, 0)
        assert spent == best or not found.is_best
        said.append(not found.is_best)
    assert any(said)


def test_of_equally_close_pairs_on_distances_the_earliest_rows_are_taken():
    for seed in range(60):
        rng, pool, distances, cost = lattice(seed, 1)
        rows = np.arange(len(cost))
        if seed % 3 == 0:
            pool, cost = replace(pool, limits=()), within_strata(distances.costs(rows, rows), pool)
        # A toll too small to outweigh any real difference picks the earliest of each group.
        tolled = np.minimum(cost + 1e-4 * (rows[:, None] + rows), 1e4)[pool.treated][:, ~pool.treated]
        pairs = linear_sum_assignment(tolled)
        treated, controls = (each[tolled[pairs] < 1e4] for each in pairs)
        expected = np.r_[rows[pool.treated][treated], rows[~pool.treated][controls]]
        noisy = Distances.of(distances.points * (1 + 1e-15 * rng.normal(size=distances.points.shape)), distances.power)
        found = [match_on_distance(each, Score.of(0.0 * rows), pool).sets for each in (distances, noisy)]
        assert sorted(found[0].ravel()) == sorted(expected)
        assert found[0].tolist() == found[1].tolist()


@pytest.mark.parametrize("may_drop", [False, True])
def test_of_equally_close_scores_the_earliest_rows_are_taken(may_drop):
    """Clusters far apart, in each of which two of one group lie midway between four of the other."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(50), 6)
    offset = np.tile([0, 0, -1, -1, 1, 1], 50)
    treated = (offset == 0) ^ (may_drop & (cluster % 2 == 1))
    order = rng.permutation(300)
    cluster, offset, treated = cluster[order], offset[order], treated[order]
    pool = Pool(treated, np.zeros(300, int), 1, may_drop=may_drop)
    sets = match_on_score(Score.of((10 * cluster + offset) * 0.37, caliper=1.0), pool)
    earliest = [np.flatnonzero((cluster == each) & (offset != 0))[:2] for each in range(50)]
    assert sorted(sets.ravel()) == sorted(np.concatenate([np.flatnonzero(offset == 0), *earliest]))


@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_rounding_in_a_score_decides_nothing(ratio):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        treated = rng.random(120) < (0.5 if seed % 2 else 0.5 / (1 + ratio))
        score = (rng.integers(0, [6, 25, 80][seed % 3], 120) + 3 * treated) / 7
        pool = Pool(treated, np.zeros(120, int), ratio, may_drop=bool(seed % 2))
        noisy = [score, *(score + 2e-15 * rng.normal(size=120) for _ in range(2))]
        assert len({match_on_score(Score.of(each, caliper=2 / 7), pool).tobytes() for each in noisy}) == 1


@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_with_replacement_each_takes_the_nearest_and_then_the_earliest(ratio):
    def nearest(cost, pool):
        controls = np.flatnonzero(~pool.treated)
        sets = [[row, *controls[np.argsort(cost[row, controls], kind="stable")[:ratio]]] for row in range(len(cost))]
        return [sorted(s) for s in sets if pool.treated[s[0]] and len(s) > ratio and np.isfinite(cost[s[0], s[-1]])]

    for seed in range(60):
        rng, pool, distances, cost = lattice(seed, ratio)
        whole, width = rng.integers(0, 6, len(cost)), rng.choice([1, np.inf])
        score = Score.of(whole * 0.37 + 1e-16 * rng.normal(size=len(cost)), caliper=width * 0.37, is_logit=True)
        gaps = abs(whole[:, None] - whole)
        gaps = within_strata(np.where(gaps <= width, gaps, np.inf), pool)
        assert np.sort(nearest_on_score(score, pool)).tolist() == nearest(gaps, pool)
        sets = nearest_on_distance(Distances.of(distances.points * 0.37, distances.power), score, pool)
        assert np.sort(sets).tolist() == nearest(np.where(np.isinf(gaps), np.inf, cost), pool)
