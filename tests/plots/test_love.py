"""Love plots of each statistic, for one design and for several."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import balance_magic as bm
from balance_magic.plots._style import TREATED
from balance_magic.views.document import PICTURE_WIDTH, Picture
from balance_magic.views.render.canvas import render_pieces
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


@pytest.mark.parametrize(
    ("options", "name"),
    [({}, "Outside ±0.1"), ({"absolute": True}, "Above 0.1"), ({"statistic": "variance_ratio"}, "Outside 0.5 to 2")],
)
def test_the_legend_explains_the_orange_points(cohort, options, name):
    same = pd.concat([cohort.assign(treat=0), cohort.assign(treat=1)], ignore_index=True)
    older = same.assign(age=same.age * (1 + same.treat))
    for frame, orange in ((same, []), (older, ["age"])):
        ax = bm.plots.love(bm.balance_check(frame, "treat"), Figure().subplots(), **options)
        legend, rows = ax.get_legend(), np.array([text.get_text() for text in ax.get_yticklabels()])
        keys = [(text.get_text(), key) for text, key in zip(legend.texts, legend.legend_handles, strict=True)][1:]
        assert [text for text, key in keys if key.get_color() == TREATED] == ([name] if orange else [])
        points = [line.get_xdata() for line in ax.lines if line.get_color() == TREATED]
        assert [row for each in points for row in rows[~np.isnan(each)]] == orange


def test_the_fullest_legend_fits_half_a_picture_under_its_title(cohort):
    arms = cohort.assign(treat=np.arange(len(cohort)) % 3)
    arms["age"] *= 1 + arms.treat
    report, figures = bm.balance_check(arms[9:], "treat", before=arms), []
    render_pieces(Picture("", [partial(bm.plots.love, report)], also=figures.append), PICTURE_WIDTH // 2, 1)
    (ax,) = figures[0].axes
    (title,) = ax.findobj(lambda each: isinstance(each, Text) and each.get_text() == "Love plot")
    legend, title, page = ax.get_legend().get_window_extent(), title.get_window_extent(), figures[0].bbox
    assert len(ax.get_legend().texts) == 6
    assert 0 <= legend.x0 < legend.x1 <= page.x1
    assert legend.y1 <= title.y0 < title.y1 <= page.y1


def test_wrong_options_are_named(designs):
    with pytest.raises(bm.BalanceError, match="Did you mean 'variance_ratio'"):
        bm.plots.love_designs(designs, statistic="variance")
    with pytest.raises(bm.BalanceError, match="absolute must be True or False"):
        bm.plots.love(designs.reports["late"], absolute="no")
