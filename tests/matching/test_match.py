import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import balance_magic as bm
import oracle
from balance_magic._notes import collecting_warnings
from balance_magic.stats.regression import propensity_logit
from support import NHANES_COVARIATES, make_study, read_real

COHORT = bm.datasets.simulated("i", 400)
LARGE = make_study(30_000).rename(columns={"treat": "treated"})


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


def test_a_hard_caliper_leaves_out_the_fewest_and_says_who():
    logit = logit_by_scipy(COHORT.iloc[:, 1:], COHORT.treated.to_numpy())
    width = 0.02 * logit.std(ddof=1)
    gaps = abs(np.subtract.outer(logit[COHORT.treated == 1], logit[COHORT.treated == 0]))
    best = gaps[optimize.linear_sum_assignment(np.where(gaps <= width, gaps**2, 100))]
    with pytest.warns(UserWarning, match=f"Left out {(best > width).sum()} of .*estimand has changed") as caught:
        treated, controls = pairs_of(bm.match(COHORT, "treated", caliper=0.02, drop_treated=True))
    assert np.sort(abs(logit[treated] - logit[controls])) == pytest.approx(np.sort(best[best <= width]), abs=1e-6)
    lost = COHORT.index[COHORT.treated == 1].difference(treated)
    assert f"(index {', '.join(map(str, lost[:5]))} and {len(lost) - 5} more)" in str(caught[0].message)


def test_options_that_do_nothing_are_noted():
    with pytest.warns(UserWarning, match="no caliper"):
        assert bm.match(COHORT, "treated", drop_treated=True).equals(bm.match(COHORT, "treated"))
    with pytest.warns(UserWarning, match="score= was not used"):
        bm.match(COHORT, "treated", score="x1", distance="gower")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"distance": "mahalanobis"}, {"method": "balance"}])
@pytest.mark.parametrize("ratio", [1, 2])
def test_sets_agree_on_exact_columns(options, ratio):
    cohort = COHORT.assign(site=np.resize(["a", "b", None], 400), sex=np.arange(400) % 2)
    options = {"exact": ["site", "sex"], "exclude": "site", "ratio": ratio, **options}
    matched = bm.match(cohort, "treated", **options)
    assert (matched.groupby("pair")[["site", "sex"]].nunique(dropna=False) == 1).all(axis=None)
    assert matched[matched.treated == 1].pair.tolist() == list(range(COHORT.treated.sum()))
    assert "'site' is missing for 133 subjects; exact=" in " ".join(matched.attrs["notes"])

    cohort.loc[cohort.index[cohort.treated == 1][:3], "site"] = "c"
    matched = bm.match(cohort, "treated", drop_treated=True, **options)
    assert (matched.groupby("pair")[["site", "sex"]].nunique(dropna=False) == 1).all(axis=None)
    assert matched.groupby("pair").size().tolist() == [1 + ratio] * (COHORT.treated.sum() - 3)


def test_the_fitted_score_is_available_and_gives_the_same_match():
    cohort = COHORT.set_axis(COHORT.index[::-1])
    score = bm.propensity_score(cohort, "treated")
    assert score.index.equals(cohort.index)
    np.testing.assert_allclose(score, expit(logit_by_scipy(cohort.iloc[:, 1:], cohort.treated.to_numpy())), atol=1e-7)
    for options in ({}, {"distance": "mahalanobis", "caliper": 0.5}, {"method": "balance"}):
        own = bm.match(cohort.assign(ps=score), "treated", score="ps", **options)
        assert own.drop(columns="ps").equals(bm.match(cohort, "treated", **options))
    with pytest.warns(UserWarning, match="1 row without a treatment"):
        score = bm.propensity_score(COHORT.assign(treated=COHORT.treated.where(COHORT.index != 3)), "treated")
    assert score.index[score.isna()].tolist() == [3]


@pytest.mark.parametrize("unit", [1, 40, 1e200])
def test_any_other_score_is_taken_as_it_is(unit):
    frame = COHORT[["treated"]].assign(risk=COHORT.x1 * unit)
    gaps = abs(np.subtract.outer(*(COHORT.x1[COHORT.treated == group].to_numpy() for group in (1, 0))))
    width = 0.01 * COHORT.x1.std()
    best = gaps[optimize.linear_sum_assignment(np.where(gaps <= width, gaps**2, 100))]
    with pytest.warns(UserWarning, match="Left out"):
        treated, controls = pairs_of(bm.match(frame, "treated", score="risk", caliper=0.01, drop_treated=True))
    x = COHORT.x1.to_numpy()
    assert np.sort(abs(x[treated] - x[controls])) == pytest.approx(np.sort(best[best <= width]))


def test_scores_of_zero_and_one_keep_their_place():
    frame = pd.DataFrame({"treated": [1, 1, 0, 0, 0], "ps": [1, 0, 0.5, 0.1, 1]})
    with pytest.warns(UserWarning, match="0 or 1 for 3 subjects"):
        assert bm.match(frame, "treated", score="ps").pair.to_dict() == {0: 0, 1: 1, 3: 1, 4: 0}


def test_a_large_tied_cohort_is_matched():
    cohort = LARGE[5000:]
    matched = bm.match(cohort, "treated", ["female", "region"])
    assert len(matched) == 20_000
    assert (matched.groupby("pair")[["female", "region"]].nunique() == 1).all(axis=None)


def test_attrs_are_plain_and_record_who_is_treated():
    matched = bm.match(COHORT.assign(treated=2 - COHORT.treated), "treated", treated=1)
    assert matched.attrs["treated"] == {"treated": "1"}
    assert json.loads(json.dumps(matched.attrs)) == pd.concat([matched[:9], matched[9:]]).attrs


def test_guesses_are_announced():
    with pytest.warns(UserWarning, match="Left out 'id'"):
        matched = bm.match(COHORT.assign(id=range(400)), "treated")
    assert "Left out 'id'" in " ".join(matched.attrs["notes"])


@pytest.mark.filterwarnings("error")
def test_warnings_can_be_collected_without_a_filter():
    with collecting_warnings() as notes:
        bm.match(COHORT.assign(id=range(400)), "treated")
    assert [note.text[:13] for note in notes] == ["Left out 'id'"]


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
        (COHORT.assign(treated=COHORT.x1 + COHORT.x2 > 1), {}, "combination of 'x[12]', 'x[12]' tells"),
        (COHORT, {"ratio": 9}, r"Too few controls.*Use ratio=\d or less"),
        (COHORT, {"treated": 0}, r"Too few controls.*treated="),
        (COHORT.assign(pair=1), {}, "already has a column 'pair'"),
        (LARGE, {"distance": "gower"}, r"too large.*within strata"),
        (LARGE, {"distance": "gower", "method": "balance"}, r"too large.*within strata"),
        (COHORT, {"method": "balanced"}, "Did you mean 'balance'"),
        (COHORT, {"drop_treated": "yes"}, "drop_treated must be True or False"),
        (COHORT, {"method": "balance", "drop_treated": True, "caliper": 0.2}, "Leave out caliper="),
        (COHORT, {"drop_treated": True, "caliper": 1e-12}, "No set can be formed within caliper=1e-12"),
        (COHORT, {"drop_treated": True, "ratio": 900}, "cannot fill one set"),
        (COHORT, {"exact": "treated"}, "Take it out of exact="),
        (COHORT, {"exact": "x7"}, "given as exact"),
        (COHORT, {"exact": "x1"}, "No set can agree on 'x1'"),
        (COHORT.assign(far=COHORT.iloc[:, 1:].sum(axis=1) > 4), {"exact": "far", "ratio": 3}, "where 'far' is 'True'"),
        (COHORT, {"score": "treated"}, "Take it out of score="),
        (COHORT, {"score": "x1", "exclude": "x9"}, "given as exclude"),
        (COHORT.assign(ps=["a", "b"] * 200), {"score": "ps"}, "must be numbers"),
        (COHORT.assign(ps=COHORT.x1.where(COHORT.index > 2)), {"score": "ps"}, "missing for 3 subjects"),
        (COHORT, {"caliper": -1}, "caliper must be"),
        (COHORT, {"distance": "mahalanobs"}, "Did you mean 'mahalanobis'"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(bm.BalanceError, match=message):
        bm.match(frame, "treated", **options)


def test_a_changed_estimand_is_told_before_a_saved_index():
    saved = COHORT.reset_index(names="Unnamed: 0")
    with pytest.warns(UserWarning, match=r"^Left out \d+ of \d+ treated.*estimand has changed.*a saved index\.$"):
        matched = bm.match(saved, "treated", caliper=0.01, drop_treated=True)
    assert {type(note) for note in matched.attrs["notes"]} == {str}
