import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist
from scipy.stats import energy_distance

import balance_magic as bm
from balance_magic.stats import energy

COHORT = bm.datasets.simulated("i", 400).assign(
    x2=lambda frame: frame.x2.where(frame.index % 9 > 0), site=np.resize(["a", "b", "c"], 400)
)
SCORE = bm.propensity_score(COHORT, "treated")
DESIGNS = {
    "weighted": COHORT.assign(w=np.where(COHORT.treated, 1, SCORE / (1 - SCORE))),
    "pairs": bm.match(COHORT, "treated"),
    "balance": bm.match(COHORT, "treated", method="balance"),
}


@pytest.fixture(scope="module")
def compared():
    return bm.compare(DESIGNS, "treated", weights="w", before=COHORT)


def test_each_row_is_its_designs_own_report(compared):
    assert list(compared.table.index) == list(DESIGNS)
    for name, frame in DESIGNS.items():
        report = bm.balance_check(frame, "treated", weights="w" if "w" in frame else None, before=COHORT)
        weights, ratios = frame.get("w", frame.treated * 0 + 1)[frame.treated == 0], report.table.variance_ratio
        expected = {
            "n_treated": frame.treated.sum(),
            "n_control": len(weights),
            "effective_control": weights.sum() ** 2 / (weights**2).sum(),
            "max_smd": report.table.smd.abs().max(),
            "max_variance_ratio": max(ratios.max(), 1 / ratios.min()),
            "pvalue": report.overall.pvalue,
        }
        assert compared.table.loc[name, list(expected)].to_dict() == pytest.approx(expected)


def test_the_joint_distance_is_weighted_and_on_the_cohorts_scale(compared):
    x = pd.get_dummies(COHORT.drop(columns="treated")).assign(gap=COHORT.x2.isna()).astype(float)
    x = x.fillna(x.mean())
    z = x / x.std() / np.sqrt(x.shape[1])
    for name, frame in DESIGNS.items():
        weights = frame.get("w", frame.treated * 0 + 1)
        signed = weights / weights.groupby(frame.treated).transform("sum") * (2 * frame.treated - 1)
        expected = np.sqrt(-signed @ cdist(z.loc[frame.index], z.loc[frame.index]) @ signed)
        assert compared.table.joint_distance[name] == pytest.approx(expected)


def test_effect_sizes_stay_where_p_values_shrink():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": np.arange(4000) % 2, "x": rng.normal(size=4000), "y": rng.normal(size=4000)})
    frame["x"] += frame.t
    table = bm.compare({"small": frame[:400], "large": frame}, "t", before=frame).table
    assert table.pvalue["large"] < table.pvalue["small"]
    assert table.joint_distance["large"] == pytest.approx(table.joint_distance["small"], rel=0.2)
    assert table.link_excess["large"] == pytest.approx(table.link_excess["small"], rel=0.4)


@pytest.mark.parametrize("width", [1, 4, 30])
@pytest.mark.parametrize("shift", [0, 1])
def test_projections_agree_with_all_pairs(width, shift, monkeypatch):
    points, treated = np.random.default_rng(0).lognormal(0, 0.7, (600, width)), np.arange(600) < 200
    points[treated, 0] += shift
    signed = np.where(treated, 1 / 200, -1 / 400)
    exact = energy.energy_distance(points, signed)
    if width == 1:
        assert exact == pytest.approx(energy_distance(points[treated, 0], points[~treated, 0]))
    monkeypatch.setattr(energy, "_EXACT_WORK", 0)
    assert energy.energy_distance(points, signed) == pytest.approx(exact, rel=0.03)


def test_reports_and_weights_by_design_give_the_same(compared):
    pd.testing.assert_frame_equal(bm.compare(compared.reports).table, compared.table)
    with_column = {name: frame.assign(w=DESIGNS["weighted"].w) for name, frame in DESIGNS.items()}
    by_design = bm.compare(with_column, "treated", weights={"weighted": "w"}, before=COHORT)
    pd.testing.assert_frame_equal(by_design.table, compared.table)


def test_what_differs_between_designs_is_noted(compared):
    notes = " ".join(compared.notes)
    assert "Took 'w' as weights= in 'weighted'; it is not a column of 'pairs', 'balance'." in notes
    assert "In 'balance': The match was optimised" in notes
    unnamed = bm.compare({**DESIGNS, "weighted": COHORT.assign(w=COHORT.x1**2)}, "treated", exclude="pair")
    assert unnamed.reports["weighted"].covariates == unnamed.reports["pairs"].covariates
    assert any(note.startswith("Left out 'w', which not every design has") for note in unnamed.notes)
    assert any(note.startswith("Each design's own spread") for note in unnamed.notes)
    other = bm.balance_check(COHORT, "treated", exclude="x1", metric="gower")
    notes = " ".join(bm.compare({"a": compared.reports["pairs"], "b": other}).notes)
    assert all(words in notes for words in ("same cohort", "differ in metric=", "compared on 'x1'"))


def test_evident_weights_are_used_though_other_designs_lack_them(compared):
    found = bm.compare(DESIGNS, "treated", before=COHORT)
    pd.testing.assert_frame_equal(found.table, compared.table)
    assert "Used 'w' as the weights" in " ".join(found.notes)
    ignored = bm.compare(DESIGNS, "treated", exclude="w", before=COHORT).table
    assert ignored.max_smd["weighted"] == pytest.approx(bm.balance_check(COHORT, "treated").table.smd.abs().max())


def test_a_missing_code_may_name_a_column_of_one_design():
    weighted = DESIGNS["weighted"]
    coded = {**DESIGNS, "weighted": weighted.assign(w=weighted.w.mask(weighted.index < 40, -9))}
    table = bm.compare(coded, "treated", weights="w", missing_codes={"w": [-9]}).table
    assert table.loc["weighted", ["n_treated", "n_control"]].sum() == 360
    once = bm.compare(coded, "treated", weights="w", missing_codes={"w": iter([-9])}).table
    pd.testing.assert_frame_equal(once, table)
    with pytest.raises(bm.BalanceError, match="No column 'ww'"):
        bm.compare(coded, "treated", missing_codes={"ww": [-9]})


def test_extreme_weights_are_noted():
    found = bm.compare({"a": COHORT.assign(w=np.exp(9 * COHORT.x1)), "b": COHORT}, "treated", weights="w")
    assert "In 'a': Extreme weights" in " ".join(found.notes)


def test_it_shows_one_plot_and_keeps_names_as_text(compared):
    names = ["<b>x</b>", "_hidden", r"$\frac$"]
    renamed = bm.compare(dict(zip(names, compared.reports.values(), strict=True)))
    page = renamed._repr_html_()
    assert (page.count("<img"), "<b>x" in page) == (1, False)
    assert "not ranked by p-value" in repr(renamed)
    ax = bm.plots.love_designs(renamed, Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == [*names, "Before"]
    rows = [text.get_text() for text in ax.get_yticklabels()]
    for line, report in zip(ax.lines[1:], compared.reports.values(), strict=False):
        assert line.get_xdata() == pytest.approx(report.table.smd[rows].to_numpy())


@pytest.mark.parametrize(
    ("designs", "options", "message"),
    [
        (list(DESIGNS.values()), {}, "must be a dict.*got list"),
        ({}, {}, "got an empty one"),
        (dict.fromkeys(range(13), COHORT), {}, "at most 12"),
        ({"a": "a.csv"}, {}, "design 'a' must be a DataFrame"),
        (DESIGNS, {"weights": "ww"}, "No column 'ww'"),
        (DESIGNS, {"weights": {"wieghted": "w"}}, "no frame among the designs"),
        (DESIGNS, {"exclude": ["x9"]}, "No column 'x9'"),
        (DESIGNS, {"covariates": ["w"]}, "In design 'pairs': No column 'w'"),
        ({"a": COHORT, "b": COHORT.assign(site=COHORT.x1)}, {}, "a factor in 'a', but a number in 'b'"),
        (
            {"a": COHORT.assign(treated=COHORT.treated + 1), "b": COHORT.assign(treated=2 - COHORT.treated)},
            {},
            "treated=",
        ),
    ],
)
def test_refusals(designs, options, message):
    with pytest.raises(bm.BalanceError, match=message):
        bm.compare(designs, "treated", **options)


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match=r"compare.*Did you mean 'metric'"):
        bm.compare(DESIGNS, "treated", metrc="gower")
