"""A table of counts gives what its repeated rows give."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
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


@pytest.mark.parametrize("case", ["in blocks", "many weights"])
def test_a_drawn_part_of_the_subjects_is_the_same_too(case, monkeypatch):
    monkeypatch.setattr(parts, "_MOST_CELLS", 1)
    monkeypatch.setattr(parts, "FEW_SUBJECTS", 2500)
    table, options = CASES[case]
    counted, rows = both(table, **options)
    assert_same_report(counted, rows)
    assert any("2,500 subjects drawn" in note for note in counted.overall.notes)
