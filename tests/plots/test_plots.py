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
from balance_magic.views.render.canvas import _png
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


def test_graph_draws_each_kind_of_link_only_while_they_can_be_read(study):
    report = bm.balance_check(study, "treat")
    ax = draw("graph", report, test="crossmst")
    links = [len(line(ax, name).get_xdata()) / 3 for name in ("Treated–treated", "Control–control", "Across groups")]
    assert links == [*report["crossmst"].observed, 159 - sum(report["crossmst"].observed)]
    assert not draw("graph", bm.balance_check(study, "treat", k=3)).lines


def cell_colours(ax):
    """By the cells' centres: the opacity, negative where controls are in excess."""
    cells = ax.collections[0]
    centres = np.array([path.vertices[:4].mean(axis=0) for path in cells.get_paths()])
    red, _, blue, alpha = cells.get_facecolors().T
    return centres, np.sign(red - blue) * alpha


@pytest.mark.parametrize("width", [8, 110])
def test_graph_finds_the_two_covariates_on_which_a_group_keeps_to_itself(width):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1500, width))).add_prefix("x").assign(treat=rng.integers(0, 2, 1500))
    frame.loc[(frame.x2 > 0.5) & (frame.x5 < -0.5), "treat"] = 1
    ax = draw("graph", bm.balance_check(frame, "treat"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2 (axes chosen for the difference)", "x5")
    centres, colours = cell_colours(ax)
    x, y = centres[colours.argmax()]
    assert (x > 0.69 * ax.get_xlim()[1], y < 0.31 * ax.get_ylim()[1], colours.max() > 0.4) == (True, True, True)
    assert sum(len(points.get_offsets()) for points in ax.collections[1:]) <= 60


@pytest.fixture
def weighted():
    """Very uneven in x, and even under the weights."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, 3000), "site": rng.choice(["a", "b"], 3000)})
    chance = 0.5 + 0.35 * frame.x
    frame["treat"] = (rng.random(3000) < chance).astype(int)
    return frame.assign(w=np.where(frame.treat, 1 / chance, 1 / (1 - chance)))


def test_plots_use_the_weights(weighted):
    report, plain = bm.balance_check(weighted, "treat", weights="w"), bm.balance_check(weighted, "treat", ["x", "site"])
    assert np.abs(cell_colours(draw("graph", report))[1]).max() < 0.35
    assert np.abs(cell_colours(draw("graph", plain))[1]).max() > 0.65
    ax = draw("top_term", report, term="x × site")
    cells = [cell for _, cell in weighted[weighted.treat == 1].groupby("site")]
    means = [np.average(cell.x, weights=cell.w) for cell in cells]
    np.testing.assert_allclose(line(ax, "Treated").get_xdata(), means)
    rng, cell = np.random.default_rng(1), cells[0]
    rows = rng.integers(0, len(cell), (2000, len(cell)))
    bootstrap = np.average(cell.x.to_numpy()[rows], weights=cell.w.to_numpy()[rows], axis=1).std()
    assert np.ptp(ax.collections[0].get_segments()[0][:, 0]) == pytest.approx(2 * 1.96 * bootstrap, rel=0.06)


def test_love_plot_keeps_what_is_worst_after_matching():
    rng = np.random.default_rng(0)
    half = pd.DataFrame(rng.normal(size=(200, 12))).add_prefix("x").assign(sex=rng.choice(["f", "m"], 200))
    frame = pd.concat([half.assign(treat=1), half.assign(treat=0)], ignore_index=True)
    frame.loc[:199, ["x7", "x8", "x9"]] += [0.2, 0.4, 0.3]
    frame.loc[:199, "x10"] = 2 * (half.x10 - half.x10.mean()) + half.x10.mean()
    frame.loc[:199, "x11"] += 0.05
    cohort = frame.assign(x0=frame.x0 + frame.treat, x1=frame.x1 + frame.treat)
    report = bm.balance_check(frame, "treat", before=cohort)
    ax = draw("love", report, max_rows=4)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["x8", "x9", "x7", "x10"]
    assert line(ax, "Uneven variance").get_ydata().tolist() == [3]
    assert draw("love", report, max_rows=2).get_title("left") == "Love plot: worst 2 of 13; 1 more beyond 0.1"


def test_long_names_stay_distinct_and_levels_keep_their_natural_order(study):
    names = {name: f"baseline_measurement_of_{name}_in_the_year_before_the_index_date" for name in study.columns[1:4]}
    frame = study.rename(columns=names).replace({"region": {"east": "10-14", "north": "5-9", "south": "<5"}})
    report = bm.balance_check(frame, "treat")
    rows = [text.get_text() for text in draw("love", report).get_yticklabels()]
    assert [sum(name in row for row in rows) for name in names] == [1, 1, 1]
    ax = draw("distribution", report, "region")
    assert [text.get_text() for text in ax.get_yticklabels()] == ["<5", "5-9", "10-14"]
    assert ax.containers[0][0].get_width() == (frame.region[:80] == "<5").mean()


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


def test_a_png_reads_back_pixel_for_pixel():
    pixels = np.random.default_rng(0).integers(0, 256, (5, 9, 4), np.uint8)[:, 1:8]
    np.testing.assert_array_equal(np.round(255 * plt.imread(io.BytesIO(_png(pixels, 1)))), pixels)
