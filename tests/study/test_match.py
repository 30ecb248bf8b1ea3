from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import balance_magic as bm
import oracle
from balance_magic.stats.regression import propensity_logit
from support import NHANES_COVARIATES, make_study, read_real

COHORT = bm.datasets.simulated("i", 400)


def logit_by_scipy(x, treated):
    design = np.column_stack([np.ones(len(x)), x])
    return design @ optimize.root(lambda b: design.T @ (treated - expit(design @ b)), np.zeros(design.shape[1])).x


def pairs_of(matched):
    treated = matched[matched.treated == 1].reset_index().set_index("pair")["index"]
    controls = matched[matched.treated == 0]
    return treated[controls.pair].to_numpy(), controls.index.to_numpy()


def test_propensity_logit_is_the_maximum_likelihood_fit():
    x, treated = COHORT.iloc[:, 1:].to_numpy(), COHORT.treated.to_numpy(bool)
    collinear = np.column_stack([x * 1e6, x[:, 0] - x[:, 1]])
    np.testing.assert_allclose(propensity_logit(collinear, treated), logit_by_scipy(x, treated), atol=1e-7)


@pytest.mark.parametrize("ratio", [1, 2])
@pytest.mark.parametrize("distance", ["propensity", "rank_mahalanobis", "manhattan"])
def test_matching_is_optimal(distance, ratio):
    x, treated = np.random.default_rng(1).normal(size=(10, 2)), np.arange(10) < 3
    if distance == "propensity":
        logit = logit_by_scipy(x, treated)
        cost = np.subtract.outer(logit, logit) ** 2
    else:
        cost = oracle.distances(x, distance) ** (1 if distance == "manhattan" else 2)
    least = min(cost[np.repeat(range(3), ratio), chosen].sum() for chosen in permutations(range(3, 10), 3 * ratio))
    matched = bm.match(pd.DataFrame(x).assign(treated=treated), "treated", distance=distance, ratio=ratio)
    assert cost[pairs_of(matched)].sum() == pytest.approx(least)
    assert matched.groupby("pair").treated.agg(["sum", "size"]).drop_duplicates().to_numpy().tolist() == [
        [1, 1 + ratio]
    ]


def test_returns_the_users_rows_for_balance_check():
    cohort = COHORT.assign(outcome=np.arange(400) % 7).set_axis([f"p{i % 300}" for i in range(400)])
    untouched = cohort.copy()
    matched = bm.match(cohort, "treated", exclude="outcome")
    pd.testing.assert_frame_equal(matched.drop(columns="pair"), cohort[cohort.x1.isin(matched.x1)])
    pd.testing.assert_frame_equal(cohort, untouched)
    assert cohort.attrs == {}
    report = bm.balance_check(matched, "treated", exclude="outcome")
    assert "pair" not in report.covariates
    assert report.table.smd.abs().max() < bm.balance_check(COHORT, "treated").table.smd.abs().max() / 2


def test_a_caliper_draws_logits_together_and_drops_no_one():
    logit = logit_by_scipy(COHORT.iloc[:, 1:], COHORT.treated.to_numpy())
    beyond = []
    for caliper in (None, 0.2):
        treated, controls = pairs_of(bm.match(COHORT, "treated", distance="mahalanobis", caliper=caliper))
        assert len(treated) == COHORT.treated.sum()
        beyond.append(np.sum(abs(logit[treated] - logit[controls]) > 1.05 * 0.2 * logit.std(ddof=1)))
    assert beyond[1] < beyond[0] / 3
    with pytest.warns(UserWarning, match="beyond the caliper"):
        assert len(bm.match(COHORT, "treated", caliper=0.001)) == 2 * COHORT.treated.sum()


def test_guesses_are_announced():
    with pytest.warns(UserWarning, match="Left out 'id'"):
        matched = bm.match(COHORT.assign(id=range(400)), "treated")
    assert "Left out 'id'" in " ".join(matched.attrs["notes"])


def test_reproduces_the_nhanes_propensity_match():
    matched = bm.match(read_real("nhanes_smoking.csv"), "smoker", NHANES_COVARIATES)
    expected = read_real("nhanes_matched_propensity.csv")
    ours, theirs = (
        frame[NHANES_COVARIATES].sort_values(NHANES_COVARIATES, ignore_index=True) for frame in (matched, expected)
    )
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (COHORT.assign(dose=COHORT.treated * 2), {}, r"separate the groups perfectly.*'dose'"),
        (COHORT.assign(treated=COHORT.x1 + COHORT.x2 > 1), {}, "separate the groups perfectly"),
        (COHORT, {"ratio": 9}, r"Too few controls.*Use ratio=\d or less"),
        (COHORT, {"treated": 0}, r"Too few controls.*treated="),
        (COHORT.assign(pair=1), {}, "already has a column 'pair'"),
        (make_study(30_000).rename(columns={"treat": "treated"}), {}, r"too large.*within strata"),
        (COHORT, {"caliper": -1}, "caliper must be"),
        (COHORT, {"distance": "mahalanobs"}, "Did you mean 'mahalanobis'"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(bm.BalanceError, match=message):
        bm.match(frame, "treated", **options)
