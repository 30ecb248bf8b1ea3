"""The statistics behind the overall check, against enumeration, SciPy and dense sums."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

import oracle
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.metrics import embed
from balance_magic.stats.graph_tests.links import dense_test, local_excess, weighted_test
from balance_magic.stats.relabel import Plan
from balance_magic.stats.terms.bases import Bases, Variable, interaction_columns
from balance_magic.stats.terms.families import family_test
from balance_magic.stats.terms.pockets import pocket_test
from balance_magic.stats.terms.regions import Binned
from balance_magic.stats.terms.resampling import Draws, Shuffles, sequential_pvalue, signed_weights


def test_a_familys_pvalue_is_that_of_enumeration():
    x, treated = np.random.default_rng(0).lognormal(size=(14, 3)), np.arange(14) < 7
    x[treated, 0] += 4
    largest = np.array(
        [np.abs(stats.zscore(x)[list(chosen)].sum(axis=0)).max() for chosen in combinations(range(14), 7)]
    )
    exact, rng = np.mean(largest >= largest[0] - 1e-9), np.random.default_rng(1)
    bases = Bases([Variable(x[:, [j]], True) for j in range(3)])
    found = [
        family_test(map(bases.main, range(3)), Draws(Shuffles(treated), rng), 99_999, "").pvalue for _ in range(25)
    ]
    assert 0.001 < exact < 0.5
    assert np.mean(found) == pytest.approx(exact, rel=0.08)


def test_a_sequential_pvalue_is_uniform():
    rng = np.random.default_rng(0)
    found = [sequential_pvalue(rng.random(250) < rank for _ in range(8)) for rank in np.linspace(0, 1, 2001)]
    for alpha in (0.01, 0.05, 0.3):
        assert np.mean(np.array(found) <= alpha) == pytest.approx(alpha, rel=0.15)


def test_relabelling_blocks_gives_scores_of_unit_variance():
    rng = np.random.default_rng(0)
    x, treated = rng.lognormal(size=(9001, 1)), np.arange(9001) < 2503
    shuffles = Shuffles(treated, rng)
    scores = shuffles.scores(Bases([Variable(x, True)]).main(0).basis)
    assert scores.rows.shape == (1, 500 + 1299)
    assert np.std(scores.rows @ shuffles.draw(2000, rng)) == pytest.approx(1, abs=0.1)
    assert abs(scores.observed[0]) == pytest.approx(abs(stats.ttest_ind(x[treated], x[~treated]).statistic[0]), abs=0.1)


def test_weighted_terms_are_centred_and_beyond_their_main_effects():
    rng = np.random.default_rng(0)
    x, mass = rng.lognormal(size=(200, 2)), rng.exponential(size=200)
    mass /= mass.mean()
    bases = Bases([Variable(x[:, [j]], True) for j in range(2)], mass)
    for term in (bases.square(0), next(bases.interactions())):
        np.testing.assert_allclose(
            mass * term.basis[:, 0] @ np.c_[np.ones(200), x[:, 0], term.basis], [0, 0, 1], atol=1e-9
        )
    assert interaction_columns([1, 1, 4, 30, 30]) == 1 + 2 * 4 + 4 * 30 + 2 * 120


@pytest.mark.parametrize("levels", [4, 1000])
def test_the_weighted_sum_over_links_follows_its_law_under_random_signs(levels):
    rng = np.random.default_rng(0)
    x = rng.integers(0, levels, (300, 2)).astype(float)
    treated = rng.random(300) < 0.35 + 0.3 * x[:, 0] / levels
    signed = signed_weights(treated, rng.lognormal(0, 0.3, 300))
    w, space = oracle.knn_weights(oracle.distances(x, "euclidean"), 20), embed(x, "euclidean")
    flipped = signed[:, None] * rng.choice([-1, 1], (300, 40_000))
    expected = np.mean(np.sum(flipped * (w @ flipped), axis=0) >= signed @ w @ signed)
    graph = GraphBuilder(space).graph("crossnn", 20)
    found = weighted_test(graph, space.node_of, signed)
    assert found.pvalue == pytest.approx(expected, rel=0.2, abs=3e-4)
    assert found.excess == pytest.approx(signed @ w @ signed / (abs(signed) @ w @ abs(signed)))
    assert np.array_equal(np.sign(local_excess(graph, space.node_of, signed)), np.sign(w @ signed))


@pytest.mark.parametrize("n_treated", [200, 70])
def test_the_dense_graphs_corrected_tail_is_not_too_light(n_treated):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2))
    w, space = oracle.knn_weights(oracle.distances(x, "euclidean"), 20), embed(x, "euclidean")
    labels = (rng.random((400, 20_000)).argsort(axis=0) < n_treated).astype(float)
    largest = np.max([stats.zscore(np.sum(g * (w @ g), axis=0)) for g in (labels, 1 - labels)], axis=0)
    hundredth = labels[:, np.argsort(-largest)[99]].astype(bool)
    graph, counts = GraphBuilder(space).graph("crossnn", 20), space.treated_counts(hundredth)
    assert 0.0042 < dense_test(graph, counts, Plan("asymptotic")).pvalue < 0.015
    assert dense_test(graph, counts, Plan("permutation", 19_999)).pvalue == pytest.approx(0.005, rel=0.35)


def test_a_pockets_pvalue_is_fishers_times_the_number_of_looks():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 3, (400, 3))
    treated = rng.random(400) < np.where((x == 1).all(axis=1), 0.95, 0.25)
    found = pocket_test([Binned(column, 0) for column in x.T], treated, None)
    members = (x == 1).all(axis=1)
    table = [[np.sum((members == a) & (treated == b)) for b in (1, 0)] for a in (1, 0)]
    looks = len(list(product(range(3), repeat=3))) + 3 * 9
    assert found.box == ((0, 1, 1), (1, 1, 1), (2, 1, 1))
    assert found.pvalue == pytest.approx(2 * stats.fisher_exact(table, "greater").pvalue * looks / 0.8)
