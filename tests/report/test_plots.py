"""What was drawn, read back from the Axes."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic.plots._null import _critical
from balance_magic.report.display import facts_of
from support import make_study

PLOTS = ["null_distribution", "joint_plane", "graph", "love", "distribution", "sensitivity", "top_term"]


def draw(name, *arguments, **options):
    ax = Figure().subplots()
    assert getattr(bm.plots, name)(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize("kind", ["dollars", "one flag", "dates and huge numbers"])
def test_awkward_samples_draw_without_pyplot(name, kind, study):
    frame = {
        "dollars": study.rename(columns={"age": r"$\nope$", "region": "$a^$"}).replace({"east": "$^^$"}),
        "one flag": study[["treat", "female"]],
        "dates and huge numbers": study.assign(age=pd.to_datetime(study.age, unit="D"), income=study.income * 1e300),
    }[kind]
    plt.close("all")
    assert draw(name, bm.balance_check(frame, "treat", n_resamples=199)).has_data()
    assert plt.get_fignums() == []


def test_a_plot_makes_its_own_figure_if_given_none(study):
    figure = bm.plots.love(bm.balance_check(study, "treat")).figure
    assert plt.fignum_exists(figure.number)
    plt.close(figure)


def test_null_plots_mark_the_observed_statistic(study):
    report = bm.balance_check(study, "treat")
    ax = draw("null_distribution", report, test="crossmst")
    assert line(ax, "Observed").get_xdata()[0] == report["crossmst"].statistic
    assert "Relabelled" not in ax.get_legend_handles_labels()[1]
    assert line(draw("joint_plane", report), "Observed").get_xydata().tolist() == [list(report["crossnn"].z)]
    drawn = draw("null_distribution", bm.balance_check(study, "treat", inference="permutation"))
    heights, edges, _ = next(patch for patch in drawn.patches if patch.get_label() == "Relabelled").get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


@pytest.mark.parametrize("inference", ["asymptotic", "permutation"])
def test_the_shaded_region_holds_exactly_the_rejections(inference):
    for seed in range(40):
        report = bm.balance_check(make_study(30, seed), "treat", inference=inference, n_resamples=39, alpha=0.3)
        observed = line(bm.plots.null_distribution(report, Figure().subplots()), "Observed").get_xdata()[0]
        assert (observed > _critical(report, facts_of(report).analysis.tallies["crossnn"])) == (
            report["crossnn"].pvalue <= 0.3
        )


def test_graph_draws_each_kind_of_link(study):
    report = bm.balance_check(study, "treat")
    ax = draw("graph", report, test="crossmst")
    links = [len(line(ax, name).get_xdata()) / 3 for name in ("Treated–treated", "Control–control", "Across groups")]
    assert links == [*report["crossmst"].observed, 159 - sum(report["crossmst"].observed)]
    assert "Thinned" not in ax.get_xlabel()
    assert "Thinned for drawing only" in draw("graph", bm.balance_check(make_study(3000), "treat", k=3)).get_xlabel()


def test_love_plot_shows_the_table(study):
    report = bm.balance_check(study[20:], "treat", before=study)
    ax = draw("love", report)
    table = report.table.loc[[text.get_text() for text in ax.get_yticklabels()]]
    assert len(table) == len(report.table)
    np.testing.assert_array_equal(line(ax, "After").get_xdata(), table.smd)
    np.testing.assert_array_equal(line(ax, "Before").get_xdata(), table.smd_before)


def test_distribution_shows_shares(study):
    report = bm.balance_check(study, "treat")
    widths = [bar.get_width() for bar in draw("distribution", report, "region").containers[0]]
    assert widths == pytest.approx(report.table.mean_treated[-3:].tolist())
    with pytest.raises(bm.BalanceError, match="Did you mean 'region'"):
        draw("distribution", report, "regoin")


def test_sensitivity_shows_the_sweep(study):
    sweep = bm.balance_check(study, "treat").sweep([1, 3])
    assert line(draw("sensitivity", sweep), "CrossMST").get_ydata().tolist() == sweep.table.pvalue[2:].tolist()


def test_an_interaction_shows_means_by_level(study):
    found = bm.balance_check(study, "treat").explain()
    means = line(draw("top_term", found, term="age × region"), "Control").get_xdata()
    np.testing.assert_allclose(means, study[80:].groupby("region").age.mean())
    for term in found.terms.term:
        assert draw("top_term", found, term=term).get_title("left") == term
