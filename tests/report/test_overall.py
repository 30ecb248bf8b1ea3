"""The headline. benchmarks/overall.py measures its level and power at length; these are the quick versions."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
import designs
from balance_magic.frames.roles import Roles
from balance_magic.report import report as report_module
from balance_magic.report import stages
from balance_magic.report.overall import parts
from balance_magic.report.pipeline import Pipeline
from balance_magic.stats.options import Options
from support import make_study, most_rejections


def words(result):
    return " ".join(repr(result).split())


def pvalues(make, trials, **options):
    frames = (make(np.random.default_rng([1, trial])) for trial in range(trials))
    return np.array(
        [bm.balance_check(f, "t", weights="w" if "w" in f else None, **options).overall.pvalue for f in frames]
    )


@pytest.mark.parametrize(
    ("kind", "n1", "n2"), [("skewed", 20, 20), ("mixed with gaps", 12, 150), ("categorical", 60, 60)]
)
@pytest.mark.slow
def test_level(kind, n1, n2):
    found = pvalues(lambda rng: designs.randomised(kind, n1, n2, rng), 100, n_resamples=499)
    assert (found <= 0.05).sum() <= most_rejections(100)
    assert (found <= 0.5).mean() > 0.15, "a test that never rejects would pass the line above"


@pytest.mark.parametrize(("kind", "shares"), [("ATT", (0.06, 0)), ("ATE", (0.08, 0.005)), ("survey", (0.08, 0))])
def test_a_flag_that_the_weights_omit_and_one_group_nearly_lacks_is_found(kind, shares):
    for seed in range(3):
        report = bm.balance_check(designs.with_flag(kind, shares, np.random.default_rng(seed)), "t", weights="w")
        assert report.overall.parts["adjusted_pvalue"]["means"] <= 0.05
        assert report.overall.parts["finding"]["means"].startswith("Subjects with flag = 1 are")


def test_trimmed_weights_that_leave_a_flag_uneven_never_get_a_calm_headline():
    reports = [bm.balance_check(designs.trimmed(np.random.default_rng(seed)), "t", weights="w") for seed in range(4)]
    passed = [report for report in reports if report.overall.verdict == "no imbalance detected"]
    assert passed
    for report in passed:
        assert "Check first. As weighted, subjects with x1 = 1 are" in words(report)
        assert report.overall.parts["finding"]["means"].startswith("Unclear. ")


def test_weights_that_even_the_groups_out_draw_no_doubt():
    frames = (designs.weighted("ATT", 600, designs.MODERATE, 0, np.random.default_rng(seed)) for seed in range(5))
    assert not any("As weighted" in words(bm.balance_check(frame, "t", weights="w")) for frame in frames)


@pytest.mark.parametrize("as_factor", [False, True])
def test_a_level_that_one_weighted_group_lacks_is_named(as_factor):
    frame = designs.weighted("ATE", 600, designs.MODERATE, 0, np.random.default_rng(0))

    def notes(count, treated):
        flag = (frame.t == treated) & ((frame.t == treated).cumsum() <= count)
        column = flag.map({True: "x", False: "y"}) if as_factor else flag
        return " ".join(bm.balance_check(frame.assign(flag=column), "t", weights="w").notes)

    level = "x" if as_factor else "1"
    assert f"No control has flag = {level}, which 30 of the treated have" in notes(30, True)
    assert f"No treated subject has flag = {level}, which 30 controls have" in notes(30, False)
    assert "has flag" not in notes(3, True)


@pytest.mark.slow
def test_level_under_weights_that_curve():
    make = designs.THIN_OVERLAP["true ATT; the logit has 0.6 (x1² + x2 x3)"]
    reports = (bm.balance_check(make(np.random.default_rng(seed)), "t", weights="w") for seed in range(60))
    assert sum(report.overall.pvalue <= 0.01 for report in reports) <= 2


@pytest.mark.slow
def test_level_under_heavy_weights():
    found = pvalues(lambda rng: designs.weighted("true ATE", 300, 1.5, 0, rng), 80, inference="asymptotic")
    assert (found <= 0.05).sum() <= most_rejections(80, 0.03)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("one mean + 0.33", "means"),
        ("all means + 0.12", "means"),
        ("one SD × 1.3", "spreads"),
        ("all SDs × 1.09", "spreads"),
        ("one correlation of 0.35", "interactions"),
        ("one covariate is gamma(1.5)", "shapes"),
        ("a pocket of 25", "dense graph"),
        ("three-way", "pockets"),
        ("scenario ii, Mahalanobis match", "spreads"),
    ],
)
@pytest.mark.slow
def test_each_kind_of_difference_is_found_by_its_part(name, part):
    frames = (designs.DIFFERENCES[name](np.random.default_rng([2, trial])) for trial in range(8))
    assert sum(bm.balance_check(frame, "t").overall.parts.adjusted_pvalue[part] <= 0.05 for frame in frames) >= 3


@pytest.mark.parametrize("kind", ["ATE", "overlap", "entropy", "full matching", "ten strata"])
def test_weights_are_judged_by_what_their_model_omits(kind):
    right, wrong = (designs.weighted(kind, 1500, 0.4, omitted, np.random.default_rng(3)) for omitted in (0, 0.5))
    right, wrong = (bm.balance_check(frame, "t", weights="w") for frame in (right, wrong))
    assert (right.overall.verdict, right.explain().top) == ("no imbalance detected", None)
    assert (wrong.overall.verdict, wrong.verdict) == ("imbalance detected", "not applicable")
    assert {"x1²", "x2 × x3"} == set(wrong.explain().terms.term[:2])
    assert "x1² " in wrong.explain().advice
    assert "to the model of the weights" in wrong.explain().advice
    assert "with effective sizes of" in words(wrong)


@pytest.mark.parametrize("shift", [0.5, 2, 20])
def test_weights_do_not_excuse_groups_that_lie_apart(shift):
    rng = np.random.default_rng(0)
    frame = designs.randomised("continuous", 150, 300, rng).assign(w=rng.lognormal(0, 0.4, 450))
    frame[0] += shift * 1.2 * frame.t
    assert bm.balance_check(frame, "t", weights="w").overall.parts.adjusted_pvalue["means"] <= 0.05


def test_repeats_count_as_weights(study):
    uses = 1 + (np.arange(160) % 3) * (study.treat == 0)
    repeated = bm.balance_check(study.loc[study.index.repeat(uses)], "treat")
    weighted = bm.balance_check(study.assign(w=uses), "treat", weights="w")
    pd.testing.assert_frame_equal(repeated.overall.parts, weighted.overall.parts)


def test_extreme_weights_and_tiny_effective_sizes_are_in_the_banner(study):
    weights = np.where(np.arange(160) == 100, 40, 1)
    assert "Check first. Extreme weights: one control" in words(
        bm.balance_check(study.assign(w=weights), "treat", weights="w")
    )
    few = bm.balance_check(study[70:].assign(w=1 + study.age / 99), "treat", weights="w")
    assert "Check first. The treated subjects have an effective size of only 10" in words(few)
    assert "Check first" not in words(bm.balance_check(study.assign(w=1 + study.age / 99), "treat", weights="w"))


def test_the_pvalue_is_the_least_adjusted_one_and_the_shares_add_up(study):
    overall = bm.balance_check(study.assign(age=study.age + 12 * study.treat), "treat").overall
    shares = pd.Series({part.name: part.share for part in parts.PARTS})
    assert shares.sum() == pytest.approx(1)
    pd.testing.assert_series_equal(
        overall.parts.adjusted_pvalue, (overall.parts.pvalue / shares).clip(upper=1), check_names=False
    )
    assert overall.pvalue == overall.parts.adjusted_pvalue.min() < 1
    assert list(overall.parts) == ["pvalue", "adjusted_pvalue", "finding"]


@pytest.mark.parametrize("weights", [None, "w"])
def test_order_and_workers_change_nothing(weights):
    rng = np.random.default_rng(0)
    frame = designs.randomised("mixed with gaps", 1100, 1300, rng).assign(w=rng.integers(1, 4, 2400))
    shuffled = frame.sample(frac=1, random_state=1).iloc[:, ::-1]
    first, second = (
        bm.balance_check(f, "t", weights=weights, workers=n).overall for f, n in ((frame, 1), (shuffled, 2))
    )
    pd.testing.assert_series_equal(first.parts.pvalue, second.parts.pvalue)


def test_it_is_computed_on_first_use_and_then_kept(study, monkeypatch):
    calls, real = [], report_module.check_overall
    monkeypatch.setattr(report_module, "check_overall", lambda *a: calls.append(1) or real(*a))
    report = bm.balance_check(study, "treat")
    assert (report.verdict, len(report.to_frame()), report.explain().top, calls) == (
        "no imbalance detected",
        2,
        None,
        [],
    )
    text = words(bm.balance_check(study, "treat", headline="graph"))
    assert ("overall" in text, "Spreads" in text, calls) == (False, False, [])
    assert report.overall is report.overall
    assert pickle.loads(pickle.dumps(report)).overall.pvalue == report.overall.pvalue
    assert calls == [1]
    with pytest.raises(AttributeError):
        report.overall.pvalue = 0


def test_a_large_report_lends_its_search_to_the_overall_check_once(study, monkeypatch):
    expected, built, real = bm.balance_check(study, "treat").overall.parts, [], stages.GraphBuilder
    monkeypatch.setattr("balance_magic.report.pipeline._COSTLY", 100)
    monkeypatch.setattr(stages, "GraphBuilder", lambda *a, **k: built.append(1) or real(*a, **k))
    report = bm.balance_check(study, "treat")
    assert pickle.loads(pickle.dumps(report))._warm is None
    pd.testing.assert_frame_equal(report.overall.parts, expected)
    assert (built, report._warm) == ([1], None)


def test_a_change_recomputes_only_the_parts_that_depend_on_it(study, monkeypatch):
    calls, pipeline = [], Pipeline(study)
    for name in ("family_test", "pocket_test", "dense_test"):
        real = getattr(parts, name)
        monkeypatch.setattr(parts, name, lambda *a, f=real: calls.append(f.__name__) or f(*a))
    pipeline.report(Roles("treat"), Options(), whole=True)
    for change, expected in [({"k": 3}, []), ({"inference": "permutation"}, []), ({"metric": "gower"}, ["dense_test"])]:
        calls.clear()
        pipeline.report(Roles("treat"), Options(**change), whole=True)
        assert calls == expected


def test_the_report_says_why_the_graph_tests_disagree():
    report = bm.balance_check(designs.DIFFERENCES["scenario ii, Mahalanobis match"](np.random.default_rng(0)), "t")
    assert (report.overall.verdict, report.verdict) == ("imbalance detected", "no imbalance detected")
    assert words(report).startswith("Imbalance detected")
    assert re.search("test of 1 nearest neighbour misses the imbalance, .* decides report.verdict", words(report))
    assert "is larger among the treated" in report.overall.parts.finding["spreads"]


@pytest.mark.parametrize(("shift", "is_small"), [(0.06, True), (0.3, False)])
def test_a_huge_sample_with_small_differences_says_so(shift, is_small):
    rng = np.random.default_rng(0)
    treated = np.arange(40_000) % 2
    frame = pd.DataFrame(
        {"t": treated, "a": (rng.normal(size=40_000) + shift * treated).round(1), "b": rng.integers(0, 2, 40_000)}
    )
    text = words(bm.balance_check(frame, "t"))
    assert text.startswith("Imbalance detected")
    assert ("are all small" in text) == is_small


def test_parts_that_cannot_run_are_left_out_by_size_with_a_note():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 170))).assign(t=np.arange(60) % 2)
    report = bm.balance_check(frame, "t", metric="standardized", n_resamples=199)
    assert list(report.overall.parts.index) == ["graph tests", "dense graph", "means", "spreads", "shapes"]
    for notes in (report.notes, report.overall.notes):
        assert (
            sum(
                "one covariate at a time" in n or "leaves out the interactions" in n or "the test of subgroups" in n
                for n in notes
            )
            == 3
        )
    assert "graph tests" not in bm.balance_check(make_study(30), "treat", inference="asymptotic").overall.parts.index


def test_findings_are_in_the_analysts_units():
    frame = make_study(2000)
    frame["age"] = np.where(frame.treat, 45 + (frame.age - 45) / 2, frame.age)
    frame.loc[:300, "region"] = "north"
    report = bm.balance_check(frame, "treat")
    table, findings = report.table, report.overall.parts.finding
    sds = frame.groupby("treat").age.std()
    assert findings["spreads"] == (
        f"The SD of age is smaller among the treated ({sds[1]:.2f}) than among controls ({sds[0]:.2f}), with variance "
        f"ratio {table.variance_ratio['age']:.2f}."
    )
    shares = table.loc["region=north"]
    assert findings["means"] == (
        f"Subjects with region = north are {shares.mean_treated:.1%} of the treated and {shares.mean_control:.1%} of "
        "controls."
    )


@pytest.mark.parametrize("values", [[0, 5e-324, 1], [-1.7e308, 1.7e308, 1.79e308], [1e-310, 2e-310, 3e-310]])
def test_numbers_at_the_ends_of_the_range_are_checked(values, study):
    report = bm.balance_check(study.assign(x=np.resize(values, 160), age=study.age + 30 * study.treat), "treat")
    assert report.overall.verdict == "imbalance detected"
    assert "age" in report.explain().regions.rule[0]


def test_a_flag_that_is_only_ever_zero_or_missing_has_a_finding(study):
    frame = study[["treat", "age"]].assign(flag=np.where(np.arange(160) % 3, 0, np.nan))
    assert (
        "Where flag is missing, mean age is" in bm.balance_check(frame, "treat").overall.parts.finding["interactions"]
    )


@pytest.mark.slow
def test_a_pocket_in_three_of_ten_covariates_is_among_the_regions():
    found = 0
    for seed in range(5):
        x = np.random.default_rng(seed).normal(size=(2000, 10))
        x[:100, [1, 4, 7]] = 0.25 * x[:100, [1, 4, 7]] + [1, -1, 1]
        frame = designs.frame_of(x, np.arange(2000) < 1000)
        regions = bm.balance_check(frame, "t").explain().regions
        for rule, n_treated, n_control in regions.to_numpy():
            inside = frame.query(rule)
            assert (inside.t.sum(), (~inside.t).sum()) == (n_treated, n_control)
            found += all(name in rule for name in ("x2", "x5", "x8")) and (inside.index < 100).sum() > 60
    assert found >= 4


def test_regions_name_levels_and_gaps_and_nothing_when_nothing_rejects():
    frame = make_study(1200)
    assert bm.balance_check(frame, "treat").explain().regions.to_dict("list") == {
        "rule": [],
        "n_treated": [],
        "n_control": [],
    }
    frame.loc[:90, ["income", "region"]] = [np.nan, "south"]
    frame.loc[600:800, "income"] = frame.income.where(frame.region == "south")
    found = bm.balance_check(frame, "treat").explain()
    assert found.regions.rule[0] == "income is missing and region = south"
    assert "Who lacks counterparts" in words(found)


@pytest.mark.parametrize("shift", [0, 15])
def test_advice_is_a_call_that_runs_and_adds_no_main_effect(shift):
    cohort = make_study(300).assign(treat=np.where(np.arange(300) < 60, "a", "b"), code=np.arange(300) % 4)
    cohort.loc[:59, "age"] += shift
    advice = bm.balance_check(cohort, "treat", categorical="code", treated="a").explain().advice
    call = advice[advice.index("bm.weight(") : advice.rindex(")") + 1]
    assert "propensity model" not in advice
    assert "categorical=['code']" in call
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        weighted = eval(call, {"bm": bm, "cohort": cohort})
    assert bm.balance_check(weighted, "treat", categorical="code", treated="a").table.smd.abs().max() < 0.1


@pytest.mark.parametrize(("others", "note"), [({}, "interactions: each"), ({"x": np.arange(900) % 7}, "'a × b': each")])
def test_interactions_that_are_too_wide_are_named_with_the_limit(others, note):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"t": np.arange(900) % 2, "a": rng.integers(0, 25, 900), "b": rng.integers(0, 25, 900), **others}
    )
    notes = bm.balance_check(frame, "t", categorical=["a", "b"]).overall.notes
    assert any(f"{note} has over 400 columns" in each for each in notes)
