import threading
from collections import Counter

import matplotlib.pyplot as plt
import pytest

import balance_magic as bm
from balance_magic._progress import expect, tick
from balance_magic.notebook import panel as panel_module
from balance_magic.notebook import tabs
from balance_magic.report import explanation, pipeline, stages, sweep


def picture(panel):
    return bytes(panel._ui.images[tabs.TABS[panel._ui.tabs.selected_index]].value)


def faded(panel):
    return {tab for tab, page in panel._ui.pages.items() if "bm-stale" in page._dom_classes}


@pytest.fixture
def calls(monkeypatch):
    """Counts the stages that run."""
    counts = Counter()

    def spy(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: counts.update([name]) or real(*a))

    spy(pipeline, "read_studies")
    spy(stages, "covariate_table")
    spy(stages, "space_of")
    spy(stages, "tally")
    spy(sweep, "_looks")
    spy(explanation, "search_terms")
    spy(stages.GraphBuilder, "graph")
    spy(panel_module, "render_picture")
    return counts


@pytest.fixture
def slow(monkeypatch, study):
    """A panel whose work runs in the background, where k = 2 lasts until `release` is set."""
    panel = bm.BalancePanel(study, "treat")
    started, release, real = threading.Event(), threading.Event(), stages.tally

    def tally(graphs, *rest):
        expect(100)
        while graphs[0].k == 2 and not release.wait(0.005):
            tick("Relabelling", 0.5)
            started.set()
        return real(graphs, *rest)

    monkeypatch.setattr(stages, "tally", tally)
    panel.k = 2
    assert started.wait(60)
    yield panel, release
    release.set()
    panel.wait()


def test_controls_and_traits_follow_each_other_synchronously(study):
    panel, figures = bm.BalancePanel(study, "treat"), plt.get_fignums()
    seen = {picture(panel)}
    for name, value in [("metric", "gower"), ("k", 4), ("inference", "permutation"), ("n_resamples", 999)]:
        getattr(panel._ui, name).value = value
        assert getattr(panel, name) == value
        seen.add(picture(panel))
    panel._ui.covariates.value = ("age", "region")
    expected = bm.balance_check(
        study, "treat", ["age", "region"], metric="gower", k=4, inference="permutation", n_resamples=999
    )
    assert repr(panel.report) == repr(expected)
    assert len(seen) == 5
    panel.k, panel.n_resamples = 14, 500
    assert (panel._ui.k.value, panel._ui.n_resamples.value, panel.report["crossnn"].k) == (14, 500, 14)
    panel._ui.compare.value = True
    assert "Crossmatch" in panel._ui.details.value
    assert plt.get_fignums() == figures


def test_only_what_a_control_touches_is_recomputed(study, calls):
    panel = bm.BalancePanel(study, "treat")

    def after(target, name, value):
        calls.clear()
        setattr(target, name, value)
        return dict(calls)

    drawn = {"render_picture": 1}
    assert after(panel, "inference", "permutation") == {"tally": 1, **drawn}
    assert after(panel, "k", 2) == {"graph": 2, "tally": 1, **drawn}
    assert after(panel, "metric", "gower") == {"space_of": 1, "graph": 3, "tally": 1, **drawn}
    assert after(panel._ui.test, "value", "crossmst") == drawn
    assert after(panel._ui.tabs, "selected_index", 4) == {"search_terms": 1, **drawn}
    assert after(panel, "metric", "rank_mahalanobis") == {}
    assert faded(panel) == set(tabs.TABS[:4])


def test_every_tab_draws_and_caches_are_bounded(study):
    panel = bm.BalancePanel(study, "treat", before=study)
    pictures = set()
    for index in (0, 1, 2, 3, 4, 2):
        panel._ui.tabs.selected_index = index
        pictures.add(picture(panel))
    panel._ui.covariate.value = "region"
    assert len(pictures | {picture(panel)}) == 6
    assert faded(panel) == set()
    for k in range(1, 40):
        panel.k = k
    ((kept,),) = panel._pipeline._cache._stages["study"].values()
    assert max(map(len, kept.cache._stages.values())) <= 24


def test_errors_show_in_the_panel_and_it_recovers(study, monkeypatch):
    panel = bm.BalancePanel(study, "treat")
    for name, wrong, message in [
        ("k", 150, "too large"),
        ("metric", "<b>", "&lt;b&gt;"),
        ("covariates", [], "No covariate"),
    ]:
        right = getattr(panel, name)
        setattr(panel, name, wrong)
        assert panel.report is None
        assert message in panel._ui.summary.value
        assert faded(panel) == set(tabs.TABS)
        setattr(panel, name, right)
        expected = bm.balance_check(study, "treat")
        assert panel.report.pvalue == expected.pvalue
        assert panel.report.to_frame().equals(expected.to_frame())
        assert tabs.TABS[0] not in faded(panel)
    panel.covariates = []
    assert panel.command == ""
    panel.covariates = None
    monkeypatch.setattr(pipeline, "explain", lambda *_, **__: 1 / 0)
    panel._ui.tabs.selected_index = 4
    assert "ZeroDivisionError" in panel._ui.captions["Where"].value
    assert panel.report is not None


def test_the_newest_setting_wins(slow, study):
    panel, _ = slow
    assert panel.report is None
    assert not panel.wait(0.01)
    assert faded(panel) == set(tabs.TABS)
    assert panel._ui.progress.layout.visibility == "visible"
    panel.k = 3
    assert panel.wait(60)
    assert repr(panel.report) == repr(bm.balance_check(study, "treat", k=3))
    assert panel._ui.progress.layout.visibility == "hidden"


def test_cancel_and_resume(slow):
    panel, release = slow
    panel._ui.button.click()
    assert panel.wait(60)
    assert panel.report is None
    assert "Cancelled" in panel._ui.summary.value
    release.set()
    panel._ui.button.click()
    assert panel.wait(60)
    assert panel.report["crossnn"].k == 2


def test_closing_stops_the_work(slow):
    panel, _ = slow
    panel.close()
    assert panel.wait(60)


def test_panels_are_independent_of_each_other_and_of_later_edits(study):
    first, second = bm.BalancePanel(study, "treat"), bm.BalancePanel(study, "treat")
    expected = bm.balance_check(study, "treat", ["age"]).pvalue
    study.loc[:40, "age"] = 0
    first.k, second.covariates = 5, ["age"]
    assert (second.k, second.report.pvalue, len(first.report.covariates)) == (1, expected, 4)


def test_without_a_treatment_it_offers_the_two_valued_columns(study):
    panel = bm.BalancePanel(study[["female", "age", "treat"]])
    assert [value for _, value in panel._ui.treatment.options] == [None, "treat", "female"]
    assert panel.report is None
    assert "Choose a treatment" in panel._repr_mimebundle_()["text/html"]
    panel._ui.treatment.value = "treat"
    assert panel.report.covariates == ["female", "age"]
    panel._ui.treatment.value = "female"
    assert panel.report.covariates == ["age", "treat"]


def test_the_command_reproduces_the_state(shell, study):
    shell.user_ns["odd"] = study.rename(columns={"age": '<b>"age" $x', "income": "-in\ncome?"})
    panel = shell.run_cell('%balancecheck "odd[5:]" -t treat --before odd --no-correction --panel').result
    panel.metric, panel.k, panel.inference, panel.covariates = (
        "gower",
        3,
        "permutation",
        list(shell.user_ns["odd"])[1:3],
    )
    assert repr(shell.run_cell(panel.command).result) == repr(panel.report)
    assert "<b>" not in panel._ui.command.value
    assert (
        shell.run_cell("import balance_magic as bm; bm.BalancePanel(study, 'treat').command").result
        == "%balancecheck study -t treat"
    )


def test_the_static_report_goes_with_the_widget(shell, study):
    shell.display_formatter.active_types = shell.display_formatter.format_types
    panel = bm.BalancePanel(study, "treat")
    bundle, _ = shell.display_formatter.format(panel)
    assert bundle["application/vnd.jupyter.widget-view+json"]["model_id"] == panel.model_id
    assert "No imbalance detected" in bundle["text/html"]
    assert "data:image/png" in bundle["text/html"]


def test_a_misspelt_argument_is_named(study):
    with pytest.raises(TypeError, match="Did you mean 'metric'"):
        bm.BalancePanel(study, "treat", metrc="gower")
