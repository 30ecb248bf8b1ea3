"""Love plots of each statistic, for one design and for several."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from support import make_study

FOLDED = {"smd": np.abs, "variance_ratio": lambda ratio: np.maximum(ratio, 1 / ratio), "ks": np.abs}


@pytest.fixture(scope="module")
def cohort():
    return make_study().replace({"female": {0: "no", 1: "yes"}})


@pytest.fixture(scope="module")
def designs(cohort):
    return bm.compare({"late": cohort[30:], "early": cohort[:-30]}, "treat", before=cohort)


def drawn(plot, result, **options):
    """The Axes, and each labelled set of points by the names of their rows."""
    ax = plot(result, Figure().subplots(), **options)
    names = [text.get_text() for text in ax.get_yticklabels()]
    return ax, pd.DataFrame(
        {line.get_label(): line.get_xdata() for line in ax.lines if line.get_label()[0] != "_"}, names
    )


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("statistic", FOLDED)
def test_each_statistic_is_the_tables_and_the_worst_is_first(designs, statistic, absolute):
    report, options = designs.reports["late"], {"statistic": statistic, "absolute": absolute}
    table = report.table[[statistic, f"{statistic}_before"]].drop("female=no").dropna()
    table = table.loc[FOLDED[statistic](table[statistic]).sort_values(ascending=False, kind="stable").index]
    expected = FOLDED[statistic](table) if absolute else table
    ax, points = drawn(bm.plots.love, report, **options)
    assert list(points.index) == list(table.index)
    np.testing.assert_array_equal(points[["After", "Before"]], expected)
    assert ax.get_xscale() == ("log" if statistic == "variance_ratio" else "linear")
    assert ax.get_xlim()[0] < points.min(axis=None) <= points.max(axis=None) < ax.get_xlim()[1]

    points = drawn(bm.plots.love_designs, designs, **options)[1]
    assert sorted(points.index) == sorted(table.index)
    np.testing.assert_array_equal(points.loc[table.index, ["late", "Before"]], expected)


def test_a_factor_keeps_all_its_rows_if_one_design_has_a_third_level(cohort):
    two = cohort[cohort.region != "south"]
    points = drawn(bm.plots.love_designs, bm.compare({"two": two, "three": cohort}, "treat"))[1]
    assert sorted(points.index) == ["age", "female=yes", "income", "region=east", "region=north", "region=south"]
    assert points.two["region=east"] == pytest.approx(-points.two["region=north"])


@pytest.mark.parametrize("absolute", [False, True])
def test_ratios_of_zero_or_none_still_draw(cohort, absolute):
    flat = bm.balance_check(cohort.assign(age=np.where(cohort.treat, 40, cohort.age)), "treat", ["age"])
    flags = bm.balance_check(cohort, "treat", ["female"], n_resamples=99)
    for report, text in ((flat, "∞" if absolute else "0"), (flags, "No covariate has this statistic.")):
        ax = drawn(bm.plots.love, report, statistic="variance_ratio", absolute=absolute)[0]
        ax.figure.savefig(io.BytesIO(), dpi=30)
        assert [each.get_text() for each in ax.texts] == [text]


def test_a_bar_spans_the_imputations(cohort):
    copies = [cohort.assign(age=cohort.age + shift * cohort.treat, imp=i) for i, shift in enumerate((-12, 9))]
    report = bm.balance_check(pd.concat(copies, ignore_index=True), "treat", ["age"], imputation="imp", n_resamples=99)
    low, high = report.table.loc["age", ["smd_min", "smd_max"]]
    for absolute, expected in ((False, [low, high]), (True, [0, max(-low, high)])):
        ax = drawn(bm.plots.love, report, absolute=absolute)[0]
        bars = next(each for each in ax.collections if each.get_label() == "Range")
        assert bars.get_segments()[0][:, 0].tolist() == expected


def test_wrong_options_are_named(designs):
    with pytest.raises(bm.BalanceError, match="Did you mean 'variance_ratio'"):
        bm.plots.love_designs(designs, statistic="variance")
    with pytest.raises(bm.BalanceError, match="absolute must be True or False"):
        bm.plots.love(designs.reports["late"], absolute="no")
