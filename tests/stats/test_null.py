"""Moments, tails and relabellings against enumeration, exact arithmetic and quadrature."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import balance_magic as bm
import oracle
from balance_magic.geometry.graphs.graph import Graph
from balance_magic.geometry.metrics import embed
from balance_magic.stats.graph_tests.null import max_normal_density, max_normal_quantile, max_normal_tail, null_moments
from balance_magic.stats.relabel import random_subsets

SMALL = {
    "no ties": np.random.default_rng(0).normal(size=(11, 2)),
    "copies and equal edges": np.random.default_rng(1).integers(0, 3, (11, 2)).astype(float),
    "a flag": np.array([[0.0]] * 6 + [[1.0]] * 5),
    "a star, so the second tree cannot span": np.vstack([np.zeros(10), np.diag(1 + np.arange(10) / 50)]),
}


@pytest.mark.parametrize("test", [bm.cross_nn, bm.cross_mst])
@pytest.mark.parametrize("n1", [2, 5, 8])
@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("name", SMALL)
def test_moments_and_exact_pvalue_equal_enumeration(name, k, n1, test):
    x, treated = SMALL[name], np.arange(11) < n1
    distances = oracle.distances(x, "euclidean")
    kind = embed(x, "euclidean").node_of
    w = oracle.knn_weights(distances, k) if test is bm.cross_nn else oracle.mst_weights(distances, k, kind)
    counts, observed = oracle.all_counts(w, n1), oracle.within(w, treated)
    z = (observed - counts.mean(axis=0)) / counts.std(axis=0)
    null = ((counts - counts.mean(axis=0)) / counts.std(axis=0)).max(axis=1)

    result = test(x, treated, metric="euclidean", k=k, correction=False)
    assert (result.inference, result.n_resamples, result.mc_error) == ("exact", math.comb(11, n1), None)
    assert result.observed == pytest.approx(observed)
    assert result.expected == pytest.approx(counts.mean(axis=0))
    assert result.z == pytest.approx(z, abs=1e-10)
    assert result.correlation == pytest.approx(np.corrcoef(counts.T)[0, 1], abs=1e-10)
    assert result.pvalue == pytest.approx(np.mean(null >= z.max() - 1e-9), abs=1e-12)
    assert test(x, treated, metric="euclidean", k=k, inference="exact", n_resamples=1).pvalue == result.pvalue


def test_variance_keeps_its_digits_on_a_million_subjects():
    n, n1 = 10**6, 400_001
    path = Graph.from_edges(1, np.ones(n, int), np.zeros(n), np.arange(n - 1), np.arange(1, n), np.ones(n - 1))
    s, p = n - 1, 2 * (n - 2)
    f = [Fraction(math.perm(n1, j), math.perm(n, j)) for j in range(5)]
    variance = s * f[2] + p * f[3] + (s * s - s - p) * f[4] - (s * f[2]) ** 2
    assert null_moments(path, n1, n - n1).sd[0] ** 2 == pytest.approx(float(variance), rel=1e-13)


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.0, 0.5, 0.99])
@pytest.mark.parametrize("z", [-2, 0.5, 3, 10, 20, 35])
def test_tail_equals_quadrature(z, rho):
    # P(Z1 >= z) + P(Z2 >= z, Z1 < z), with the density at z factored out.
    def integrand(t):
        return math.exp((z * z - t * t) / 2) * stats.norm.cdf((z - rho * t) / math.sqrt(1 - rho**2))

    rest = integrate.quad(integrand, z, z + 12, epsabs=0, epsrel=1e-12)[0] * stats.norm.pdf(z)
    assert max_normal_tail(z, rho) == pytest.approx(stats.norm.sf(z) + rest, rel=1e-9, abs=0)


def test_tail_at_perfect_correlation():
    assert max_normal_tail(10, 1) == pytest.approx(stats.norm.sf(10), rel=1e-12, abs=0)
    assert max_normal_tail(10, -1) == pytest.approx(2 * stats.norm.sf(10), rel=1e-12, abs=0)
    assert max_normal_tail(-1, -1) == pytest.approx(1)


def test_density_and_quantile_belong_to_the_tail():
    z = max_normal_quantile(0.05, -0.4)
    assert integrate.quad(lambda t: max_normal_density(np.array(t), -0.4), z, 12)[0] == pytest.approx(0.05)


def test_pvalue_stays_positive_when_the_tail_underflows():
    x = np.random.default_rng(0).normal(size=3000) + 50 * (np.arange(3000) < 1500)
    result = bm.cross_mst(x, x > 25)
    assert result.statistic > 40
    assert 0 < result.pvalue < 1e-300


@pytest.mark.parametrize(("n", "size"), [(7, 3), (12, 6), (30, 2)])
def test_random_subsets_are_uniform(n, size):
    labels = random_subsets(n, size, 60_000, np.random.default_rng(0))
    assert (labels.sum(axis=0) == size).all()
    seen = np.unique(2 ** np.arange(n) @ labels, return_counts=True)[1]
    assert len(seen) == math.comb(n, size)
    assert stats.chisquare(seen).pvalue > 0.001


@pytest.mark.parametrize("name", ["no ties", "copies and equal edges"])
@pytest.mark.parametrize("n1", [9, 13])
def test_permutation_estimates_the_exact_pvalue(name, n1):
    x = np.vstack([SMALL[name], SMALL[name][:9] ** 2])
    treated = np.arange(20) < n1
    exact = bm.cross_nn(x, treated, k=2, inference="exact")
    drawn = bm.cross_nn(x, treated, k=2, inference="permutation", n_resamples=19_999)
    assert drawn.inference == "permutation"
    assert abs(drawn.pvalue - exact.pvalue) < 4 * drawn.mc_error
    assert drawn.pvalue * 20_000 == pytest.approx(round(drawn.pvalue * 20_000))


def test_relabelling_by_counts_estimates_the_hypergeometric_tail():
    flag = np.r_[np.ones(130), np.zeros(170), np.ones(110), np.zeros(190)]
    result = bm.cross_mst(flag, np.arange(600) < 300)
    exact = 2 * stats.hypergeom.sf(129, 600, 240, 300)
    assert abs(result.pvalue - exact) < 4 * result.mc_error


def test_smallest_permutation_pvalue_and_seeds():
    x = np.random.default_rng(0).normal(size=(60, 2))
    assert bm.cross_nn(x, x[:, 0] > 0, n_resamples=99).pvalue == 0.01
    treated = np.arange(60) < 30
    first, again, other = (bm.cross_nn(x, treated, rng=seed).pvalue for seed in (5, 5, 6))
    assert first == again != other
    a, b = (bm.cross_nn(x, treated, rng=np.random.default_rng(3)) for _ in range(2))
    assert a == b


@pytest.mark.parametrize(
    ("n1", "kinds", "expected"),
    [(50, 200, "asymptotic"), (49, 200, "permutation"), (100, 100, "asymptotic"), (100, 99, "permutation")],
)
def test_auto_avoids_the_normal_curve_where_it_is_unreliable(n1, kinds, expected):
    x = np.random.default_rng(0).normal(size=(kinds, 2))[np.arange(200) % kinds]
    assert bm.cross_nn(x, np.arange(200) < n1, n_resamples=99).inference == expected
    forced = bm.cross_nn(x, np.arange(200) < n1, inference="asymptotic")
    assert bool(forced.notes) == (expected == "permutation")


@pytest.mark.parametrize(("n2", "expected"), [(200, "asymptotic"), (201, "permutation"), (3000, "permutation")])
def test_auto_relabels_when_few_links_are_expected_within_the_smaller_group(n2, expected):
    x = np.random.default_rng(0).normal(size=(50 + n2, 3))
    assert bm.cross_nn(x, np.arange(len(x)) < 50, n_resamples=99).inference == expected
