"""Billions of subjects, against exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.metrics import embed
from balance_magic.stats import counts as counting
from balance_magic.stats.graph_tests.cross import cross_test
from balance_magic.stats.graph_tests.tally import tally
from balance_magic.stats.relabel import Plan


def table(n1, n2, patterns, seed):
    """A space, and the treated of each node, under the null."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(0, 1, patterns)
    treated, controls = (rng.multinomial(n, shares / shares.sum()) for n in (n1, n2))
    space = embed(rng.normal(size=(patterns, 2)), "mahalanobis", copies=treated + controls)
    return space, np.bincount(space.node_of, treated).astype(np.intp)


def exact_z(graph, members, test):
    """By the textbook's moments, in fractions. Every pattern has copies to spare, so k = 1 links only those."""
    counts, members = graph.counts.tolist(), members.tolist()
    inside = [Fraction(2, count - 1 if test == "crossnn" else count) for count in counts]
    across = [(u, v, Fraction(1, counts[u] * counts[v])) for u, v in zip(*graph.across.nonzero(), strict=True)]

    def over_links(sizes, power):
        own = sum(weight**power * math.comb(size, 2) for weight, size in zip(inside, sizes, strict=True))
        return own + sum(weight**power * sizes[u] * sizes[v] for u, v, weight in across)

    degrees = [weight * (count - 1) for weight, count in zip(inside, counts, strict=True)]
    for u, v, weight in across:
        degrees[u] += weight * counts[v]
        degrees[v] += weight * counts[u]
    total, squares = over_links(counts, 1), over_links(counts, 2)
    adjacent = sum(count * degree**2 for count, degree in zip(counts, degrees, strict=True)) - 2 * squares
    p2, p3, p4 = (Fraction(math.perm(sum(members), j), math.perm(sum(counts), j)) for j in (2, 3, 4))
    variance = squares * p2 + adjacent * p3 + (total**2 - squares - adjacent) * p4 - (total * p2) ** 2
    return float(over_links(members, 1) - total * p2) / math.sqrt(variance)


@pytest.mark.parametrize("test", ["crossnn", "crossmst"])
@pytest.mark.parametrize("patterns", [2, 5, 120])
@pytest.mark.parametrize(("n1", "n2"), [(5 * 10**9, 5 * 10**9), (10**9, 10**6), (300, 9 * 10**9)])
def test_z_scores_keep_their_digits(test, patterns, n1, n2):
    space, treated = table(n1, n2, patterns, 0)
    graph = GraphBuilder(space).graph(test, 1)
    (counted,) = tally([graph], treated, Plan("asymptotic"))
    expected = [exact_z(graph, group, test) for group in (treated, space.counts - treated)]
    assert counted.z == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("n1", "n2"), [(3 * 10**9, 3 * 10**9), (10**6, 2 * 10**9), (10**4, 10**8)])
def test_relabelling_gives_pearsons_pvalue(n1, n2):
    """With every pattern common, CrossNN is Pearson's test of the table."""
    for seed in range(3):
        space, treated = table(n1, n2, 8, seed)
        (counted,) = tally([GraphBuilder(space).graph("crossnn", 1)], treated, Plan("permutation", 3999, seed))
        pearson = stats.chi2_contingency(np.array([treated, space.counts - treated], float)).pvalue
        assert cross_test("crossnn", counted, False).pvalue == pytest.approx(pearson, abs=0.03)


def test_draws_beyond_numpys_limit_are_hypergeometric(monkeypatch):
    monkeypatch.setattr(counting, "_NUMPY_TOTAL", 0)
    counts = np.array([1, 4, 9])
    drawn = counting.random_counts(counts, 5, 20_000, np.random.default_rng(0))
    outcomes, seen = np.unique(drawn, axis=0, return_counts=True)
    expected = stats.multivariate_hypergeom(counts, 5).pmf(outcomes)
    assert expected.sum() == pytest.approx(1)
    assert stats.chisquare(seen, expected * len(drawn)).pvalue > 0.001
