"""The table's rows as views show them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic.report.rows import shown_rows, shown_table
from balance_magic.views.content.covariates import covariate_section
from balance_magic.views.document import Faint, Marked


def study(n=240, **columns):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": np.arange(n) % 2, "age": rng.normal(50, 9, n)})
    return frame.assign(**{name: rng.choice(np.array(levels, object), n) for name, levels in columns.items()})


def labels(report):
    return list(shown_table(report).index)


@pytest.mark.parametrize(
    "levels",
    [
        ["2 rooms", "10 rooms", "other"],
        ["<9", "9-11", "12+"],
        ["stage 1", "stage 2", "stage 10"],
        ["Under $5,000", "$5,000 to $19,999", "$20,000 to $100,000", "Over $100,000"],
        ["(-10, -2]", "(-2, 0.25]", "(0.25, 0.5]", "(0.5, 3]", "(3, 20]"],
    ],
)
def test_levels_are_in_natural_order_and_the_table_keeps_its_own(levels):
    report = bm.balance_check(study(f=levels), "t", categorical="f")
    assert labels(report) == ["age", *(f"f={level}" for level in levels)]
    assert list(report.table.index[1:]) == sorted((f"f={level}" for level in levels), key=str.casefold)


def test_a_categorical_keeps_its_order_even_for_a_level_seen_only_before():
    order = ["low", "middle", "high", "top"]
    cohort = study(f=order).astype({"f": pd.CategoricalDtype(order)})
    report = bm.balance_check(cohort[cohort.f != "middle"], "t", before=cohort)
    assert labels(report)[1:] == [f"f={level}" for level in order]


def test_two_levels_take_one_row_unless_missing_is_a_third():
    report = bm.balance_check(study(sex=["F", "M"], smokes=["no", "yes", None]), "t")
    assert labels(report) == ["age", "sex=M", "smokes=no", "smokes=yes", "smokes missing"]
    assert "sex=F" in report.table.index
    assert "sex=F" not in repr(report).split("Covariates")[1]


def test_a_users_edits_stand():
    report = bm.balance_check(study(sex=["F", "M"], f=["10 a", "2 a", "b"]), "t")
    table = report.table
    report.table = table.rename(index={"sex=F": "Women", "f=10 a": "Ten", "age": "f=b", "f=b": "age"})
    assert [(row.label, row.source.label) for row in shown_rows(report)] == [
        ("f=b", "age"), ("Women", "sex=F"), ("f=2 a", "f=2 a"), ("Ten", "f=10 a"), ("age", "f=b"),
    ]  # fmt: skip
    report.table = table.drop(index=["sex=M", "age"], columns="ks").round(2)
    assert labels(report) == ["sex=F", "f=2 a", "f=10 a", "f=b"]
    assert "n/a" in repr(report)
    report.table = table.iloc[::-1].copy()
    report.table.loc["mine"] = 0.5
    assert labels(report) == ["f=b", "f=2 a", "f=10 a", "sex=M", "age", "mine"]
    assert bm.plots.love(report, Figure().subplots()).get_yticklabels()[0].get_text() == "mine"


def test_the_worst_come_first_and_only_what_remains_is_marked():
    cohort = study(400)
    sign = np.resize([1, 1, -1, -1], 400)
    cohort = cohort.assign(age=sign, wide=sign * (1 + 2 * cohort.t), shifted=sign + cohort.t, mended=sign * 1.0)
    cohort["slight"] = sign + 0.05 * cohort.t
    matched = cohort.copy()
    cohort["mended"] += 3 * cohort.t
    report = bm.balance_check(matched, "t", before=cohort)
    grid, caption = covariate_section(report, most=3)
    assert [row[0] for row in grid.rows] == ["shifted", "wide", "slight"]
    assert "worst 3 of 5" in caption.text
    grid = covariate_section(report)[0]
    marked = [(row[0], name) for row in grid.rows for name, cell in zip(grid.header, row) if isinstance(cell, Marked)]  # noqa: B905
    assert marked == [("wide", "Var. ratio"), ("shifted", "SMD after")]
    assert all(isinstance(row[grid.header.index("SMD before")], Faint) for row in grid.rows)
