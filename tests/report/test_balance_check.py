import pickle
import re
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import balance_magic as bm
import oracle
from balance_magic.geometry.metrics import METRICS
from support import make_study, most_rejections, read_reference

HOSTILE = "<script>alert(1)</script>$\\frac$\x1b[31m"


def categorical(rng, n=200):
    return pd.DataFrame({"a": rng.integers(0, 2, n), "b": rng.choice(list("xyz"), n), "c": rng.choice(list("pqrs"), n)})


def mixed(rng, n=200):
    return pd.DataFrame(
        {"sex": rng.integers(0, 2, n), "b": rng.choice(list("vwxyz"), n), "age": rng.integers(20, 70, n)}
    )


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (categorical, {"n_resamples": 199}),
        (categorical, {"inference": "asymptotic"}),
        (mixed, {}),
        (mixed, {"k": 4, "metric": "gower"}),
    ],
)
@pytest.mark.slow
def test_a_true_null_sorted_by_treatment_keeps_its_level(make, options):
    rng, trials = np.random.default_rng(0), 300
    reports = [bm.balance_check(make(rng).assign(t=np.arange(200) < 100), "t", **options) for _ in range(trials)]
    pvalues = np.array([[r["crossnn"].pvalue, r["crossmst"].pvalue, r.pvalue] for r in reports])
    assert ((pvalues <= 0.05).sum(axis=0) <= most_rejections(trials)).all()
    assert ((pvalues <= 0.5).mean(axis=0) > 0.2).all(), "a test that never rejects would pass the line above"


@given(
    st.integers(0, 10**6),
    st.integers(8, 60),
    st.sampled_from(METRICS),
    st.integers(1, 3),
    st.sampled_from([categorical, mixed]),
)
def test_order_and_names_of_groups_do_not_matter(seed, n, metric, k, make):
    rng = np.random.default_rng(seed)
    frame = make(rng, n + 12).assign(t=np.arange(n + 12) < n // 2, score=rng.choice([0.1, 0.2, 0.7, np.nan], n + 12))
    untouched = frame.copy()
    options = {"metric": metric, "k": k, "inference": "asymptotic"}
    report = bm.balance_check(frame, "t", **options)
    shuffled = bm.balance_check(frame.iloc[rng.permutation(len(frame)), rng.permutation(5)], "t", **options)
    swapped = bm.balance_check(frame.assign(t=~frame.t), "t", **options)
    for test in report:
        assert shuffled[test] == report[test]
        assert swapped[test].z == pytest.approx(report[test].z[::-1], abs=1e-10)
        assert swapped[test].pvalue == pytest.approx(report[test].pvalue, rel=1e-9)
    pd.testing.assert_frame_equal(frame, untouched)


def test_column_order_does_not_matter_in_a_symmetric_design():
    frame = pd.DataFrame(
        {"a": [0, 0, 1, 1] * 10, "b": [0, 1, 0, 1] * 10, "t": np.random.default_rng(0).random(40) < 0.5}
    )
    assert bm.balance_check(frame, "t")["crossmst"] == bm.balance_check(frame[["b", "t", "a"]], "t")["crossmst"]


def test_joint_pvalue_is_bonferroni_when_asymptotic(study):
    report = bm.balance_check(study.assign(age=study.age + 8 * study.treat), "treat")
    assert report.pvalue == 2 * min(report["crossnn"].pvalue, report["crossmst"].pvalue) < 1
    alone = bm.balance_check(study, "treat", tests="crossmst")
    assert (list(alone), alone.pvalue) == (["crossmst"], alone["crossmst"].pvalue)


def test_joint_and_sweep_pvalues_equal_enumeration():
    x = np.random.default_rng(3).normal(size=(10, 2)) + (np.arange(10) < 4)[:, None]
    distances = oracle.distances(x, "euclidean")
    largest = []
    for k in (1, 2):
        for w in (oracle.knn_weights(distances, k), oracle.mst_weights(distances, k, np.arange(10))):
            largest.append(stats.zscore(oracle.all_counts(w, 4)).max(axis=1))
    assert next(combinations(range(10), 4)) == (0, 1, 2, 3), "the observed labelling is enumerated first"
    report = bm.balance_check(pd.DataFrame(x).assign(t=np.arange(10) < 4), "t", metric="euclidean")
    for pvalue, z in [
        (report.pvalue, np.max(largest[:2], axis=0)),
        (report.sweep([1, 2]).pvalue, np.max(largest, axis=0)),
    ]:
        assert pvalue == pytest.approx(np.mean(z >= z[0] - 1e-9))


@pytest.mark.parametrize("inference", ["asymptotic", "permutation"])
def test_sweep_repeats_the_single_reports(study, inference):
    options = {"inference": inference, "n_resamples": 499}
    sweep = bm.balance_check(study, "treat", **options).sweep(k=range(1, 5))
    assert len(sweep.table) == 8
    for row in sweep.table.itertuples():
        assert row.pvalue == bm.balance_check(study, "treat", k=row.k, **options)[row.test].pvalue
    assert sweep.pvalue > sweep.table.pvalue.min()
    assert "Adjusted for all 8 tests" in sweep._repr_html_()


@pytest.mark.parametrize("k", [[], [0], 5, [500]])
def test_sweep_refuses_bad_k(study, k):
    with pytest.raises(bm.BalanceError, match="k"):
        bm.balance_check(study, "treat").sweep(k)


def test_frames_and_arrays_agree():
    frame, columns = read_reference("shift.csv")
    options = {"k": 2, "inference": "permutation", "n_resamples": 999}
    assert bm.balance_check(frame, "treated", **options)["crossmst"] == bm.cross_mst(
        frame[columns], frame.treated, **options
    )


def test_table_equals_scipy(study):
    study.loc[::9, "income"] = np.nan
    table = bm.balance_check(study[10:], "treat").table
    assert table.index.tolist() == [
        "age",
        "income",
        "income missing",
        "female",
        "region=east",
        "region=north",
        "region=south",
    ]
    for row, values in [
        ("age", study.age),
        ("income", study.income),
        ("region=north", (study.region == "north") * 1.0),
    ]:
        a, b = values[10:80].dropna(), values[80:].dropna()
        ratio = np.nan if "=" in row else a.var() / b.var()
        smd = (a.mean() - b.mean()) / np.sqrt((a.var() + b.var()) / 2)
        expected = [
            a.mean(),
            b.mean(),
            smd,
            ratio,
            stats.ks_2samp(a, b).statistic,
            stats.ttest_ind(a, b, equal_var=False).pvalue,
        ]
        np.testing.assert_allclose(table.loc[row], expected, rtol=1e-10)


def test_the_cohorts_spread_serves_before_and_after(study):
    cohort = pd.concat([study, make_study(100, 2).assign(treat=0, age=90, region="West")], ignore_index=True)
    table = bm.balance_check(study, "treat", before=cohort).table
    spread = np.sqrt(cohort.groupby("treat").age.var().mean())
    for frame, column in ((study, "smd"), (cohort, "smd_before")):
        assert table.loc["age", column] == pytest.approx(frame.groupby("treat").age.mean().diff()[1] / spread)
    assert table.loc["region=West", "smd"] == 0 > table.loc["region=West", "smd_before"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="age"), "In before: No column 'age'"),
        (lambda f: f.assign(region=f.region.str[0]), "In before: Column 'region' has the levels 'e'"),
        (lambda f: f.assign(age=f.region), "In before: Column 'age' holds a factor"),
        (lambda f: f.assign(treat=f.treat.replace(0, 2)), "In before: The controls are '2'"),
    ],
)
def test_a_cohort_that_does_not_fit_is_refused(study, change, message):
    with pytest.raises(bm.BalanceError, match=message):
        bm.balance_check(study, "treat", before=change(study))


def test_a_cohort_that_lacks_the_matched_values_is_pointed_out(study):
    report = bm.balance_check(study, "treat", before=study.assign(age=12 * study.age).replace({"east": "E"}))
    assert "'age' does not span" in " ".join(report.notes)
    assert "'region' never has 'east'" in " ".join(report.notes)
    assert report.table.smd["region=east"] == bm.balance_check(study, "treat").table.smd["region=east"]


def test_results_are_plain_values_and_pickle(study):
    report = bm.balance_check(study, "treat", before=study, tests="all")
    result = report["crossnn"]
    assert {type(v) for v in (report.pvalue, result.pvalue, result.statistic, *result.observed, *result.expected)} == {
        float
    }
    copy = pickle.loads(pickle.dumps(report))
    assert repr(copy) == repr(report)
    assert copy.to_frame().equals(report.to_frame())
    assert pickle.loads(pickle.dumps(copy.sweep([1, 2]))).pvalue == report.sweep([1, 2]).pvalue
    assert pickle.loads(pickle.dumps(copy.explain())).advice == report.explain().advice
    with pytest.raises(KeyError, match="Did you mean 'crossnn'"):
        report["crosnn"]


def test_a_report_does_not_follow_later_edits(study):
    report = bm.balance_check(study, "treat")
    before = report.explain().terms
    study.loc[:50, "income"] = 0.0
    pd.testing.assert_frame_equal(report.explain().terms, before)


def test_wording():
    report = bm.balance_check(read_reference("close_pairs.csv")[0], "treated")
    assert report.verdict == "no imbalance detected"
    assert "closer than randomisation" in " ".join(report.notes)
    for shown in (" ".join(repr(report).split()), report._repr_html_()):
        assert "balanced" not in shown.lower()
        for part in ("no proof of balance", "40 treated", "expected", "pooled SD", "x3"):
            assert part in shown


def test_too_few_relabellings_are_pointed_out(study):
    assert "no p-value can reach" in " ".join(
        bm.balance_check(study, "treat", inference="permutation", n_resamples=9).notes
    )


def test_users_text_stays_text(study, tmp_path):
    frame = study.rename(columns={"age": HOSTILE, "treat": "<img src=x>"}).replace({"east": "<u>&amp;"})
    report = bm.balance_check(frame, "<img src=x>")
    report.save(tmp_path / "balance.html")
    page = (tmp_path / "balance.html").read_text(encoding="utf-8")
    for html in (report._repr_html_(), report.explain()._repr_html_(), page):
        assert not re.search("<script|<u>|<img src=x", html)
        assert "&lt;script&gt;" in html
    assert "\x1b" not in repr(report)
    assert page.count("data:image/png;base64") == 6, "the Love plot, the graph, and two halves for each test"
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(|@import""", page)


def test_an_ordinary_study_loads_no_plotting_widgets_or_compiler():
    code = """
import sys, numpy, balance_magic as bm
x = numpy.random.default_rng(0).normal(size=(3000, 4))
bm.cross_nn(x, x[:, 0] > 0)
assert not {"pandas", "IPython"} & set(sys.modules)
repr(bm.balance_check(bm.datasets.simulated(n=3000), "treated"))
print(sorted({"matplotlib", "ipywidgets", "numba", "IPython"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_many_alike_notes_are_shown_as_one():
    x = np.random.default_rng(0).normal(size=(200, 9))
    report = bm.balance_check(pd.DataFrame(x, columns=list("abcdefghi")).mask(x > 1).assign(t=np.arange(200) % 2), "t")
    text = " ".join(repr(report).split())
    assert (text.count("is missing for"), " ".join(report.notes).count("is missing for")) == (1, 9)
    assert "Likewise 'b', 'c', 'd', 'e', 'f' and 3 more" in text
