"""The solvers against SciPy's assignment solver, with enumeration of who is kept."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from balance_magic.matching.closest.assignment import Pool, Rule, match_on_distance, match_on_score

SCORES = {
    "continuous": lambda rng, treated: rng.normal(size=len(treated)) + treated,
    "tied": lambda rng, treated: (rng.integers(0, 4, len(treated)) + treated) / 3,
    "tied but for rounding": lambda rng, t: rng.integers(0, 5, len(t)) / 3 + 2e-16 * rng.integers(0, 4, len(t)),
    "clustered": lambda rng, treated: rng.standard_cauchy(len(treated)).clip(-30, 30) ** 3 / 100,
}


def total(cost, sets, pool):
    """The number of sets and their cost, once they have proved complete and rightly numbered."""
    treated, controls = (np.flatnonzero((sets >= 0) & group) for group in (pool.treated, ~pool.treated))
    assert sets[treated].tolist() == list(range(len(treated)))
    assert np.bincount(sets[controls]).tolist() == [pool.ratio] * len(treated)
    return len(treated), cost[treated[sets[controls]], controls].sum()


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
        found = total(cost, match_on_score(score, pool, Rule(width)), pool)
        assert found == (sizes.sum(), pytest.approx(expected, rel=1e-9, abs=1e-9))


def small_pool(seed, ratio):
    rng = np.random.default_rng(seed)
    n = 7 + rng.integers(3, 9 * ratio)
    return rng, Pool(rng.permutation(n) < 7, rng.integers(0, 1 + seed % 2, n), ratio), rng.choice([0.2, 0.7, np.inf])


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_a_hard_caliper_gives_the_most_sets_and_then_the_closest(kind, ratio):
    for seed in range(50):
        rng, pool, width = small_pool(seed, ratio)
        score = SCORES[kind](rng, pool.treated)
        gaps = abs(score[:, None] - score)
        cost = within_strata(np.where(gaps <= width, gaps**2, np.inf), pool)
        assert total(cost, match_on_score(score, pool, Rule(width, hard=True)), pool) == closest_of_most(cost, pool)


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_hard_caliper_beside_a_distance(ratio):
    for seed in range(60):
        rng, pool, width = small_pool(seed, ratio)
        points = rng.normal(size=(len(pool.treated), 3))
        score = points[:, 0] + pool.treated
        distances = ((points[:, None] - points) ** 2).sum(axis=2)
        cost = within_strata(np.where(abs(score[:, None] - score) <= width, distances, np.inf), pool)
        sets = match_on_distance(points, 2, score, pool, Rule(width, hard=True))
        most, best = closest_of_most(cost, pool)
        if ratio > 1:
            best = pytest.approx(least(cost, np.flatnonzero(pool.treated & (sets >= 0)), pool))
        assert total(cost, sets, pool) == (most, best)


def test_a_long_plateau_does_not_hide_what_lies_beyond():
    score = np.r_[10.0, -10.0, -10.0, np.zeros(5000), 10.0]
    sets = match_on_score(score, Pool(np.arange(len(score)) < 2, np.zeros(len(score), int), 1), Rule())
    assert np.flatnonzero(sets >= 0).tolist() == [0, 1, 2, len(score) - 1]
