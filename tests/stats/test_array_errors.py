import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import balance_magic as bm

X = np.random.default_rng(0).normal(size=(20, 3))
D = cdist(X, X)
T = np.arange(20) < 10
MATRIX = {"metric": "precomputed"}


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


CASES = {
    "too few": (X[:3], [1, 0, 0], {}, "Too few subjects.*at least 2"),
    "one group": (X, np.ones(20), {}, "20 treated and 0 controls"),
    "k too large": (X, T, {"k": 19}, r"k=19 is too large.*Use k=\d+ or less"),
    "k beyond the limit": (X, T, {"k": 5000}, "limit is 1,000"),
    "k zero": (X, T, {"k": 0}, "k must be a whole number"),
    "k fractional": (X, T, {"k": 1.5}, "k must be a whole number"),
    "resamples": (X, T, {"n_resamples": 10**9}, "limit is 1,000,000"),
    "seed": (X, T, {"rng": "a"}, "rng must be"),
    "correction": (X, T, {"correction": "no"}, "True or False"),
    "metric": (X, T, {"metric": "euclidian"}, "Did you mean 'euclidean'"),
    "inference": (X, T, {"inference": "bootstrap"}, "inference must be one of"),
    "exact": (np.arange(80), np.arange(80) < 40, {"inference": "exact"}, "too many.*permutation"),
    "constant": (np.ones((20, 2)), T, {}, "No covariate varies"),
    "labels": (X, T + 1, {}, "0 and 1; got 2"),
    "text labels": (X, np.where(T, "a", "b"), {}, "0 and 1; got 'a'"),
    "misaligned": (pd.DataFrame(X), pd.Series(T)[::-1], {}, "same index in a different order"),
    "length": (X[:19], T, {}, "19 subjects but treated has 20"),
    "nan": (changed(X, (4, 1), np.nan), T, {}, "row 4, column 1 is nan"),
    "masked": (np.ma.masked_greater(X, 1), T, {}, "is nan"),
    "text": ([["a"]] * 20, T, {}, "real numbers"),
    "complex": (X + 1j, T, {}, "real numbers"),
    "forgot precomputed": (D, T, {}, "looks like a distance matrix"),
    "shape": (D[:, :5], T, MATRIX, r"shape \(20, 5\).*square"),
    "condensed length": (np.ones(7), T, MATRIX, "length 190"),
    "asymmetric": (changed(D, (1, 2), 9), T, MATRIX, r"not symmetric: entry \(1, 2\)"),
    "negative": (-D, T, MATRIX, "negative"),
    "missing distance": (changed(D, (1, 2), np.nan), T, MATRIX, "not finite"),
    "diagonal": (D + 1, T, MATRIX, "diagonal"),
    "all zero": (0 * D, T, MATRIX, "All distances are zero"),
    "all equal": (1 - np.eye(20), T, MATRIX, "All distances are equal"),
    "large matrix": (None, np.arange(20_000) % 2, MATRIX, "limit is 15,000.*built-in metric"),
    "large callable": (range(6000), np.arange(6000) % 2, {"metric": min}, "limit is 5,000.*built-in metric"),
    "callable value": (X, T, {"metric": lambda a, b: None}, "returned None"),
    "asymmetric callable": (X, T, {"metric": lambda a, b: abs(a[0] - 2 * b[0])}, "not symmetric"),
    **{
        f"wide {metric}": (
            np.random.default_rng(0).normal(size=(20, 19)),
            T,
            {"metric": metric},
            "distances are equal.*standardized",
        )
        for metric in ("mahalanobis", "rank_mahalanobis")
    },
}


@pytest.mark.parametrize("test", [bm.cross_nn, bm.cross_mst])
@pytest.mark.parametrize("case", CASES)
def test_bad_input_names_its_cause(case, test):
    x, treated, options, message = CASES[case]
    with pytest.raises(bm.BalanceError, match=message):
        test(x, treated, **options)


def test_inputs_are_not_changed():
    x, distances = X.copy(), D.copy()
    bm.cross_mst(x, T, metric="euclidean")
    bm.cross_mst(distances, T, **MATRIX)
    assert (x == X).all()
    assert (distances == D).all()
