"""Arms, doses and subgroups in one report."""

import json
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import balance_magic as bm
from balance_magic.report.contrasts import floors, survey
from balance_magic.stats.dose import spread_scores, trend_scores
from support import REFERENCE

FRAME = pd.read_csv(REFERENCE / "designs.csv").join(pd.read_csv(REFERENCE / "designs_weights.csv"))
COBALT = json.loads((REFERENCE / "designs.json").read_text())
NAMES = ["age", "income", "male", "region"]


def check(treatment, frame=FRAME, **options):
    return bm.balance_check(frame, treatment, NAMES, **options)


def noise(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"x": rng.normal(size=n), "y": rng.normal(size=n)}), rng


@pytest.fixture(scope="module")
def arms():
    return check("arm")


@pytest.fixture(scope="module")
def sites():
    return check("treat", by="site")


@pytest.mark.parametrize("before", [None, FRAME])
def test_the_tables_are_cobalts(before):
    table = check("arm", weights="arm_propensity_ate", before=before).table
    assert table["smd"].abs().to_dict() == pytest.approx(COBALT["arms_largest_smd_weighted"], abs=1e-9)
    dose = check("dose", weights="dose_propensity_ate", before=before).table
    assert dose["correlation"].to_dict() == pytest.approx(COBALT["dose_correlation_weighted"], abs=2e-4)
    if before is not None:
        assert table["smd_before"].abs().to_dict() == pytest.approx(COBALT["arms_largest_smd"], abs=1e-9)
        assert dose["correlation_before"].to_dict() == pytest.approx(COBALT["dose_correlation"], abs=2e-4)
    moved = (np.average(FRAME["age"], weights=FRAME["dose_propensity_ate"]) - FRAME["age"].mean()) / FRAME["age"].std()
    assert dose["shift"]["age"] == pytest.approx(moved)


def test_survey_weights_of_a_dose_keep_one_scale():
    table = check("dose", sampling_weights="income", before=FRAME, headline="graph").table
    covariance = np.cov(FRAME["age"], FRAME["dose"], aweights=FRAME["income"])
    expected = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert table.loc["age", ["correlation", "correlation_before"]].tolist() == pytest.approx([expected] * 2)


@pytest.mark.slow
def test_each_contrast_is_the_check_of_its_own_rows(arms, sites):
    assert list(arms.contrasts) == ["A vs B", "A vs C", "B vs C"]
    assert list(sites.contrasts) == ["s1", "s2", "s3"]
    alone = {
        arms: [check("arm", FRAME[FRAME["arm"].isin(pair)], treated=pair[0]) for pair in map(list, ["AB", "AC", "BC"])],
        sites: [check("treat", rows) for _, rows in FRAME.groupby("site")],
    }
    for report, expected in alone.items():
        contrasts = list(report.contrasts.values())
        for contrast, own in zip(contrasts, expected, strict=True):
            assert (contrast.overall.pvalue, contrast["crossmst"]) == (own.overall.pvalue, own["crossmst"])
        assert report.overall.pvalue == pytest.approx(3 * min(own.overall.pvalue for own in expected))
        assert report.pvalue == pytest.approx(3 * min(own.pvalue for own in expected))
        smds = pd.DataFrame({key: each.table["smd"] for key, each in zip(report.contrasts, contrasts, strict=True)})
        assert report.table["contrast"].tolist() == smds.abs().idxmax(axis=1).tolist()
        assert report.table["smd"].abs().tolist() == smds.abs().max(axis=1).tolist()
        assert report.table["smd_min"].tolist() == smds.min(axis=1).tolist()
    for site, smds in COBALT["site_smd"].items():
        assert sites.contrasts[site].table["smd"].to_dict() == pytest.approx(smds, abs=3e-3)


def test_single_tests_show_the_worst_and_say_so(arms):
    worst = arms.contrasts["B vs C"]
    assert arms["crossnn"] == worst["crossnn"]
    pd.testing.assert_frame_equal(arms.explain().terms, worst.explain().terms)
    for shown in (arms.explain(), arms.sweep([1, 2])):
        assert "B vs C, the worst of 3 contrasts" in " ".join(str(shown).split())
    assert "worst of" not in str(worst.explain())
    assert pickle.loads(pickle.dumps(arms)).contrasts["A vs C"].pvalue == arms.contrasts["A vs C"].pvalue


def test_one_arm_against_each_other():
    report = check("arm", treated="C", smd_denominator="treated", headline="graph")
    assert list(report.contrasts) == ["C vs A", "C vs B"]
    age = FRAME.groupby("arm")["age"]
    assert report.table["smd"]["age"] == pytest.approx((age.mean()["C"] - age.mean()["B"]) / age.std()["C"])
    assert report.overall.pvalue == check("arm", treated="C").overall.pvalue
    with pytest.raises(bm.BalanceError, match="which of the arms"):
        check("arm", smd_denominator="control")


def test_arms_subgroups_and_imputations_nest():
    rows = FRAME[FRAME["site"] != "s3"]
    stack = pd.concat([rows.assign(copy=i, age=rows["age"] + i * rows["male"]) for i in (1, 2)], ignore_index=True)
    report = check("arm", stack, by="site", imputation="copy", treated="A", headline="graph")
    assert list(report.contrasts) == ["s1: A vs B", "s1: A vs C", "s2: A vs B", "s2: A vs C"]
    own = check("arm", stack[(stack["site"] == "s2") & (stack["arm"] != "B")], imputation="copy", treated="A")
    assert report.contrasts["s2: A vs C"].pvalue == own.pvalue
    assert report.contrasts["s2: A vs C"].overall.pvalue == own.overall.pvalue


def test_a_dose_within_subgroups():
    report, own = check("dose", by="site"), check("dose", FRAME[FRAME["site"] == "s2"])
    assert report.contrasts["s2"].overall.pvalue == own.overall.pvalue
    pd.testing.assert_frame_equal(report.contrasts["s2"].table, own.table)
    pearson = FRAME.groupby("site")[["age", "dose"]].corr()["dose"][:, "age"]
    assert report.table.loc["age", ["correlation", "contrast"]].tolist() == [
        pytest.approx(pearson.max()),
        pearson.idxmax(),
    ]


def test_roles_are_read_once_and_small_subgroups_are_named():
    frame, _ = noise(128)
    frame = frame.assign(t=np.arange(128) % 2, site=np.repeat([10, 20, 30], [60, 60, 8]), code="a")
    frame.loc[:59, "code"] = ["1", "2", "3"] * 20  # numbers, if this site were read alone
    frame.loc[60:, "code"] = ["a", "b", "c", "d"] * 17
    report = bm.balance_check(frame, "t", by="site", categorical="code", headline="graph")
    assert list(report.contrasts) == [10, 20]
    assert "code=1" in report.contrasts[10].table.index
    assert report.pvalue == min(1, 2 * min(each.pvalue for each in report.contrasts.values()))
    assert any("left out of the p-value" in note and "site = 30" in note for note in report.notes)
    with pytest.raises(KeyError, match="not tested"):
        report.contrasts[30]
    with pytest.raises(bm.BalanceError, match="No contrast can be tested"):
        bm.balance_check(frame.assign(site=np.arange(128) // 4), "t", ["x"], by="site")


def test_a_lagged_covariate_is_left_out_at_the_first_visit_alone():
    people, rng = noise(120)
    first = people.assign(id=range(120), visit=1, t=rng.permutation(120) % 2, last=np.nan)
    second = first.assign(visit=2, last=first["t"], t=np.where(rng.random(120) < 0.85, first["t"], 1 - first["t"]))
    report = bm.balance_check(pd.concat([first, second]), "t", by="visit", subject="id")
    assert report.covariates == report.contrasts[2].covariates == ["x", "y", "last"]
    assert report.contrasts[1].covariates == ["x", "y"]
    assert "In visit = 1: Left out 'last': it is empty." in report.notes
    assert not any("is missing" in note for note in report.notes)
    assert report.overall.verdict == "imbalance detected"
    assert report.table["contrast"]["last"] == 2


@pytest.mark.parametrize("headline", ["overall", "graph"])
def test_the_floor_does_not_stop_a_contrast_from_rejecting(monkeypatch, headline):
    """The first site has a shift that only resampled tests see. The other 599 count for their number alone."""
    frame, _ = noise(80)
    frame = frame.assign(t=np.arange(80) % 2, site=0)[["x", "t", "site"]]
    frame["x"] += 2.5 * frame["t"]
    others = pd.DataFrame({"x": 1.0, "t": 0, "site": range(1, 600)})

    def pvalue():
        report = bm.balance_check(pd.concat([frame, others], ignore_index=True), "t", by="site", headline=headline)
        return 600 * (report.overall if headline == "overall" else report).pvalue

    assert pvalue() <= 0.05
    monkeypatch.setattr(floors, "_needed", lambda *_: 0)
    assert pvalue() > 0.05


def test_only_the_worst_contrast_stays_in_memory(monkeypatch):
    frame, _ = noise(1200)
    graphs, alive, run = [], [], survey.run_tests

    def watched(*arguments):
        alive.append(sum(graph() is not None for graph in graphs))
        tested = run(*arguments)
        graphs.append(weakref.ref(tested.analyses.shown.graphs["crossnn"]))
        return tested

    monkeypatch.setattr(survey, "run_tests", watched)
    bm.balance_check(frame.assign(t=np.arange(1200) % 2, site=np.arange(1200) // 200), "t", by="site")
    assert alive == [0, 1, 1, 1, 1, 1]


def test_too_many_contrasts_are_refused():
    frame, _ = noise(1320)
    with pytest.raises(bm.BalanceError, match="1,320 contrasts; the limit is 1,000"):
        bm.balance_check(
            frame.assign(t=np.arange(1320) % 12, s=np.arange(1320) // 66), "t", by="s", treatment_kind="groups"
        )


def test_tied_doses_share_their_mean_normal_score():
    dose, weights = np.array([0, 0, 0, 0, 0, 0, 2, 2, 2, 9.0]), np.arange(1.0, 11)
    bounds = stats.norm.ppf([0, 0.6, 0.9, 1])
    expected = np.repeat(stats.truncnorm.mean(bounds[:-1], bounds[1:]), [6, 3, 1])
    trend = trend_scores(dose, weights)
    np.testing.assert_allclose(trend, expected - np.average(expected, weights=weights))
    spread = spread_scores(trend, weights)
    np.testing.assert_allclose([weights @ spread, weights @ (spread * trend)], 0, atol=1e-12)
    assert spread_scores(trend_scores(np.minimum(dose, 1), weights), weights) is None


def test_a_dose_is_tested_by_its_ranks():
    assert check("dose", FRAME.assign(dose=np.exp(FRAME["dose"]))).overall.pvalue == check("dose").overall.pvalue


@pytest.mark.parametrize(
    ("dose", "finding"),
    [
        (lambda x, e: np.exp(e - 0.4 * x), "Higher doses go with lower x"),
        (lambda x, e: np.maximum(e + 0.5 * x - 1, 0), "Higher doses go with higher x"),
        (lambda x, e: e * np.exp(0.4 * x), "More extreme doses go with higher x"),
    ],
)
def test_what_a_dose_depends_on_is_found_and_named(dose, finding):
    frame, rng = noise(400)
    report = bm.balance_check(frame.assign(t=dose(frame["x"], rng.normal(size=400))), "t")
    assert report.overall.parts["adjusted_pvalue"]["means"] < 0.01
    assert report.overall.parts["finding"]["means"].startswith(finding)
    assert report.explain().top == "x"


@pytest.mark.parametrize(
    ("treatment", "options", "size"),
    [("arm", {}, "smd"), ("dose", {}, "correlation"), ("treat", {"by": "site"}, "smd")],
)
def test_designs_are_compared_by_their_worst_contrast(treatment, options, size):
    cohort = FRAME[[treatment, *NAMES, *options.values()]]
    designs = {"as it is": cohort, "weighted": bm.weight(cohort, treatment, method="entropy", **options)}
    comparison = bm.compare(designs, treatment, before=cohort, **options)
    old, new = (row for _, row in comparison.table.iterrows())
    assert old[f"max_{size}"] == comparison.reports["as it is"].table[size].abs().max()
    assert new[f"max_{size}"] < 1e-4
    assert new["joint_distance"] < old["joint_distance"]
    if treatment == "arm":
        pairs = [cohort[cohort["arm"] != arm] for arm in "ABC"]
        assert not {"n_treated", "link_excess"} & set(comparison.table)
        assert old["n"] == 600
        assert old["joint_distance"] == pytest.approx(
            max(bm.compare({"": pair}, "arm").table["joint_distance"].iloc[0] for pair in pairs), rel=0.05
        )
