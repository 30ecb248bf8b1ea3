import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import balance_magic as bm
import oracle
from balance_magic.geometry import distinct
from balance_magic.geometry.metrics import METRICS, embed
from support import most_rejections


def mixed(n=80, seed=0):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.integers(20, 30, n), rng.integers(0, 2, n), np.eye(3)[rng.integers(0, 3, n)]])


def distances_of(space):
    points = space.values[space.node_of]
    return cdist(points, points, "minkowski", p=space.power)


@pytest.mark.parametrize("metric", METRICS)
def test_distances_follow_the_definitions(metric):
    ours, expected = distances_of(embed(mixed(), metric)), oracle.distances(mixed(), metric)
    np.testing.assert_allclose(ours / ours.max(), expected / expected.max(), atol=1e-12)


def test_gower_counts_a_factor_once():
    x = mixed()
    expected = abs(x[:, None, 0] - x[:, 0]) / 9 + (x[:, None, 1] != x[:, 1]) + (x[:, None, 2:] != x[:, 2:]).any(axis=2)
    np.testing.assert_allclose(distances_of(embed(x, "gower", np.arange(5) >= 2)), expected, atol=1e-12)


@given(
    st.integers(0, 10**6),
    st.sampled_from(METRICS),
    st.sampled_from([bm.cross_nn, bm.cross_mst]),
    st.integers(1, 3),
)
def test_order_of_rows_and_columns_does_not_matter(seed, metric, test, k):
    rng = np.random.default_rng(seed)
    # The last two flags are equally common, so their values alone cannot order them.
    x = np.column_stack([mixed(40, seed), rng.permutation(40) < 15, rng.permutation(40) < 15])
    treated, rows = np.arange(40) < 17, rng.permutation(40)
    options = {"metric": metric, "k": k, "n_resamples": 99}
    assert test(x[rows][:, rng.permutation(7)], treated[rows], **options) == test(x, treated, **options)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (0.1, 0), (1, 1e12), (-1, 0)])
def test_units_do_not_matter(metric, scale, shift):
    treated = np.arange(80) < 40
    for test in (bm.cross_nn, bm.cross_mst):
        plain, scaled = (test(x, treated, metric=metric, k=2) for x in (mixed(), mixed() * scale + shift))
        assert scaled.statistic == pytest.approx(plain.statistic, abs=1e-9)


def test_negative_zero_is_a_copy_of_zero():
    assert embed(np.array([[0.0], [-0.0], [1.0], [1.0]]), "euclidean").counts.tolist() == [2, 2]


def test_colliding_hashes_do_not_merge_rows(monkeypatch):
    monkeypatch.setattr(distinct, "_mix", lambda value: value & np.uint64(0))
    rows = distinct.distinct_rows(mixed())
    assert len(rows.counts) == len(np.unique(mixed(), axis=0))
    np.testing.assert_array_equal(rows.values[rows.row_of], mixed()[:, rows.columns])


def test_zero_distances_mark_copies():
    x, treated = np.random.default_rng(0).normal(size=(30, 2))[np.arange(90) % 30], np.arange(90) < 40
    for test in (bm.cross_nn, bm.cross_mst):
        ours = test(cdist(x, x), treated, metric="precomputed", k=4)
        assert ours.z == pytest.approx(test(x, treated, metric="euclidean", k=4).z)


def test_a_zero_between_different_objects_does_not_merge_them():
    x = np.random.default_rng(0).normal(size=(12, 2))
    distances, treated = cdist(x, x), np.arange(12) < 6
    distances[0, 11] = distances[11, 0] = 0
    result = bm.cross_nn(distances, treated, metric="precomputed", k=2)
    assert result.observed == pytest.approx(oracle.within(oracle.knn_weights(distances, 2), treated))


def test_a_tied_matrix_sorted_by_treatment_keeps_its_level():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(300):
        x = rng.random((120, 9)) < 0.5
        rejected += bm.cross_mst(cdist(x, x, "hamming"), np.arange(120) < 60, metric="precomputed").pvalue <= 0.05
    assert 0 < rejected <= most_rejections(300)
