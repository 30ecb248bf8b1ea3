"""Frozen results, and one record per test."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic.frames.roles import Roles
from balance_magic.report import stages
from balance_magic.report.pipeline import Pipeline
from balance_magic.stats import arrays, declaration, options
from balance_magic.stats.catalog import TESTS


def test_results_are_read_only_but_for_the_users_copies(study):
    report = bm.balance_check(study, "treat")
    for result, names in [
        (report, ["pvalue", "verdict", "covariates"]),
        (report.explain(), ["top", "advice"]),
        (report.sweep([1]), ["pvalue"]),
        (report["crossnn"], ["pvalue"]),
    ]:
        for name in names:
            with pytest.raises(AttributeError):
                setattr(result, name, 0)
    report.notes += ["Checked again."]
    report.table = report.table.rename(index={"age": "Age in years"})
    assert "Checked again." in repr(report)
    assert "Age in years" in report._repr_html_()


def test_editing_one_report_leaves_the_next_alone(study):
    pipeline, settings = Pipeline(study), (Roles("treat"), options.DEFAULTS)
    report, found = pipeline.report(*settings), pipeline.explanation(*settings)
    report.table.loc["age", "smd"] = found.terms.loc[0, "df"] = 9
    assert pipeline.report(*settings).table.loc["age", "smd"] != 9
    assert pipeline.explanation(*settings).terms.loc[0, "df"] != 9


def test_a_new_test_needs_only_its_record(study, monkeypatch):
    runs = []

    def run(given):
        runs.append(given.seed)
        return bm.Result("median", 1.5, 0.0321, "exact", 80, 80)

    monkeypatch.setitem(TESTS, "median", declaration.Test("median", "Median test", "M", run, needs=("space",)))
    pipeline = Pipeline(study)
    for changes in ({}, {"k": 2}, {"metric": "gower"}):
        report = pipeline.report(Roles("treat"), options.Options(tests=("median",), **changes))
    assert (report["median"].pvalue, len(runs)) == (0.0321, 2)
    assert "Median test M = 1.50 0.0321" in " ".join(repr(report).split())


OTHER_VALUES = {
    "treatment_kind": "groups",
    "tests": "all", "metric": "gower", "k": 2, "inference": "permutation", "n_resamples": 99, "rng": 1,
    "correction": False, "alpha": 0.9, "missing": "drop", "smd_denominator": "treated", "workers": 1,
    "search": "fast", "headline": "graph", "missing_codes": {"age": [30]},
}  # fmt: skip


@pytest.mark.parametrize("name", options.HELP)
def test_no_option_is_answered_from_a_stale_cache(name, study):
    study.loc[::7, "income"] = np.nan
    first = options.Options(
        tests=tuple(TESTS)[:-1], inference="permutation" if name in ("rng", "n_resamples") else "auto"
    )
    first, roles = dataclasses.replace(first, n_resamples=199).checked(), Roles("treat")
    second = dataclasses.replace(first, **{name: OTHER_VALUES[name]}).checked()

    def shown(pipeline, chosen):
        return repr(pipeline.report(roles, chosen, explained=True)), repr(pipeline.sweep(roles, chosen, [1, 3]))

    used = Pipeline(study)
    shown(used, first)
    assert shown(used, second) == shown(Pipeline(study), second)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tests": "hotelling_interactions"}, "All interactions make"),
        ({"tests": "combined_differences_interactions"}, "All interactions make"),
        ({"tests": "crossmatch"}, "crossmatch test's limit"),
        ({"inference": "exact"}, "too many for"),
    ],
)
def test_every_size_refusal_comes_before_the_work(settings, message, monkeypatch):
    monkeypatch.setattr(stages, "space_of", None)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(5100, 70))).assign(t=np.arange(5100) % 2)
    with pytest.raises(bm.BalanceError, match=message):
        bm.balance_check(frame, "t", **settings)


@pytest.mark.parametrize("test", ["hotelling", "combined_differences_interactions"])
def test_too_many_columns_are_refused_before_any_graph(test, monkeypatch):
    monkeypatch.setattr(stages, "GraphBuilder", None)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 40))).assign(t=np.arange(30) % 2)
    with pytest.raises(bm.BalanceError, match="too many for 30 subjects"):
        bm.balance_check(frame, "t", tests=test, metric="standardized")


def test_arrays_refuse_an_impossible_enumeration_before_any_distance(monkeypatch):
    monkeypatch.setattr(arrays, "_space", None)
    with pytest.raises(bm.BalanceError, match="too many for"):
        bm.cross_nn(np.arange(100), np.arange(100) % 2, inference="exact")


def test_a_derived_label_never_takes_a_columns_name():
    rng = np.random.default_rng(0)
    names = ["a", "b", "a²", "a × b", "f=x", "b missing"]
    frame = pd.DataFrame(rng.normal(size=(600, 6)), columns=names).assign(f=rng.choice(list("wx"), 600))
    frame.loc[::10, "b"] = np.nan
    report = bm.balance_check(frame.assign(t=frame.a.abs() > 0.7), "t")
    found = report.explain()
    for labels in (report.table.index, pd.Index(found.terms.term), pd.Index(found.regression.term)):
        assert labels.is_unique
    assert found.top == "a² (derived)"
    assert report.table.loc["f=x", "mean_treated"] == pytest.approx(frame["f=x"][frame.a.abs() > 0.7].mean())
    assert bm.plots.top_term(found).get_xlabel() == "a"
    assert bm.plots.top_term(found, term="a²").get_xlabel() == "a²"
