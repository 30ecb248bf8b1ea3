"""The mirrored histograms of the propensity score and of the weights."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from support import make_study


@pytest.fixture(scope="module")
def cohort():
    frame = make_study(400)
    frame.loc[::9, "income"] = np.nan
    return frame.assign(age=frame.age + 9 * frame.treat)[60:]


def draw(plot, report):
    ax = plot(report, Figure().subplots())
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax, {patch.get_label(): patch.get_data() for patch in ax.patches}


def assert_shares(bars, values, weights=None, side=1):
    edges = bars.edges + np.r_[-1e-7, np.zeros(len(bars.edges) - 2), 1e-7]
    totals = np.histogram(values, edges, weights=weights)[0]
    np.testing.assert_allclose(side * bars.values, totals / (len(values) if weights is None else weights.sum()))


def test_a_match_is_scored_by_its_cohorts_model(cohort):
    score, matched = bm.propensity_score(cohort, "treat"), bm.match(cohort, "treat")
    bars = draw(bm.plots.overlap, bm.balance_check(matched, "treat", before=cohort))[1]
    assert_shares(bars["Before"], score[cohort.treat == 1])
    assert_shares(bars["_Before"], score[cohort.treat == 0], side=-1)
    assert_shares(bars["Control"], score[matched.index[matched.treat == 0]], side=-1)


def test_a_weighted_study_is_its_own_before_and_a_plain_one_has_none(cohort):
    score, controls = bm.propensity_score(cohort, "treat"), cohort.treat == 0
    odds = (score / (1 - score)).where(controls, 1)
    bars = draw(bm.plots.overlap, bm.balance_check(cohort.assign(w=odds), "treat", weights="w"))[1]
    assert_shares(bars["Control"], score[controls], odds[controls], side=-1)
    assert_shares(bars["_Unweighted"], score[controls], side=-1)
    assert list(draw(bm.plots.overlap, bm.balance_check(cohort, "treat"))[1]) == ["Treated", "Control"]


def test_separated_and_identical_groups_still_draw(cohort):
    apart = bm.balance_check(cohort.assign(age=cohort.age + 99 * cohort.treat), "treat", ["age"], n_resamples=9)
    assert draw(bm.plots.overlap, apart)[0].get_title("left").startswith("No overlap")
    twins = pd.DataFrame({"treat": np.arange(120) % 2, "x": np.arange(120) // 2})
    assert draw(bm.plots.overlap, bm.balance_check(twins, "treat", n_resamples=9))[1]["Treated"].values.tolist() == [1]


def test_weights_name_the_effective_sizes_and_the_heaviest_rows(cohort):
    controls = (cohort.treat == 0).to_numpy()
    weights = np.where(controls, np.random.default_rng(0).lognormal(0, 3, len(cohort)), 7)
    ax, bars = draw(bm.plots.weights, bm.balance_check(cohort.assign(w=weights), "treat", weights="w"))
    own = weights[controls] / weights[controls].mean()
    rows = ", ".join(map(str, np.argsort(-weights * controls)[:3]))
    assert [text.get_text() for text in ax.texts] == [
        "Treated: effective size 140 of 140\nAll weigh the same",
        f"Control: effective size {200**2 / (own @ own):.0f} of 200\nHeaviest: rows {rows} (up to {own.max():.1f}×)",
    ]
    counts = np.histogram(np.maximum(own, 0.01), bars["Control"].edges)[0]
    np.testing.assert_allclose(-bars["Control"].values, counts / counts.max())
    assert counts.sum() == 200
    for equal in (bars["Treated"], draw(bm.plots.weights, bm.balance_check(cohort, "treat"))[1]["Control"]):
        (bar,) = np.flatnonzero(equal.values)
        assert equal.edges[bar] * equal.edges[bar + 1] == pytest.approx(1)


@pytest.mark.parametrize("plot", [bm.plots.overlap, bm.plots.weights])
def test_a_table_of_counts_draws_as_its_subjects(cohort, plot):
    cells = cohort[["treat", "age"]].assign(w=1 + cohort.female * 2.0)
    counts = np.arange(len(cells)) % 3 + 1
    counted = bm.balance_check(cells.assign(n=counts), "treat", weights="w", frequency_weights="n", n_resamples=9)
    repeated = bm.balance_check(
        cells.loc[cells.index.repeat(counts)].reset_index(drop=True), "treat", weights="w", n_resamples=9
    )
    np.testing.assert_allclose(draw(plot, counted)[1]["Control"].values, draw(plot, repeated)[1]["Control"].values)
