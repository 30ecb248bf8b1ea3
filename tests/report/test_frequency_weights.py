"""A table of counts gives what its repeated rows give."""

import itertools
import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import stats

import balance_magic as bm
from balance_magic.report import subjects
from balance_magic.report.display import facts_of
from balance_magic.report.overall import parts


def cells(mean=12.0, shift=0.0, seed=0, treated_share=1.0):
    """Skewed counts, some of them 0, on a flag, a factor and a number with gaps."""
    rng = np.random.default_rng(seed)
    doses = [0.1, 0.7, 1.3, 2.9, 8.4, np.nan]
    table = pd.DataFrame(itertools.product([0, 1], [0, 1], "abc", doses), columns=["treat", "male", "region", "dose"])
    usual = np.tile(rng.lognormal(0, 1, len(table) // 2), 2)
    trend = np.exp(shift * table["treat"] * (table["dose"].fillna(1) > 1) * (1 + table["male"]))
    return table.assign(n=rng.poisson(mean * usual * trend * np.where(table["treat"], treated_share, 1)))


def ages(seed=0):
    """Over a hundred patterns, so that p-values are asymptotic, with enough ages to be cut at quantiles."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(itertools.product([0, 1], [0, 1], range(20, 90)), columns=["treat", "male", "age"])
    return table.assign(
        n=rng.poisson(30 * np.exp(-table["age"] / 50 + table["treat"] * table["male"] * table["age"] / 200))
    )


def weighted(table):
    return table.assign(w=np.random.default_rng(1).lognormal(0, 0.4, len(table)))


def repeated(table):
    return table.loc[table.index.repeat(table["n"])].drop(columns="n").reset_index(drop=True)


def both(table, before=None, **options):
    counted = bm.balance_check(table, "treat", frequency_weights="n", before=before, n_resamples=499, **options)
    before = repeated(before) if before is not None and "n" in before else before
    return counted, bm.balance_check(repeated(table), "treat", before=before, n_resamples=499, **options)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-6, atol=1e-9)


def assert_same_report(counted, rows):
    assert_same(counted.table, rows.table)
    assert_same(counted.to_frame(), rows.to_frame())
    assert_same(counted.overall.parts, rows.overall.parts)
    assert (counted.verdict, counted.overall.notes) == (rows.verdict, rows.overall.notes)
    assert counted.pvalue == pytest.approx(rows.pvalue)
    notes = [re.sub(r"\d+ rows \(([\d,]+) subjects\)", r"\1 rows", note) for note in counted.notes]
    assert [note for note in notes if "count of 0" not in note and "of counts" not in note] == rows.notes


CASES = {
    "tiny": (cells(0.3), {"tests": "all"}),
    "null": (cells(), {"tests": "all"}),
    "shifted": (cells(shift=0.3), {"before": cells(40, 0.6), "metric": "mahalanobis", "k": 3}),
    "in blocks": (cells(60, 0.04), {"smd_denominator": "treated", "missing": "drop"}),
    "unequal, so that controls are drawn": (cells(300, 0.2, treated_share=0.01), {}),
    "asymptotic": (ages(), {"tests": ["crossnn", "crossmst", "generalized_edge_count"]}),
    "weights": (weighted(cells(shift=0.2)), {"weights": "w"}),
    "many weights": (weighted(ages()).eval("w = w ** 0.1 * (1 + treat * (age / 50 - 1) ** 2)"), {"weights": "w"}),
    "survey": (weighted(cells()), {"sampling_weights": "w", "before": weighted(cells(30, 0.5))}),
    "strata": (cells(shift=0.3), {"pairs": "region", "tests": ["crossnn", "combined_differences"]}),
    "a cohort of subjects": (cells(5), {"before": repeated(cells(20, 0.5))}),
    "imputations": (pd.concat([cells(seed=i).assign(m=i) for i in (1, 2)], ignore_index=True), {"imputation": "m"}),
    "two by two": (pd.DataFrame({"treat": list("uuv"), "x": [0, 1, 1], "n": [3, 9, 40]}), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_table_of_counts_equals_its_repeated_rows(case):
    table, options = CASES[case]
    assert_same_report(*both(table, **options))


@pytest.mark.parametrize("case", ["shifted", "asymptotic", "weights"])
def test_follow_up_questions_equal_those_on_repeated_rows(case):
    table, options = CASES[case]
    counted, rows = both(table, **options)
    first, second = counted.explain(), rows.explain()
    for name in ("terms", "regions", "regression"):
        assert_same(getattr(first, name), getattr(second, name))
    assert len(first.regions)
    assert_same(counted.sweep([1, 4]).table, rows.sweep([1, 4]).table)


def several(values, seed=0):
    """A treatment with these values, at two sites. The first value has three rows in all."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(itertools.product(values, "pq", [0, 1], [1, 2, 5]), columns=["treat", "site", "male", "year"])
    table = table[(table["treat"] != values[0]) | ((table["site"] == "p") & (table["male"] == 1))]
    return weighted(table.assign(n=rng.poisson(8 * rng.lognormal(0, 0.6, len(table))) + 5))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ("ABC", {"exclude": "w", "before": several("ABC", 1)}),
        ("ABC", {"exclude": "w", "pairs": "site", "treated": "B"}),
        ("AB", {"by": "site", "weights": "w"}),
        ("ABC", {"by": "year", "exclude": "w"}),
        (range(12), {"weights": "w", "before": several(range(12), 1)}),
        ((0, 5, 20), {"exclude": "w", "treatment_kind": "dose", "by": "male"}),
    ],
)
def test_arms_doses_and_subgroups_equal_their_repeated_rows(values, options):
    counted, rows = both(several(values), **options)
    assert_same_report(counted, rows)
    assert list(counted.contrasts) == list(rows.contrasts)


def test_uses_in_a_match_are_doubted_as_counts():
    rng = np.random.default_rng(0)
    matched = pd.DataFrame({"treat": np.arange(160) < 100, "x": rng.normal(size=160), "n": 1})
    matched.loc[100:, "n"] += rng.multinomial(40, np.ones(60) / 60)
    report = bm.balance_check(matched, "treat", frequency_weights="n")
    assert "matched with replacement, pass the counts as weights=" in report.notes[0]


@pytest.mark.parametrize("case", ["in blocks", "many weights"])
def test_a_drawn_part_of_the_subjects_is_the_same_too(case, monkeypatch):
    monkeypatch.setattr(parts, "_MOST_CELLS", 1)
    monkeypatch.setattr(parts, "FEW_SUBJECTS", 2500)
    table, options = CASES[case]
    counted, rows = both(table, **options)
    assert_same_report(counted, rows)
    assert any("2,500 subjects drawn" in note for note in counted.overall.notes)


def billion(**options):
    return cells(1.2e7, **options)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_billion_subjects_take_little_memory(weights):
    table = weighted(billion(shift=0.3))
    assert table["n"].sum() > 10**9
    tracemalloc.start()
    try:
        report = bm.balance_check(
            table, "treat", exclude="w", weights=weights, frequency_weights="n", before=table, n_resamples=99
        )
        assert report.overall.verdict == "imbalance detected"
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
    assert f"needs memory for {table['n'].sum():,})" in " ".join(str(report).split())
    sizes = table.groupby("treat")["n"].sum()
    assert (report["crossnn"].n_control, report["crossnn"].n_treated) == tuple(sizes)
    treated = table[table["treat"] == 1].eval("n = n * w" if weights else "n = n")
    assert report.table.loc["male", "mean_treated"] == pytest.approx(np.average(treated["male"], weights=treated["n"]))


def test_subjects_too_many_to_number_are_drawn_in_proportion(monkeypatch):
    monkeypatch.setattr(subjects, "_MOST_NUMBERED", 0)
    table = billion(shift=0.5)
    counted = bm.balance_check(table, "treat", frequency_weights="n", n_resamples=9)
    sample = facts_of(counted).analysis.sample
    rows, taken = subjects.drawn_subjects(sample, subjects.rows_in_order(sample), 10**6, np.random.default_rng(0))
    for side, size in zip((True, False), sample.sizes, strict=True):
        own = sample.treated[rows] == side
        assert taken[own].sum() == 500_000
        assert stats.chisquare(taken[own], sample.counts[rows][own] * 500_000 / size).pvalue > 0.001


def test_compare_takes_tables_beside_rows():
    cohort, designs = cells(40, 0.6), {"table": weighted(cells(shift=0.2)), "rows": repeated(cells(5))}
    options = {"weights": "w", "n_resamples": 99}
    expected = bm.compare({**designs, "table": repeated(designs["table"])}, "treat", before=repeated(cohort), **options)
    for counts, before in (("n", cohort), ({"table": "n"}, cohort), ("n", repeated(cohort))):
        found = bm.compare(designs, "treat", before=before, frequency_weights=counts, **options)
        assert_same(found.table, expected.table)


def drawn(ax):
    """The numbers behind a plot's bars, lines and cells."""
    numbers = [patch.get_path().transformed(patch.get_patch_transform()).vertices for patch in ax.patches]
    # Single subjects and their links are left out: a table shows a row once, where the repeated rows show its copies.
    lines = (line for line in ax.lines if line.get_marker() not in ("v", "^"))
    numbers += [line.get_xydata() for line in lines if not re.search("–|Across", line.get_label())]
    numbers += [each.get_facecolors() for each in ax.collections if each.get_label() == "Cells"]
    numbers += [each.get_segments() for each in ax.collections if isinstance(each, LineCollection)]
    return np.concatenate([np.ravel(each) for each in numbers]), ax.get_xlabel()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["shifted", "many weights"])
def test_plots_and_the_paper_show_subjects(case, tmp_path):
    table, options = CASES[case]
    reports = both(table, **options)
    number = "dose" if "dose" in table else "age"
    for plot in (
        lambda report, ax: bm.plots.distribution(report, number, ax),
        lambda report, ax: bm.plots.distribution(report, "male", ax),
        lambda report, ax: bm.plots.top_term(report, ax, term=f"male × {number}"),
        bm.plots.graph,
        bm.plots.overlap,
        bm.plots.weights,
    ):
        (first, name), (second, same_name) = (drawn(plot(report, Figure().subplots())) for report in reports)
        assert name == same_name
        np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-9)
    papers = []
    for report in reports:
        report.save(tmp_path / "paper.html")
        papers.append((tmp_path / "paper.html").read_text(encoding="utf-8"))
    assert re.search("<table.*?</table>", papers[0], re.S)[0] == re.search("<table.*?</table>", papers[1], re.S)[0]
    assert "each with its number of subjects" in papers[0]


def test_the_panel_takes_counts_and_offers_no_mend_of_a_table():
    table = cells(shift=0.3)
    panel = bm.BalancePanel(table, "treat", before=cells(30), frequency_weights="n", n_resamples=99)
    assert panel.report["crossnn"].n_treated == table.query("treat == 1")["n"].sum()
    assert panel.report.covariates == ["male", "region", "dose"]
    assert "--frequency-weights n" in panel.command
    assert [button for button in panel._ui.mends.values() if "bm-absent" not in button._dom_classes] == []


def test_the_advice_runs_on_a_table_of_counts():
    cohort = cells(5, 0.5, treated_share=0.2).set_index(np.arange(72) % 36)
    report = bm.balance_check(cohort, "treat", frequency_weights="n", n_resamples=99)
    call = re.search(r"bm\.weight\(.*\)", report.explain().advice)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        design = eval(call, {"bm": bm, "cohort": cohort})
    again = bm.balance_check(design, "treat", weights="weights", before=cohort, frequency_weights="n", n_resamples=99)
    assert again["crossnn"].n_treated == cohort.query("treat == 1")["n"].sum()
    assert again.table["smd"].abs().max() < report.table["smd"].abs().max() / 2
    assert again.table.loc["male", "smd_before"] == pytest.approx(report.table.loc["male", "smd"])
    assert "There is no column 'n' of counts, so each row is one subject." in again.notes


def test_a_continuity_correction_that_hides_an_imbalance_is_pointed_out():
    table = ages()
    table["n"] = np.where(table["treat"], 1000 + 110 * table["male"], 10**6)
    options = {"frequency_weights": "n", "headline": "graph"}
    corrected, plain = (bm.balance_check(table, "treat", correction=flag, **options) for flag in (True, False))
    assert plain.pvalue < 1e-9 < 0.5 < corrected.pvalue
    assert re.search("Check first.*continuity correction takes", " ".join(str(corrected).split()))
    for report in (plain, bm.balance_check(ages(), "treat", **options)):
        assert not any("continuity" in note for note in report.notes)


@pytest.mark.parametrize(
    ("count", "message"),
    [
        (2.5, "whole numbers of 0 or more; got 2.5. For weights"),
        (-1, "whole numbers of 0 or more; got -1"),
        (np.nan, "missing in 1 row"),
        (10**10, "more than 10,000,000,000 subjects"),
        (1e300, "more than 10,000,000,000 subjects"),
        (np.inf, "infinite"),
        ("<5", "<5"),
    ],
)
def test_bad_counts_are_refused(count, message):
    table = cells()
    bad = table.assign(n=[*table["n"][:-1], count])
    with pytest.raises(bm.BalanceError, match=re.escape(message)):
        bm.balance_check(bad, "treat", frequency_weights="n")
    with pytest.raises(bm.BalanceError, match=f"^In before: .*{re.escape(message)}"):
        bm.balance_check(table, "treat", frequency_weights="n", before=bad)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": "region"}, "subject= cannot be used with frequency_weights="),
        ({"weights": "n"}, "Take it out of weights="),
        ({"covariates": ["male", "n"]}, "Take it out of covariates="),
        ({"frequency_weights": "count"}, "No column 'count' in data"),
        ({"frequency_weights": "count", "before": cells()}, "No column 'count' in data"),
        ({"frequency_weights": cells()["n"]}, "must be the name of a column"),
        ({"frequency_weights": "nobody"}, "are all 0"),
        ({"frequency_weights": "region"}, "got 'a'. Convert the column to numbers"),
        ({"frequency_weights": "one"}, "1 treated and 36 controls"),
    ],
)
def test_what_cannot_go_with_counts_is_refused(options, message):
    table = cells().assign(nobody=0, one=[1] * 37 + [0] * 35)
    with pytest.raises(bm.BalanceError, match=message):
        bm.balance_check(table, "treat", **{"frequency_weights": "n", **options})


def test_rows_of_nobody_are_dropped_before_anything_is_read():
    table = cells().query("n > 0")
    nobody = pd.DataFrame({"treat": [2, 1], "male": [7, 1], "region": "z", "dose": ["unknown word", 1], "n": 0})
    padded = pd.concat([table, nobody])
    unchanged = padded.copy()
    plain, found = (bm.balance_check(each, "treat", frequency_weights="n", n_resamples=99) for each in (table, padded))
    assert_same(found.table, plain.table)
    assert "Dropped 2 rows with a count of 0 in 'n'." in found.notes
    pd.testing.assert_frame_equal(padded, unchanged)


def test_a_heavy_row_is_named_by_its_place_in_the_frame():
    table = weighted(cells())
    table.loc[:9, "n"], table.loc[60, ["n", "w"]] = 0, (3, 20)
    report = bm.balance_check(table, "treat", weights="w", frequency_weights="n", n_resamples=99)
    assert "Heaviest: rows 60," in bm.plots.weights(report, Figure().subplots()).texts[0].get_text()


def test_cells_are_not_taken_for_repeats_or_matched_sets():
    """Each value of `group` has one treated row and one control row, and the index repeats with its rows."""
    table = pd.DataFrame(itertools.product([0, 1], range(40)), columns=["treat", "group"])
    table["n"] = np.random.default_rng(0).poisson(20, 80)
    counted, rows = both(table)
    assert_same_report(counted, rows)
    twice = bm.balance_check(pd.concat([table, table]), "treat", frequency_weights="n")
    assert twice["crossnn"].n_treated == 2 * counted["crossnn"].n_treated
