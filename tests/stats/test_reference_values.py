"""Agreement with R's BalanceCheck."""

import pytest
from scipy.spatial.distance import pdist, squareform

import balance_magic as bm
from support import EXPECTED, read_reference, smoking_distances

TESTS = {"crossnn": bm.cross_nn, "crossmst": bm.cross_mst}
CASES = [
    (key, metric, k)
    for key, entry in EXPECTED.items()
    for metric in ("euclidean", "manhattan", "mahalanobis")
    for k in entry.get(metric, ())
]


def assert_agrees(result, expected):
    assert result.statistic == pytest.approx(expected["statistic"], abs=1e-9)
    assert result.pvalue == pytest.approx(expected["pvalue"], abs=1e-9)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(("key", "metric", "k"), CASES)
def test_coordinates(key, metric, k, test):
    frame, columns = read_reference(key)
    result = TESTS[test](frame[columns], frame.treated, metric=metric, k=int(k[2:]), inference="asymptotic")
    assert_agrees(result, EXPECTED[key][metric][k][test])


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("k", [1, 3, 5])
def test_the_r_packages_own_distances(k, test):
    matrix, treated, expected = smoking_distances()
    assert_agrees(TESTS[test](matrix, treated, metric="precomputed", k=k), expected[f"k={k}"][test])


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("form", ["square", "condensed", "callable", "callable on a frame"])
def test_own_distances(form, test):
    frame, columns = read_reference("shift.csv")
    x = frame[columns].to_numpy()
    data, metric = {
        "square": (squareform(pdist(x)), "precomputed"),
        "condensed": (pdist(x), "precomputed"),
        "callable": ([{"curve": row} for row in x], lambda a, b: sum((a["curve"] - b["curve"]) ** 2)),
        "callable on a frame": (frame[columns], lambda a, b: sum((a - b) ** 2)),
    }[form]
    result = TESTS[test](data, frame.treated, metric=metric, k=3)
    assert_agrees(result, EXPECTED["reference/shift.csv"]["euclidean"]["k=3"][test])
