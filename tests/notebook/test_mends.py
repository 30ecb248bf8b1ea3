"""Which buttons a study gets, and what they do."""

import pandas as pd
import pytest

import balance_magic as bm
from balance_magic.notebook import mends, tabs


@pytest.fixture(scope="module")
def cohort():
    return bm.datasets.simulated("ii", n=300)[["treated", "x1", "x2", "x3"]]


def buttons(panel):
    assert panel.wait(60)
    return [button.description for button in panel._ui.mends.values() if "bm-absent" not in button._dom_classes]


def reweight(panel):
    panel._ui.mends[mends.REWEIGHT].click()
    assert panel.wait(60)
    return panel._ui.leads[tabs.MEND_TAB].value


@pytest.mark.slow
def test_each_study_gets_the_buttons_that_suit_it(cohort):
    matched, weighted = bm.match(cohort, "treated"), bm.weight(cohort, "treated", method="propensity")
    assert buttons(bm.BalancePanel(cohort, "treated")) == ["Reweight"]
    assert buttons(bm.BalancePanel(matched, "treated")) == []
    assert buttons(bm.BalancePanel(matched, "treated", before=cohort)) == ["Rematch"]
    assert buttons(bm.BalancePanel(weighted, "treated", weights="weights", before=cohort)) == ["Rematch", "Reweight"]
    assert buttons(bm.BalancePanel(cohort.assign(n=2), "treated", frequency_weights="n")) == []


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_reweight_keeps_the_estimand_that_plain_weights_show(shell, cohort, estimand):
    score, treated = bm.propensity_score(cohort, "treated"), cohort.treated == 1
    target = {"att": score, "atc": 1 - score, "ate": 1}[estimand]
    old = cohort.assign(w=target / score.where(treated, 1 - score))
    shell.user_ns.update(bm=bm, old=old)
    panel = shell.run_cell("%balancecheck old -t treated --weights w --panel").result
    assert (panel.reweighted, panel.reweight_code) == (None, "")
    assert "The new weighting is better" in reweight(panel)
    pd.testing.assert_series_equal(panel.reweighted.weights, bm.weight(cohort, "treated", estimand=estimand).weights)
    pd.testing.assert_frame_equal(eval(panel.reweight_code, shell.user_ns.copy()), panel.reweighted)
    assert panel.rematched is None


def test_a_mend_that_did_no_better_says_so_first(cohort):
    panel = bm.BalancePanel(bm.weight(cohort, "treated"), "treated", weights="weights")
    assert "<strong>The new weighting is no better" in reweight(panel)


def test_the_tab_draws_the_weights_if_there_are_any(cohort):
    for frame, options in ((cohort, {}), (cohort.assign(w=1 + cohort.x1.abs()), {"weights": "w"})):
        panel = bm.BalancePanel(frame, "treated", **options)
        panel._ui.open_tab("Overlap and weights")
        assert panel.wait(60)
        figure = panel._ui.figures["Overlap and weights"].value
        assert ("Score 0." in figure, "mean weight" in figure) == (True, bool(options))


def rematch(shell, cohort, old, flags=""):
    shell.user_ns.update(bm=bm, old=old, cohort=cohort)
    panel = shell.run_cell(f"%balancecheck old -t treated --before cohort --panel {flags}").result
    assert panel.wait(60)
    panel._ui.mends[mends.REMATCH].click()
    assert panel.wait(60)
    pd.testing.assert_frame_equal(eval(panel.rematch_code, shell.user_ns.copy()), panel.rematched)
    return panel


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", ["saved", "marked", "reused", "altered"])
def test_rematch_keeps_the_designs_treated_and_ratio(shell, cohort, form):
    close = bm.match(cohort, "treated", caliper=0.02, drop_treated=True, ratio=2, replace=form == "reused")
    treated = close.index[close.treated == 1]
    assert len(treated) < cohort.treated.sum()
    old, flags = {
        "marked": (cohort.assign(kept=cohort.index.isin(close.index) * 1.0), "--weights kept"),
        "altered": (close.round(1), ""),
    }.get(form, (close.reset_index(drop=True), ""))
    panel = rematch(shell, cohort, old, flags)
    new = panel.rematched
    assert new.groupby("pair").size().tolist() == [3] * len(treated)
    if form == "altered":
        assert f"keep={len(treated)}" in panel.rematch_code
    else:
        assert new.index[new.treated == 1].equals(treated)
        assert "so the estimand is unchanged" in panel._ui.leads[tabs.MEND_TAB].value


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rematch_that_did_no_better_says_so_first(shell, cohort):
    panel = rematch(shell, cohort, bm.match(cohort, "treated", method="balance", keep=40))
    assert "<strong>The new match is no better" in panel._ui.leads[tabs.MEND_TAB].value
