"""Arms, doses and subgroups in the magic and the panel."""

import pandas as pd
import pytest

import balance_magic as bm
from balance_magic.notebook.tabs import TABS
from support import REFERENCE

FRAME = pd.read_csv(REFERENCE / "designs.csv")[:300]


def page(panel):
    ui = panel._ui
    assert panel.wait(60)
    return "".join(each[ui.tab].value for each in (ui.leads, ui.figures, ui.captions, ui.texts))


def test_the_magic_has_the_flags(shell):
    shell.user_ns["frame"] = FRAME.assign(dose=FRAME["dose"] // 3)
    report = shell.run_cell("%balancecheck frame -t dose -c age --by male --treatment-kind dose").result
    assert list(report.contrasts) == [0, 1]
    assert "correlation" in report.table


@pytest.mark.slow
def test_the_controls_choose_the_subgroups_and_the_contrast():
    panel = bm.BalancePanel(FRAME, "treat", ["age", "male"])
    ui = panel._ui
    assert {"arm", "dose"} <= {value for _, value in ui.treatment.options}
    assert "bm-absent" in ui.contrast._dom_classes
    ui.by.value = "site"
    assert "site = s2" in page(panel)
    assert list(panel.report.contrasts) == ["s1", "s2", "s3"]
    assert "--by site" in panel.command
    assert "bm-absent" not in ui.contrast._dom_classes

    report = panel.report
    ui.contrast.value = "s1"
    ui.open_tab("Null distribution")
    assert "This shows site = s1 alone" in page(panel)
    assert panel.report is report
    panel.contrast = "s2"
    assert "This shows site = s2 alone" in page(panel)
    assert ui.contrast.value == "s2"

    with panel.hold_trait_notifications():
        panel.treatment, panel.by = "arm", None
    assert "the worst of 3 contrasts" in page(panel)
    assert (ui.contrast.label, ui.by.label) == ("All, or the worst", "No subgroups")
    panel.close()


@pytest.mark.slow
def test_every_tab_draws_a_dose_and_reweight_mends_it():
    panel = bm.BalancePanel(FRAME[["dose", "age", "male"]], "dose")
    for tab in TABS:
        panel._ui.open_tab(tab)
        assert "Cannot show" not in page(panel)
    next(button for button in panel._ui.mends.values() if button.description == "Reweight").click()
    assert "better balanced" in page(panel)
    assert abs(bm.balance_check(panel.reweighted, "dose").table["correlation"]["age"]) < 0.05
    panel.close()
