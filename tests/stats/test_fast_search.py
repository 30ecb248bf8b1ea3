"""The approximate graphs: well formed, near the exact ones, and a function of the pooled values and the seed alone."""

import threading

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import balance_magic as bm
from balance_magic._concurrency import using_workers
from balance_magic.stats.graphs import cells, cost, grid
from balance_magic.stats.graphs.builder import GraphBuilder
from balance_magic.stats.graphs.fast import NearGraphs
from balance_magic.stats.graphs.search import smallest_columns
from balance_magic.stats.metrics import embed

N = 1200
SHAPES = {
    "gaussian": lambda rng: rng.normal(size=(N, 12)),
    "flags": lambda rng: (rng.random((N, 16)) < 0.2).astype(float),
    "tight clusters": lambda rng: rng.normal(size=(N, 3)) + 100 * rng.normal(size=(40, 3))[np.arange(N) % 40],
    "all equidistant": lambda rng: np.eye(300)[rng.integers(0, 300, N)],
}


@pytest.fixture
def small_cells(monkeypatch):
    """So that a small sample is approximated as a large one is."""
    for module in (cells, cost):
        monkeypatch.setattr(module, "CELL", 32)
        monkeypatch.setattr(module, "PROBES", 7)
    monkeypatch.setattr(cost, "exact_seconds", lambda *_: 20.0)


def sample(shape):
    return SHAPES[shape](np.random.default_rng(0))


def same(first, second):
    return (first.across != second.across).nnz == 0 and np.array_equal(first.inside, second.inside)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_searching_every_cell_gives_the_exact_graphs(metric):
    space = embed(np.random.default_rng(0).normal(size=(1500, 4))[np.arange(1700) % 1500], metric)
    near, exact = NearGraphs(space, 32, np.float64, 0), GraphBuilder(space)
    assert same(near.nearest_neighbours(5), exact.graph("crossnn", 5))
    edges = {frozenset(pair) for tree in near.spanning_trees(2) for pair in zip(*tree, strict=True)}
    assert edges == set(map(frozenset, zip(*exact.graph("crossmst", 2).across.nonzero(), strict=True)))


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize("shape", SHAPES)
def test_graphs_are_well_formed(shape):
    space = embed(sample(shape), "euclidean")
    assert cost.approximates(space, "crossmst", 3)
    builder, n = GraphBuilder(space, search="fast"), space.n_nodes
    assert builder.graph("crossnn", 3).total == pytest.approx(3 * N)
    trees = [builder.graph("crossmst", k).across for k in (1, 2, 3)]
    for tree in (trees[0], trees[1] - trees[0], trees[2] - trees[1]):
        assert (tree.nnz, connected_components(tree)[0], tree.diagonal().any()) == (n - 1, 1, False)
    assert trees[2].nnz == 3 * (n - 1)


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("test", ["crossnn", "crossmst"])
def test_most_edges_are_the_exact_ones(test, metric):
    space = embed(sample("gaussian"), metric)
    exact, fast = (GraphBuilder(space, search=search).graph(test, 1).across > 0 for search in ("exact", "fast"))
    assert 0.7 < exact.multiply(fast).nnz / exact.nnz < 1


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize("shape", ["gaussian", "flags"])
@pytest.mark.parametrize("test", [bm.cross_nn, bm.cross_mst])
def test_results_depend_on_the_seed_but_not_on_row_order(test, shape):
    x, treated = sample(shape), np.arange(N) < N // 2
    order = np.random.default_rng(1).permutation(N)
    result = test(x, treated, search="fast")
    assert "approximate" in result.notes[0]
    assert result == test(x[order], treated[order], search="fast")
    assert result.z != test(x, treated, search="fast", rng=1).z


@pytest.mark.usefixtures("small_cells")
def test_threads_and_earlier_calls_change_no_graph():
    space = embed((np.random.default_rng(0).random((9000, 24)) < 0.2).astype(float), "rank_mahalanobis")
    graphs = []

    def build(workers, earlier):
        builder = GraphBuilder(space, search="fast")
        with using_workers(workers):
            for k in earlier:
                builder.graph("crossmst", k)
            graphs.append([builder.graph(test, 1) for test in ("crossnn", "crossmst")])

    build(1, [])
    build(3, [7, 3])
    thread = threading.Thread(target=build, args=(2, []))
    thread.start()
    thread.join()
    assert all(same(a, b) for other in graphs[1:] for a, b in zip(graphs[0], other, strict=True))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_products_on_the_grid_are_exact(precision):
    x = np.random.default_rng(0).normal(size=(150, 9))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    rows = grid.on_grid(np.vstack([x, -x]), precision, np.arange(300))
    whole = rows[:, :-2].astype(np.int64)
    assert np.array_equal((rows @ grid.as_targets(rows)).astype(np.int64), ((whole[:, None] - whole) ** 2).sum(axis=2))


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize(("outlier", "precision"), [(0, np.float32), (1e4, np.float64), (1e12, None)])
def test_a_far_outlier_takes_a_finer_grid_or_the_exact_search(outlier, precision):
    x = sample("gaussian")
    x[0, 0] = outlier
    space = embed(x, "euclidean")
    assert cost.grid_precision(space) is precision
    assert cost.approximates(space, "crossnn", 1) == (precision is not None)


def test_smallest_columns_are_those_of_a_stable_sort():
    values = np.random.default_rng(0).integers(0, 12, (200, 30)).astype(float)
    assert np.array_equal(smallest_columns(values, 7), np.sort(np.argsort(values, axis=1, kind="stable")[:, :7]))


def test_small_samples_and_distances_get_the_exact_graph():
    x, treated = sample("gaussian")[:300], np.arange(300) % 2
    for given, metric in [(x, "euclidean"), (cdist(x, x), "precomputed")]:
        fast = bm.cross_mst(given, treated, metric=metric, search="fast")
        assert fast.z == bm.cross_mst(given, treated, metric=metric).z
        assert "is exact" in fast.notes[0]
    with pytest.raises(bm.BalanceError, match="search"):
        bm.cross_nn(x, treated, search="quick")


def test_only_many_dense_dimensions_are_guessed_quadratic():
    rng = np.random.default_rng(0)
    wide = embed(rng.normal(size=(80_000, 24)), "euclidean")
    flat = embed(rng.normal(size=(80_000, 2)) @ rng.normal(size=(2, 24)), "euclidean")
    assert cost.graph_seconds(wide, "crossnn", 1) > 10 * cost.graph_seconds(flat, "crossnn", 1)
    assert cost.approximates(wide, "crossnn", 1)
    assert not cost.approximates(flat, "crossnn", 1)
