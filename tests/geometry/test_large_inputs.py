"""Inputs that once took absurd memory, and the short cuts for large ones, which must change no number."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic._runtime import chunks
from balance_magic.frames.points import space_of
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.metrics import METRICS, embed
from balance_magic.report.display import facts_of
from balance_magic.stats import relabel
from balance_magic.stats.graph_tests.bitwise import BitLinks
from balance_magic.stats.graph_tests.cross import cross_test, joint_pvalue, many_looks
from balance_magic.stats.graph_tests.tally import tally
from balance_magic.stats.relabel import Plan, Relabeller


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def sample_of(frame):
    return facts_of(bm.balance_check(frame, "treated", inference="asymptotic", headline="graph")).analysis.sample


def assert_same_space(ours, expected):
    np.testing.assert_array_equal(ours.node_of, expected.node_of)
    np.testing.assert_array_equal(ours.counts, expected.counts)
    np.testing.assert_allclose(ours.values, expected.values, atol=1e-12)


@pytest.mark.parametrize("metric", METRICS)
def test_collapsing_copies_before_encoding_gives_the_same_space(metric):
    rng, n = np.random.default_rng(0), 1200
    columns = {
        "even": pd.Categorical(np.arange(n) % 6),
        "gaps": rng.choice([0.0, -0.0, 1, 7, np.nan], n),
        "text": rng.choice(["a", "b", None], n),
    }
    sample = sample_of(pd.DataFrame({"treated": np.arange(n) < 500, **columns}))
    x, is_level = sample.encoded()
    assert_same_space(space_of(sample, metric), embed(x, metric, is_level))


def test_a_table_in_many_pieces_gives_the_same_space(monkeypatch):
    x = np.random.default_rng(0).integers(0, [2, 2, 9, 300], (2000, 4)).astype(float)
    whole = embed(x, "rank_mahalanobis")
    monkeypatch.setattr(chunks, "_IN_CACHE", 100)
    monkeypatch.setattr(chunks, "_PER_TASK", 1000)
    assert_same_space(embed(x, "rank_mahalanobis"), whole)


def test_a_factor_of_many_levels_costs_by_its_distinct_rows():
    n, levels = 40_000, 200
    sample = sample_of(pd.DataFrame({"treated": np.arange(n) < n // 2, "site": pd.Categorical(np.arange(n) % levels)}))
    assert peak_bytes(lambda: space_of(sample, "rank_mahalanobis")) < n * levels * 8 / 10


def test_tied_distances_take_a_few_times_their_own_memory():
    n = 2500
    distances = 1 - np.eye(n)
    distances[0, 1] = distances[1, 0] = 0.5
    assert peak_bytes(lambda: bm.cross_nn(distances, np.arange(n) % 2, metric="precomputed")) < 4 * distances.nbytes


def graphs_with_copies(n):
    rng = np.random.default_rng(0)
    space = embed(rng.integers(0, 3 * int(n**0.5), (n, 2)).astype(float), "euclidean")
    builder = GraphBuilder(space)
    treated_counts = space.treated_counts(rng.random(n) < 0.6)
    return [builder.graph(test, k) for test in ("crossnn", "crossmst") for k in (1, 3)], treated_counts


def test_counting_by_bits_equals_counting_by_products(monkeypatch):
    monkeypatch.setattr(relabel, "_BATCH_CELLS", 1)
    spelled = []
    monkeypatch.setattr(
        "balance_magic.stats.graph_tests.tally.BitLinks", lambda graph: spelled.append(graph) or BitLinks(graph)
    )
    (graphs, treated_counts), plan = graphs_with_copies(600), Plan("permutation", 37, 5)
    relabeller = Relabeller(plan, graphs[0].counts, 600 - treated_counts.sum())
    controls = np.hstack([relabeller.random_batch(start) for start in relabeller.starts])
    for graph, counted in zip(graphs, tally(graphs, treated_counts, plan), strict=True):
        expected = np.column_stack([graph.within(graph.counts[:, None] - controls), graph.within(controls)])
        np.testing.assert_allclose(counted.relabelled + counted.moments.mean, expected, rtol=1e-12)
    assert spelled == graphs


@pytest.mark.parametrize(("n", "plan"), [(200, Plan("permutation", 4999, 1)), (200, Plan("asymptotic"))])
def test_many_looks_equal_the_single_tests(n, plan):
    graphs, treated_counts = graphs_with_copies(n)
    tallies = tally(graphs, treated_counts, plan)
    results = [cross_test("", counted, True) for counted in tallies]
    expected = [r.statistic for r in results], [r.pvalue for r in results], joint_pvalue(tallies, results)
    assert many_looks(graphs, treated_counts, plan, True) == expected


def test_a_sweep_does_not_keep_every_relabelling():
    frame = pd.DataFrame({"treated": np.arange(40) < 20, "x": np.random.default_rng(0).normal(size=40)})
    report = bm.balance_check(frame, "treated", n_resamples=200_000, workers=1, headline="graph")
    assert peak_bytes(lambda: report.sweep(range(1, 11))) < 20 * 200_000 * 16 / 2
