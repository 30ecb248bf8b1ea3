"""The approximate graphs: well formed, near the exact ones, and a function of the pooled values and the seed alone."""

import threading

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import cdist

import balance_magic as bm
from balance_magic._runtime.concurrency import using_workers
from balance_magic.geometry.graphs import cost
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.graphs.fast import cells, grid, near_lists
from balance_magic.geometry.graphs.fast.list_forest import list_forest
from balance_magic.geometry.graphs.fast.near_graphs import NearGraphs
from balance_magic.geometry.graphs.fast.product_scan import ProductScan
from balance_magic.geometry.graphs.native import VectorScan
from balance_magic.geometry.graphs.search import smallest_columns
from balance_magic.geometry.metrics import embed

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


@pytest.mark.parametrize("scanner", [ProductScan, VectorScan])
@pytest.mark.parametrize(("precision", "size"), [(np.int16, 1), (np.int16, 2**11 // 3), (np.int32, 2**25 // 3)])
@pytest.mark.parametrize(("columns", "width"), [(1, 1), (4, 17), (9, 130)])
def test_scans_list_the_nearest_in_the_cells_visited(scanner, precision, size, columns, width):
    """With many ties, at the grid's edge, and with cells and crowds of visitors that fill no whole block."""
    rng = np.random.default_rng(0)
    rows = rng.integers(-size, size + 1, (401, columns)).astype(precision)
    members = [np.sort(cell) for cell in np.split(rng.permutation(401), [1, 33, 65, 70, 300])]
    visits = np.argsort(rng.random((401, 6)), axis=1)[:, :3]
    found = scanner(rows, members).nearest(rows, [visits[:, :1], visits[:, 1:], visits[:, 3:]], width)
    for query, visited in enumerate(visits):
        numbers = np.concatenate([members[cell] for cell in visited])
        lengths = ((rows[numbers].astype(np.int64) - rows[query]) ** 2).sum(axis=1).astype(np.float32)
        assert found[query].tolist() == [*numbers[np.lexsort((numbers, lengths))], *[-1] * width][:width]


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("shape", SHAPES)
def test_compiled_loops_change_no_graph(shape, metric, monkeypatch):
    space = embed(sample(shape), metric)
    plain = NearGraphs(space, 16, cost.grid_precision(space), 0)
    monkeypatch.setattr(near_lists, "COMPILE_FROM", 0)
    compiled = NearGraphs(space, 16, cost.grid_precision(space), 0)
    assert (plain._is_compiled, compiled._is_compiled) == (False, True)
    assert same(plain.nearest_neighbours(3), compiled.nearest_neighbours(3))
    assert np.array_equal(plain.spanning_trees(3), compiled.spanning_trees(3))


@pytest.mark.parametrize("is_compiled", [False, True])
def test_the_forest_of_one_sided_lists_is_scipys(is_compiled):
    x = np.random.default_rng(0).normal(size=(600, 2)) + 50 * (np.arange(600) % 3)[:, None]
    lengths = cdist(x, x)
    neighbours = np.argsort(lengths, axis=1)[:, [1, 4, 9]].astype(np.int32, order="C")
    keys = np.take_along_axis(lengths, neighbours, axis=1)
    listed = csr_array((keys.ravel(), (np.arange(1800, dtype=np.int32) // 3, neighbours.ravel())), shape=(600, 600))
    u, v, component = list_forest(neighbours, keys, is_compiled)
    assert lengths[u, v].sum() == pytest.approx(minimum_spanning_tree(listed).sum())
    assert component.max() + 1 == 600 - len(u) == connected_components(listed)[0]


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_searching_every_cell_gives_the_exact_graphs(metric):
    space = embed(np.random.default_rng(0).normal(size=(1500, 4))[np.arange(1700) % 1500], metric)
    near, exact = NearGraphs(space, 32, np.int32, 0), GraphBuilder(space)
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
@pytest.mark.parametrize("compile_from", [0, np.inf])
def test_threads_and_earlier_calls_change_no_graph(compile_from, monkeypatch):
    monkeypatch.setattr(near_lists, "COMPILE_FROM", compile_from)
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


@pytest.mark.parametrize("precision", [np.int16, np.int32])
def test_products_on_the_grid_are_exact(precision):
    x = np.random.default_rng(0).normal(size=(150, 9))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    rows = grid.on_grid(np.vstack([x, -x]), precision, np.arange(300))
    whole, products = rows.astype(np.int64), grid.as_queries(rows) @ grid.as_targets(rows)
    assert np.array_equal(products.astype(np.int64), ((whole[:, None] - whole) ** 2).sum(axis=2))


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize(("outlier", "precision"), [(0, np.int16), (1e4, np.int32), (1e12, None)])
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
