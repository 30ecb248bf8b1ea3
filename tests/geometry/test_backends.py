"""Every back end must build exactly the dense path's graph."""

import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import balance_magic as bm
import oracle
from balance_magic._runtime import progress
from balance_magic._runtime.chunks import row_blocks
from balance_magic.geometry.distances import from_matrix
from balance_magic.geometry.graphs import builder, kruskal, levels
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.metrics import embed

N = 700


def tilted_planes(rng):
    x = np.column_stack([rng.integers(0, 12, N), rng.integers(0, 40, N), 30 * np.eye(3)[rng.integers(0, 3, N)]])
    return x @ np.linalg.qr(rng.normal(size=(5, 5)))[0]


SHAPES = {
    "gaussian": lambda rng: rng.normal(size=(N, 4)),
    "many dimensions": lambda rng: rng.normal(size=(N, 40)),
    "ties": lambda rng: rng.integers(0, 7, (N, 4)),
    "flags": lambda rng: rng.random((N, 14)) < 0.2,
    "copies": lambda rng: rng.normal(size=(200, 3))[rng.integers(0, 200, N)],
    "clusters": lambda rng: rng.normal(size=(N, 3)) + 40 * rng.integers(0, 3, (N, 3)),
    "far clusters": lambda rng: rng.normal(size=(N, 3)) + 1e4 * rng.integers(0, 2, (N, 3)),
    "very far grids": lambda rng: rng.integers(0, 15, (N, 2)) + 1e11 * rng.integers(0, 2, (N, 2)),
    "far lines": lambda rng: np.column_stack([rng.integers(0, 300, N), 1e9 * rng.integers(0, 3, (N, 2))]),
    "large offset": lambda rng: rng.normal(size=(N, 3)) + 1e10,
    "one dimension": lambda rng: rng.lognormal(0, 6, (N, 1)),
    "even steps": lambda rng: np.arange(N)[:, None] / 10,
    "tilted planes": tilted_planes,
    "a star, so later trees cannot span": lambda rng: np.vstack([np.zeros(90), np.diag(1 + rng.random(90) / 9)]),
    "all equidistant": lambda rng: np.eye(70)[rng.integers(0, 70, 200)],
    "fewer patterns than k": lambda rng: rng.integers(0, 3, (40, 1)),
}


def assert_same(ours, expected):
    assert abs(ours.across - expected.across).max() < 1e-12
    np.testing.assert_allclose(ours.inside, expected.inside, atol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "rank_mahalanobis"])
@pytest.mark.parametrize("shape", SHAPES)
def test_back_ends_equal_the_dense_path(shape, metric):
    if "star" in shape and metric == "rank_mahalanobis":
        metric = "standardized"
    space = embed(SHAPES[shape](np.random.default_rng(0)).astype(float), metric)
    dense = GraphBuilder(replace(space, by_level=None), "dense")
    others = [GraphBuilder(space, backend) for backend in ("blocks", "tree", "kruskal")]
    for test, k in [("crossnn", 1), ("crossmst", 1), ("crossmst", 4), ("crossnn", 6), ("crossmst", 2)]:
        for other in others:
            assert_same(other.graph(test, k), dense.graph(test, k))


def wide_factor(rng, others):
    return np.column_stack([others[:, :1], np.eye(70)[rng.integers(0, 70, N)], others[:, 1:]])


WIDE = {
    "numbers": lambda rng: wide_factor(rng, rng.normal(size=(N, 2))),
    "ties": lambda rng: wide_factor(rng, np.c_[rng.integers(0, 6, N), rng.random(N) < 0.02]),
    "a dropped level": lambda rng: np.delete(wide_factor(rng, rng.normal(size=(N, 1))), 5, axis=1),
    "nothing else": lambda rng: wide_factor(rng, np.empty((N, 0))),
}


@pytest.mark.parametrize("metric", ["rank_mahalanobis", "standardized", "gower"])
@pytest.mark.parametrize("shape", WIDE)
def test_the_search_by_levels_equals_the_dense_path(shape, metric, monkeypatch):
    monkeypatch.setattr(levels, "_BATCH_CELLS", 400)
    space = embed(WIDE[shape](np.random.default_rng(0)), metric)
    dense, by_level = GraphBuilder(replace(space, by_level=None), "dense"), GraphBuilder(space, "levels")
    assert isinstance(by_level._search, levels.LevelSearch)
    for test, k in [("crossnn", 1), ("crossmst", 2), ("crossnn", 14)]:
        expected = dense.graph(test, k)
        assert_same(by_level.graph(test, k), expected)
        assert_same(GraphBuilder(space, "dense").graph(test, k), expected)


def test_a_level_that_holds_most_rows_is_left_to_the_tree():
    level, x = np.maximum(np.arange(6000) - 5930, 0), np.random.default_rng(0).normal(size=6000)
    assert embed(np.c_[np.eye(70)[level], x], "euclidean").by_level is None


def test_flags_that_overlap_are_no_factor():
    assert embed((np.random.default_rng(0).random((N, 80)) < 0.02).astype(float), "euclidean").by_level is None


@pytest.mark.parametrize("band", [97, 10_000])
@pytest.mark.parametrize("precomputed", [False, True])
def test_many_trees_at_once_equal_kruskal_run_again_and_again(band, precomputed, monkeypatch):
    monkeypatch.setattr(kruskal, "BAND", band)
    monkeypatch.setattr(kruskal, "row_blocks", lambda *shape: row_blocks(*shape, 300))
    x = np.unique(np.random.default_rng(0).integers(0, 6, (60, 3)), axis=0).astype(float)
    distances = oracle.distances(x, "manhattan")
    space = from_matrix(distances, len(x), 0) if precomputed else embed(x, "manhattan")
    for k in (9, len(x) // 2):
        ours = GraphBuilder(space, "kruskal").graph("crossmst", k).across.toarray()
        expected = oracle.mst_weights(distances, k, space.node_of)
        np.testing.assert_array_equal((ours + ours.T)[np.ix_(space.node_of, space.node_of)], expected)


def test_the_dense_path_in_blocks_equals_the_definition(monkeypatch):
    monkeypatch.setattr("balance_magic.geometry.graphs.dense.row_blocks", lambda *shape: row_blocks(*shape, 300))
    x = np.unique(np.random.default_rng(0).integers(0, 6, (60, 3)), axis=0).astype(float)
    distances = oracle.distances(x, "manhattan")
    space = from_matrix(distances, len(x), 0)
    ours = GraphBuilder(space).graph("crossnn", 3).across.toarray()
    np.testing.assert_allclose((ours + ours.T)[np.ix_(space.node_of, space.node_of)], oracle.knn_weights(distances, 3))


def test_a_later_tree_that_cannot_span_is_a_forest():
    star = SHAPES["a star, so later trees cannot span"](np.random.default_rng(0))
    assert GraphBuilder(embed(star, "euclidean"), "tree").graph("crossmst", 2).total == 90 + 89


@pytest.mark.slow
def test_threaded_searches_agree_on_a_large_survey():
    rng = np.random.default_rng(0)
    n = 20_000
    x = np.column_stack([rng.integers(18, 80, n), rng.lognormal(5, 1, n).round(), rng.integers(0, 2, (n, 4))])
    space = embed(x, "rank_mahalanobis")
    blocks, tree = GraphBuilder(space, "blocks"), GraphBuilder(space, "tree")
    for test in ("crossmst", "crossnn"):
        assert_same(tree.graph(test, 2), blocks.graph(test, 2))


@pytest.mark.parametrize(("d", "expected"), [(2, "TreeSearch"), (40, "BlockSearch")])
def test_shape_chooses_the_back_end(monkeypatch, d, expected):
    monkeypatch.setitem(builder.BLOCKS_UP_TO, 2, 1000)
    space = embed(np.random.default_rng(0).normal(size=(8000, d)), "euclidean")
    assert type(GraphBuilder(space)._search).__name__ == expected


def test_the_full_matrix_is_never_held(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    x = np.random.default_rng(0).normal(size=(12_000, 3))
    tracemalloc.start()
    bm.cross_mst(x, np.arange(len(x)) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(x) ** 2 * 8 / 10


@pytest.mark.parametrize("stage", ["Finding neighbours", "Relabelling"])
def test_an_interrupt_leaves_nothing_running(stage):
    x = np.random.default_rng(0).normal(size=(6000, 3))
    before = set(threading.enumerate())

    def interrupt(now, fraction):
        if now == stage and fraction > 0:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        bm.cross_nn(x, np.arange(6000) % 2, inference="permutation")
    assert set(threading.enumerate()) <= before
