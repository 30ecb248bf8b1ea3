import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import logit

import balance_magic as bm
from balance_magic.matching.closest import assignment, nearest, ties

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cohort(n=240, share=0.25, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"age": rng.integers(30, 70, n), "bmi": rng.normal(27, 4, n).round(1), "male": np.arange(n) % 2}
    )
    frame["seen"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 400, n), "D")
    leaning = rng.logistic(size=n) + frame.age / 15
    return frame.assign(t=(leaning > leaning.quantile(1 - share)).astype(int))


def pairs_of(matched):
    treated, controls = (matched[matched.t == group] for group in (1, 0))
    return treated.index[controls.pair].to_numpy(), controls.index.to_numpy()


def squared_gaps(frame):
    score = logit(bm.propensity_score(frame, "t").to_numpy())
    return np.subtract.outer(score, score) ** 2


@pytest.mark.parametrize("ratio", [1, 3])
def test_replacement_keeps_all_of_a_larger_treated_group(ratio):
    frame = cohort(share=0.7)
    with pytest.raises(bm.BalanceError, match=r"Too few controls.*replace=True.*bm\.weight"):
        bm.match(frame, "t", ratio=ratio)
    matched, cost = bm.match(frame, "t", ratio=ratio, replace=True), squared_gaps(frame)
    assert matched.groupby("pair").cohort_row_id.nunique().tolist() == [1 + ratio] * frame.t.sum()
    pd.testing.assert_frame_equal(matched[frame.columns], frame.iloc[matched.cohort_row_id])
    best = np.sort(cost[frame.t == 1][:, frame.t == 0])[:, :ratio]
    assert cost[pairs_of(matched)].sum() == pytest.approx(best.sum())


@pytest.mark.parametrize(("columns", "ratio"), [(["age", "bmi"], 1), (["male"], 12), (["male"], 6)])
def test_a_check_after_replacement_needs_no_arguments_even_from_a_file(columns, ratio):
    """With one flag, different people are copies of each other, and a few of them serve every set."""
    frame = cohort(120, {1: 0.7, 12: 0.2, 6: 0.1}[ratio])[[*columns, "t"]].assign(male=lambda f: f.index % 3 == 0)
    matched = bm.match(frame, "t", replace=True, ratio=ratio)
    uses = frame.assign(w=matched.index.value_counts()).dropna()
    expected = bm.balance_check(uses, "t", weights="w")
    for design in (matched, *(pd.read_csv(io.StringIO(matched.to_csv(index=index))) for index in (False, True))):
        report = bm.balance_check(design, "t")
        assert report.covariates == expected.covariates
        pd.testing.assert_frame_equal(report.table, expected.table)
        assert report.verdict == expected.verdict


@pytest.mark.parametrize("exact", [(), "male"])
@pytest.mark.parametrize("caliper", [None, 0.3])
def test_limits_keep_the_most_pairs_and_then_the_closest(exact, caliper):
    frame = cohort()
    cost, days = squared_gaps(frame), (frame.seen - frame.seen.min()).dt.days
    allowed = (abs(np.subtract.outer(*[frame.age.to_numpy()] * 2)) <= 2) & (
        abs(np.subtract.outer(*[days.to_numpy()] * 2)) <= 60
    )
    if exact:
        allowed &= np.equal.outer(*[frame.male.to_numpy()] * 2)
    if caliper:
        allowed &= np.sqrt(cost) <= caliper * logit(bm.propensity_score(frame, "t")).std()
    dense = np.where(allowed, cost, 1e4)[frame.t == 1][:, frame.t == 0]
    best = dense[linear_sum_assignment(dense)]
    options = {"within": {"age": 2, "seen": "60D"}, "exact": exact, "caliper": caliper, "drop_treated": True}
    with pytest.warns(UserWarning, match=f"Left out {(best == 1e4).sum()} of 60 treated"):
        pairs = pairs_of(bm.match(frame, "t", **options))
    assert allowed[pairs].all()
    assert cost[pairs].sum() == pytest.approx(best[best < 1e4].sum())


def test_a_limit_on_dates_is_days_or_any_span():
    frame = cohort()
    expected = bm.match(frame, "t", within={"seen": 14}, drop_treated=True)
    assert expected.groupby("pair").seen.agg(np.ptp).max() == pd.Timedelta(days=14)
    for span in ("14D", "336h", dt.timedelta(weeks=2), np.timedelta64(14, "D"), pd.Timedelta(days=14)):
        assert bm.match(frame, "t", within={"seen": span}, drop_treated=True).equals(expected)
    as_text = frame.assign(seen=frame.seen.dt.strftime("%Y-%m-%d"))
    assert bm.match(as_text, "t", within={"seen": "14D"}, drop_treated=True).pair.equals(expected.pair)


def test_a_limit_includes_its_end_and_keeps_gaps_together():
    frame = pd.DataFrame({"t": [1, 1, 0, 0, 0], "x": [0.1, None, 0.31, 0.1 + 0.2, None], "s": [2, 2, 2, 5, 7]})
    with pytest.warns(UserWarning, match="'x' is missing for 2 subjects; within= keeps them together"):
        assert bm.match(frame, "t", score="s", within={"x": 0.2}).pair.to_dict() == {0: 0, 1: 1, 3: 0, 4: 1}


def test_a_missing_code_in_a_limited_column_is_reported():
    frame = pd.DataFrame({"t": [1, 1, 0, 0], "x": [1, -9, 1, -9], "s": [2, 3, 4, 5]})
    with pytest.warns(UserWarning, match="Read -9 in 'x' as missing: 2 rows"):
        bm.match(frame, "t", score="s", within={"x": 1}, missing_codes=[-9])


def test_a_search_for_whom_to_keep_is_admitted():
    with pytest.warns(UserWarning, match="a search chose whom to keep. The number of sets is the largest possible"):
        bm.match(cohort(), "t", within={"age": 9}, ratio=4, drop_treated=True)


def test_ties_that_could_not_be_settled_are_admitted(monkeypatch):
    monkeypatch.setattr(ties, "_MOST_PASSES", 0)
    with pytest.warns(UserWarning, match="ties among them could not be settled"):
        bm.match(cohort(), "t", within={"age": 9})


def test_a_doubt_about_the_metric_is_passed_on():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 12))).assign(t=np.arange(20) % 2)
    with pytest.warns(UserWarning, match="Mahalanobis distances are nearly equal"):
        bm.match(frame, "t", distance="mahalanobis", replace=True)


def test_many_small_strata_are_each_matched_best():
    frame = cohort(4200).assign(site=np.arange(4200) // 30)[["age", "bmi", "site", "t"]]
    matched = bm.match(frame, "t", exclude="site", exact="site", distance="euclidean", drop_treated=True)
    x, least = frame[["age", "bmi"]].to_numpy(), 0
    for _, site in frame.groupby("site"):
        cost = ((x[site.index[site.t == 1], None] - x[site.index[site.t == 0]]) ** 2).sum(axis=2)
        least += cost[linear_sum_assignment(cost)].sum()
    treated, controls = pairs_of(matched)
    assert (frame.site[treated].to_numpy() == frame.site[controls].to_numpy()).all()
    assert ((x[treated] - x[controls]) ** 2).sum() == pytest.approx(least)


def test_too_many_pairs_are_refused(monkeypatch):
    frame = cohort()
    count = int((abs(np.subtract.outer(*(frame.age[frame.t == g].to_numpy() for g in (1, 0)))) <= 9).sum())
    monkeypatch.setattr(assignment, "MAX_ALLOWED_PAIRS", count - 1)
    monkeypatch.setattr(nearest, "MAX_SCANNED_PAIRS", count - 1)
    for options in ({}, {"drop_treated": True}, {"replace": True}):
        with pytest.raises(bm.BalanceError, match=f"too large.* {count:,} pairs.*limit is {count - 1:,}"):
            bm.match(frame, "t", within={"age": 9}, **options)
    assert bm.match(frame, "t", within={"age": 9, "male": 0}).t.sum() == 60


TINY = pd.DataFrame({"t": [1, 1, 1, 0, 0, 0, 0], "age": [30, 31, 60, 30, 45, 46, 62]}, index=list("abcdefg"))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (TINY, {"within": {"age": 1}}, r"1 treated subject \(index 'c'\) has no control .*'age': 1.*drop_treated"),
        (TINY, {"within": {"age": 1}, "replace": True}, r"1 treated subject \(index 'c'\) has no control"),
        (TINY, {"within": {"age": 2}}, r"2 treated subjects \(index 'a', 'b'\) need 2, but only 1 .*replace=True"),
        (TINY, {"within": {"age": 50}, "ratio": 2}, "needs 6, but there are 4. Use ratio=1 or less"),
        (TINY, {"within": {"age": 2}, "ratio": 2, "drop_treated": True}, "No set can be formed with within="),
        (TINY.assign(site=list("xxyxxxx")), {"exact": "site", "replace": True}, "where 'site' is 'y'.*needs 1"),
        (TINY, {"within": 5}, "within must be a dict"),
        (TINY, {"within": {"ages": 5}}, "given as within.*Did you mean 'age'"),
        (TINY, {"within": {"t": 1}}, "Take it out of within="),
        *((TINY, {"within": {"age": bad}}, "must be a number of 0 or more") for bad in (-1, np.nan, "5D", True, None)),
        (cohort(), {"within": {"seen": "30"}}, "a number of days, or a span"),
        (cohort(), {"within": {"seen": pd.DateOffset(months=1)}}, "a number of days, or a span"),
        (TINY.assign(site=list("xxyxxxy")), {"within": {"site": 1}}, "holds labels.*exact="),
        (TINY.assign(x=np.nan), {"within": {"x": 1}}, "'x' is empty"),
        (TINY, {"within": {"age": 5}, "method": "balance"}, "cannot keep the limits"),
        (TINY, {"replace": True, "method": "balance"}, "uses each control once"),
        (TINY, {"replace": "yes"}, "replace must be True or False"),
        (TINY.assign(cohort_row_id=0), {"replace": True}, "already has a column 'cohort_row_id'"),
    ],
)
def test_refusals_name_the_cause(frame, options, message):
    with pytest.raises(bm.BalanceError, match=message):
        bm.match(frame, "t", **options)
