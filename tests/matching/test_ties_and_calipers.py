"""Rounding settles nothing, and a caliper is as wide as it says."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import balance_magic as bm
from balance_magic._notes import collecting_warnings, texts
from support import ROOT, read_real, run_python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HARD = {"caliper": 0.2, "drop_treated": True}
CALLS = [
    {},
    {"ratio": 2, "exact": "male"},
    {"caliper": 0.05},
    HARD,
    {**HARD, "ratio": 3},
    {"replace": True, "ratio": 2},
    *({"distance": distance} for distance in ("mahalanobis", "rank_mahalanobis", "standardized", "gower")),
    {"distance": "mahalanobis", "ratio": 2, "exact": "male", "caliper": 0.1},
    {"distance": "gower", **HARD},
    {"distance": "standardized", "ratio": 3, **HARD},
    {"distance": "mahalanobis", "replace": True, "caliper": 0.1},
    {"within": {"visits": 0}, "drop_treated": True, "ratio": 3},
    {"method": "balance"},
    {"method": "balance", "distance": "gower", "keep": 50},
    {"method": "balance", "drop_treated": True, "ratio": 3, "tolerance": 0.05},
]


def tied_cohort(n=500):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"age": rng.integers(40, 60, n), "male": rng.integers(0, 2, n)})
    frame = frame.assign(bmi=rng.normal(27, 2, n).round(), visits=rng.integers(0, 3, n))
    return frame.assign(t=rng.logistic(size=n) < 0.08 * (frame.age - 50) - 1.3)


def digests():
    return [hash(tuple(bm.match(tied_cohort(), "t", **options)["pair"].items())) for options in CALLS]


@pytest.mark.parametrize("options", CALLS, ids=str)
def test_units_change_no_set(options):
    frame = tied_cohort()
    other = frame.assign(age=frame.age * 365.25, bmi=frame.bmi * 0.703 + 3)
    assert bm.match(other, "t", **options)["pair"].equals(bm.match(frame, "t", **options)["pair"])


@pytest.mark.parametrize("distance", ["euclidean", "manhattan"])
def test_a_common_unit_changes_no_set(distance):
    frame = tied_cohort()
    other = (frame.drop(columns="t") * 0.703).assign(t=frame.t)
    assert bm.match(other, "t", distance=distance)["pair"].equals(bm.match(frame, "t", distance=distance)["pair"])


@pytest.mark.slow
def test_another_processors_arithmetic_changes_no_set():
    """OpenBLAS then uses its oldest kernels, which add in another order. Other libraries ignore the setting."""
    paths = [str(ROOT / "tests"), str(ROOT / "tests" / "matching")]
    code = f"import sys; sys.path += {paths}; from test_ties_and_calipers import digests; print(digests())"
    assert run_python(code, OPENBLAS_CORETYPE="Nehalem") == str(digests())


def long_tailed(n=2000):
    """Many logits lie below -10, and nothing separates the groups."""
    rng = np.random.default_rng(0)
    income = rng.lognormal(0, 0.8, n)
    return pd.DataFrame({"income": income, "age": rng.normal(size=n), "t": rng.logistic(size=n) < 3 - 6 * income})


def test_a_caliper_counts_extreme_logits_that_do_not_separate():
    frame = long_tailed()
    score = bm.propensity_score(frame, "t")
    assert (logit(score) < -10).mean() > 0.1
    expected = bm.match(frame.assign(s=logit(score)), "t", score="s", **HARD).index  # a plain SD, as for any score
    assert bm.match(frame, "t", **HARD).index.equals(expected)
    assert bm.match(frame.assign(s=score), "t", score="s", **HARD).index.equals(expected)


def test_a_caliper_leaves_out_subjects_whom_a_level_separates():
    frame = long_tailed().assign(site=lambda frame: np.where(~frame.t & (frame.index % 5 == 0), "far", "near"))
    score = bm.propensity_score(frame, "t")
    width = 0.2 * logit(score)[frame.site == "near"].std() / logit(score).std()
    assert width < 0.18
    expected = bm.match(frame.assign(s=logit(score)), "t", score="s", caliper=width, drop_treated=True).index
    assert bm.match(frame, "t", **HARD).index.equals(expected)
    assert bm.match(frame.assign(s=score), "t", score="s", **HARD).index.equals(expected)


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({"caliper": 0.001}, "The caliper changed nothing: it is soft, so every treated subject is kept"),
        ({"caliper": 0.001, "replace": True}, "The caliper changed nothing: it is soft, so every"),
        ({"caliper": 9, "distance": "gower"}, "The caliper changed nothing: it is soft, and without it no control"),
        ({"caliper": 0.001, "distance": "gower"}, None),
    ],
)
def test_a_soft_caliper_says_first_if_it_changed_nothing(options, start):
    frame = bm.datasets.simulated("i", 200).assign(id=range(200))
    with collecting_warnings() as notes:
        matched = bm.match(frame, "treated", **options)
    assert matched.equals(bm.match(frame, "treated", **{**options, "caliper": None})) == (start is not None)
    first = texts(notes)[0]
    assert first.startswith(start) if start else "changed nothing" not in first
    assert "drop_treated=True makes it hard" in first


def test_units_do_not_choose_among_the_largest_matches_within_a_tolerance():
    frame = read_real("lalonde.csv").drop(columns=["id", "re78"])
    other = frame.assign(age=frame.age * 365.25, re74=frame.re74 * 0.917, re75=frame.re75 * 0.917)
    first, second = (bm.match(each, "treat", method="balance", drop_treated=True, ratio=2) for each in (frame, other))
    assert first.pair.equals(second.pair)
