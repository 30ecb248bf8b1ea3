"""A finding names the simplest difference that explains it, and quotes the figure that really differs."""

import re
from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import balance_magic as bm
from balance_magic.frames.sample import GroupNames
from balance_magic.report.display import facts_of
from balance_magic.report.overall import figures
from balance_magic.report.overall.effects import Effects
from support import make_study, read_real

N = 1200


def skewed(rng):
    return rng.gamma(1, size=(N, 1)) + rng.gamma(1, size=(N, 2))


def with_gaps(rng):
    return np.where(rng.random((N, 2)) < 0.15, np.nan, skewed(rng))


def with_flag(rng):
    flag = rng.random(N) < 0.15
    return np.column_stack([rng.gamma(1, size=N) + 2 * flag, flag])


PAIRS = {
    "normal": lambda rng: rng.normal(size=(N, 1)) + rng.normal(size=(N, 2)),
    "skewed": skewed,
    "tied": lambda rng: rng.poisson(0.7, (N, 1)) + rng.poisson(0.5, (N, 2)),
    "mostly zero": lambda rng: skewed(rng) * (rng.random((N, 1)) < 0.4),
    "gappy": with_gaps,
    "flagged": with_flag,
}


def check(kind, change, seed, weighted):
    """Two independent draws of a correlated pair, of which the treated one is changed."""
    rng = np.random.default_rng([seed, *kind.encode()])
    treated, control = (pd.DataFrame(PAIRS[kind](rng).astype(float), columns=["a", "b"]) for _ in range(2))
    frame = pd.concat([change(treated, rng).assign(t=1), control.assign(t=0)], ignore_index=True)
    if weighted:
        return bm.balance_check(frame.assign(w=rng.lognormal(0, 0.4, 2 * N)), "t", weights="w")
    return bm.balance_check(frame, "t")


def named(report):
    """The kinds of difference that the parts name, with their covariates; the graphs name none."""
    found = facts_of(report.overall)
    effects = [found.outcomes[name].effect for name in found.rejecting if "graph" not in name]
    return {(effect.kind, *(column.label for column in effect.columns)) for effect in effects}


def featured(report):
    return set(facts_of(report.explain()).featured)


def shifted(frame, _):
    return frame.assign(a=frame.a + 1, b=frame.b + (frame.b.nunique() > 2))


@pytest.mark.parametrize(("kind", "weighted"), [*zip(PAIRS, cycle([True, False]))])
def test_a_shift_is_called_a_shift(kind, weighted):
    report = check(kind, shifted, 0, weighted)
    assert len(facts_of(report.overall).rejecting) > 3, "other parts must reject, or nothing is tested"
    assert {kind for kind, *_ in named(report)} == {"mean"}
    assert featured(report) <= {"a", "b"}
    assert "×" not in report.explain().advice


def test_an_explanation_says_why_it_passes_over_a_product():
    found = check("skewed", shifted, 0, weighted=False).explain()
    assert found.terms.set_index("term").adjusted_pvalue["a × b"] <= 0.05
    assert found.notes[0].startswith("The strongest interactions are not advised")


@pytest.mark.parametrize(
    ("kind", "weighted"), [("normal", False), ("skewed", True), ("gappy", False), ("flagged", False)]
)
def test_a_change_of_scale_is_called_a_spread(kind, weighted):
    report = check(kind, lambda frame, _: frame.assign(a=2 * frame.a - frame.a.mean()), 0, weighted)
    assert named(report) == {("spread", "a")}
    assert featured(report) == {"a²"}
    assert f"variance ratio {report.table.variance_ratio['a']:.2f}" in report.overall.parts.finding["spreads"]


@pytest.mark.parametrize(("kind", "shift"), [*zip(PAIRS, cycle([0, 1]))])
def test_a_true_interaction_is_named_beside_any_shift(kind, shift):
    report = check(kind, lambda frame, rng: frame.assign(a=rng.permutation(frame.a) + shift), 0, weighted=bool(shift))
    assert "a and b go together differently" in report.overall.parts.finding["interactions"]
    assert "a × b" in featured(report)


def test_a_true_spread_is_named_beside_a_shift_that_scores_higher():
    rng = np.random.default_rng(0)
    t = np.arange(4000) % 2
    frame = pd.DataFrame({"t": t, "a": rng.poisson(0.1, 4000) + t, "b": rng.normal(size=4000) * (1 + 0.2 * t)})
    assert bm.balance_check(frame, "t").overall.parts.finding["spreads"].startswith("The SD of b is larger")


def test_a_true_shape_and_a_true_subgroup_are_named():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["a", "b", "c"]).assign(t=np.arange(3000) < 1500)
    lopsided = frame.assign(a=np.where(frame.t, rng.gamma(1, size=3000) - 1, frame.a))
    assert ("shape", "a") in named(bm.balance_check(lopsided, "t"))
    frame.loc[:149, ["a", "b", "c"]] = 0.2 * frame.loc[:149, ["a", "b", "c"]] + [1, -1, 0]
    assert ("subgroup", "a", "b", "c") in named(bm.balance_check(frame, "t"))


def test_flags_whose_odds_ratio_stays_do_not_go_together_differently():
    rng = np.random.default_rng(0)
    t = np.arange(8000) % 2
    a = rng.random(8000) < 0.05 + 0.3 * t
    frame = pd.DataFrame({"t": t, "a": a, "b": rng.random(8000) < expit(-3 + 2.5 * a + 2 * t)})
    report = bm.balance_check(frame, "t")
    assert report.overall.parts.adjusted_pvalue["interactions"] <= 0.05
    assert {kind for kind, *_ in named(report)} == {"mean"}


def test_the_figures_of_an_interaction_are_those_of_the_frame():
    frame = make_study(2000)
    frame["age"] += 12 * (frame.region == "north") * (2 * frame.treat - 1)
    means = frame.groupby([frame.region == "north", "treat"]).age.mean()
    assert bm.balance_check(frame, "treat").overall.parts.finding["interactions"] == (
        f"The covariates age and region go together differently: where region = north, mean age is "
        f"{means[True, 1]:.2f} among the treated and {means[True, 0]:.2f} among controls; elsewhere it is "
        f"{means[False, 1]:.2f} and {means[False, 0]:.2f}."
    )


def test_means_that_differ_only_together_quote_the_joint_distance():
    rng = np.random.default_rng(0)
    t, shared = np.arange(600) % 2, np.repeat(rng.normal(size=300), 2)
    frame = pd.DataFrame({"t": t, "a": shared + 0.08 * t, "b": shared + rng.normal(0, 0.08, 600)})
    finding = bm.balance_check(frame, "t").overall.parts.finding["means"]
    gap = frame.groupby("t").mean().diff().iloc[1]
    distance = np.sqrt(gap @ np.linalg.solve(frame[["a", "b"]].cov(), gap))
    assert float(re.search(r"([\d.]+) SD apart", finding)[1]) == pytest.approx(distance, abs=0.02)


@pytest.mark.parametrize("statistic", [figures.mean, figures.log_variance, figures.correlation, figures.slope])
def test_standard_errors_match_the_spread_over_samples(statistic):
    rng = np.random.default_rng(0)
    sample = facts_of(bm.balance_check(make_study(1000), "treat")).analysis.sample
    groups = figures.Groups(replace(sample, weights=rng.lognormal(0, 0.5, 1000)))
    width = 2 if statistic in (figures.correlation, figures.slope) else 1
    draws = (rng.gamma(4, size=1000) + rng.normal(size=(width, 1000)) for _ in range(300))
    z = [groups.compare(statistic, *columns).z for columns in draws]
    assert np.sqrt(np.mean(np.square(z))) == pytest.approx(1, abs=0.13)


def test_findings_use_the_names_of_the_groups():
    frame = make_study(400)
    sample = facts_of(bm.balance_check(frame.assign(age=frame.age + 9 * frame.treat), "treat")).analysis.sample
    effects = Effects(replace(sample, names=GroupNames("arm A", "arm B", trend="higher doses")))
    age, income, female, region = sample.covariates
    found = [effects.mean(age), effects.mean(region), effects.spread(age), effects.shape(age, 40)]
    found += [effects.interaction(age, income), effects.interaction(female, region)]
    assert str(found[0]).startswith("higher doses go with higher age: ")
    for text in map(str, found):
        assert re.search("arm A.*arm B", text)
        assert not re.search("treated|control", text)


@pytest.mark.slow
def test_the_spread_that_is_named_in_rhc_is_one_that_differs():
    finding = bm.balance_check(read_real("rhc.csv.gz"), "swang1", treated="RHC").overall.parts.finding["spreads"]
    assert not 0.87 < float(re.search(r"variance ratio (\d\.\d+)", finding)[1]) < 1.15


def test_a_finding_of_the_graphs_says_how_many_neighbours_in_words(study):
    findings = bm.balance_check(study, "treat").overall.parts.finding
    assert "ach subject's nearest neighbour is in their own group" in findings["graph tests"]
    assert "ach subject's 20 nearest neighbours are in their own group" in findings["dense graph"]
