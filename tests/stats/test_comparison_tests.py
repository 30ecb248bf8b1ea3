import math
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import balance_magic as bm
import oracle
from balance_magic.geometry import pairing
from balance_magic.geometry.distances import from_matrix
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.metrics import embed
from balance_magic.stats.graph_tests.crossmatch import crossmatch_pvalue, pair_seats
from balance_magic.stats.graph_tests.edge_count import edge_count, generalized_edge_count
from balance_magic.stats.graph_tests.tally import tally
from balance_magic.stats.relabel import Plan
from support import EXPECTED, make_study, most_rejections, read_reference, smoking_distances

FILES = [key for key in EXPECTED if key.startswith("reference")]
EDGE_TESTS = ["edge_count", "generalized_edge_count"]


def assert_agrees(result, statistic, pvalue):
    assert (result.statistic, result.pvalue) == pytest.approx((statistic, pvalue), abs=1e-9)


@pytest.mark.parametrize("key", FILES)
def test_agree_with_r(key):
    (frame, columns), expected = read_reference(key), EXPECTED[key]
    for metric in ("euclidean", "manhattan", "mahalanobis"):
        for k, values in expected[metric].items():
            report = bm.balance_check(
                frame, "treated", columns, tests=EDGE_TESTS, metric=metric, k=int(k[2:]), inference="asymptotic"
            )
            for test in EDGE_TESTS:
                assert_agrees(report[test], **values[test])
    report = bm.balance_check(frame, "treated", tests="all", metric="euclidean")
    assert_agrees(
        report["crossmatch"],
        expected["crossmatch_euclidean"]["cross_pairs"],
        expected["crossmatch_euclidean"]["pvalue_exact"],
    )
    assert_agrees(report["hotelling"], *expected["hotelling"].values())
    for name, pairs in [("combined_differences", None), ("combined_differences_paired", "pair")]:
        if name in expected:
            result = bm.balance_check(frame, "treated", tests="combined_differences", pairs=pairs)[
                "combined_differences"
            ]
            assert_agrees(result, expected[name]["statistic"], expected[name]["pvalue"])
            assert result.df == expected[name]["df"]


def test_edge_counts_on_the_r_packages_distances():
    matrix, treated, expected = smoking_distances()
    space = from_matrix(matrix, len(matrix), 0)
    for k, values in expected.items():
        graph = GraphBuilder(space).graph("crossmst", int(k[2:]))
        (counted,) = tally([graph], space.treated_counts(treated), Plan("asymptotic"))
        assert_agrees(edge_count(counted), **values["edge_count"])
        assert_agrees(generalized_edge_count(counted), **values["generalized_edge_count"])


def test_exact_edge_counts_equal_enumeration():
    x = np.random.default_rng(0).normal(size=(11, 2))
    counts = oracle.all_counts(oracle.mst_weights(cdist(x, x), 2, np.arange(11)), 4)
    centred = counts - counts.mean(axis=0)
    distance = np.sum(centred @ np.linalg.inv(np.cov(counts.T, ddof=0)) * centred, axis=1)
    report = bm.balance_check(
        pd.DataFrame(x).assign(t=np.arange(11) < 4), "t", tests=EDGE_TESTS, metric="euclidean", k=2
    )
    assert report["edge_count"].pvalue == pytest.approx(np.mean(counts.sum(axis=1) >= counts[0].sum()))
    assert_agrees(report["generalized_edge_count"], distance[0], np.mean(distance >= distance[0] - 1e-9))


def test_none_changes_the_verdict():
    frame = read_reference("close_pairs.csv")[0]
    plain = bm.balance_check(frame, "treated")
    for tests in ("all", ["generalized_edge_count"]):
        report = bm.balance_check(frame, "treated", tests=tests)
        assert report["generalized_edge_count"].pvalue < 0.05
        assert (report.verdict, report.pvalue) == (plain.verdict, plain.pvalue)
        assert "rejects good matches" in " ".join(report.notes)


def test_interactions_equal_products_made_by_hand():
    frame, columns = read_reference("shift.csv")
    wide = frame.assign(**{a + b: frame[a] * frame[b] for a, b in combinations(columns, 2)})
    ours, theirs = (bm.balance_check(data, "treated", tests="all", pairs="pair") for data in (frame, wide))
    for test in ("hotelling", "combined_differences"):
        assert_agrees(ours[f"{test}_interactions"], theirs[test].statistic, theirs[test].pvalue)
        assert ours[f"{test}_interactions"].df == 15
    assert "Not run: Combined differences, interactions" in " ".join(theirs.notes)


def test_collinear_columns_change_nothing(study):
    padded = study.assign(months=12 * study.age, male=1 - study.female, east=study.region == "east")
    ours, plain = (bm.balance_check(frame, "treat", tests="all") for frame in (padded, study))
    for test in ("hotelling", "combined_differences"):
        assert_agrees(ours[test], plain[test].statistic, plain[test].pvalue)
        assert ours[test].df == 5


def test_combined_differences_in_sets_use_the_randomisation_covariance():
    x = np.random.default_rng(0).normal(size=(12, 2))
    sets = [range(3), range(3, 5), range(5, 9), range(9, 12)]
    sums = np.array([x[[a, b, c, d]].sum(axis=0) for a in sets[0] for b in sets[1] for c in sets[2] for d in sets[3]])
    gap = sums[0] - sums.mean(axis=0)
    frame = pd.DataFrame(x).assign(t=np.isin(range(12), [0, 3, 5, 9]), s=np.repeat(range(4), [3, 2, 4, 3]))
    result = bm.balance_check(frame, "t", pairs="s", tests="combined_differences")["combined_differences"]
    assert result.statistic == pytest.approx(gap @ np.linalg.inv(np.cov(sums.T, ddof=0)) @ gap)


def total_length(space):
    points = np.repeat(space.values, space.counts, axis=0)
    seats, _ = pair_seats(space)
    assert len(np.unique(seats)) == len(points) // 2 * 2
    return np.linalg.norm(points[seats[:, 0]] - points[seats[:, 1]], axis=1).sum()


@pytest.mark.parametrize("n", [10, 11])
@pytest.mark.parametrize("seed", range(4))
def test_pairing_is_optimal(seed, n):
    rng = np.random.default_rng(seed)
    space = embed(rng.integers(0, 3, (n, 2)) * 1.0 if seed % 2 else rng.normal(size=(n, 2)), "euclidean")
    distances = cdist(*[np.repeat(space.values, space.counts, axis=0)] * 2)

    @cache
    def least(left):
        if len(left) < 2:
            return 0
        options = [distances[left[0], j] + least(tuple(i for i in left[1:] if i != j)) for j in left[1:]]
        return min(options + ([least(left[1:])] if len(left) % 2 else []))

    assert total_length(space) == pytest.approx(least(tuple(range(n))))


def test_sparse_pairing_is_nearly_optimal_on_clusters(monkeypatch):
    rng = np.random.default_rng(0)
    space = embed(rng.normal(size=(401, 2)) + 30 * rng.integers(0, 2, (401, 4)) @ rng.normal(size=(4, 2)), "euclidean")
    optimal = total_length(space)
    monkeypatch.setattr(pairing, "OPTIMAL_UP_TO", 100)
    assert total_length(space) <= 1.005 * optimal


def test_sparse_pairing_and_odd_sizes_are_noted():
    result = bm.balance_check(make_study(701), "treat", tests="crossmatch")["crossmatch"]
    assert result.n_treated + result.n_control == 700
    assert "odd" in result.notes[0]
    assert "sparse" in result.notes[1]


def test_crossmatch_null_equals_enumeration_and_survives_large_samples():
    crossed = np.array([sum((2 * p in c) != (2 * p + 1 in c) for p in range(6)) for c in combinations(range(12), 5)])
    for count in (1, 3, 5):
        assert crossmatch_pvalue(count, 5, 7) == pytest.approx(np.mean(crossed <= count))
    assert crossmatch_pvalue(0, 900, 900) == pytest.approx(math.comb(900, 450) / math.comb(1800, 900), rel=1e-9, abs=0)


def test_crossmatch_is_label_blind_under_ties():
    rng = np.random.default_rng(0)
    frames = (pd.DataFrame({"t": np.arange(120) < 60, "x": rng.integers(0, 3, 120)}) for _ in range(300))
    results = [bm.balance_check(f, "t", tests="crossmatch", inference="asymptotic")["crossmatch"] for f in frames]
    assert sum(result.pvalue <= 0.05 for result in results) <= most_rejections(300)
    assert stats.ttest_1samp([result.statistic for result in results], 60 * 60 / 119).pvalue > 0.001


def test_crossmatch_refuses_large_samples():
    frame = make_study(5002)
    with pytest.raises(bm.BalanceError, match=r"limit is 5,000.*CrossNN"):
        bm.balance_check(frame, "treat", tests="crossmatch")
    assert "Not run: Crossmatch" in " ".join(bm.balance_check(frame, "treat", tests="all").notes)
