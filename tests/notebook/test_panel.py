import threading
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic._runtime.progress import announce, expect, tick
from balance_magic.notebook import mends, picker, screen, tabs
from balance_magic.report import pipeline, stages, sweep
from balance_magic.report.explain import explanation
from balance_magic.report.overall import overall
from support import findings_of, make_study


def picture(panel):
    return panel._ui.figures[panel._ui.tab].value


def faded(panel):
    return {tab for tab in tabs.TABS if "bm-stale" in panel._ui.pages[tab]._dom_classes}


def boxes(panel):
    return {box.description: box.value for box in panel._ui.covariates.list.children if hasattr(box, "indent")}


@pytest.fixture
def calls(monkeypatch):
    """Counts the stages that run."""
    counts = Counter()

    def spy(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: counts.update([name]) or real(*a))

    spy(pipeline, "read_study")
    spy(stages, "covariate_table")
    spy(stages, "space_of")
    spy(stages, "tally")
    spy(sweep, "_looks")
    spy(explanation, "search_terms")
    spy(stages.GraphBuilder, "graph")
    spy(screen, "figure_html")
    return counts


@pytest.fixture
def slow(monkeypatch, study):
    """A panel whose work runs in the background, where k = 2 lasts until `release` is set."""
    panel = bm.BalancePanel(study, "treat")
    started, release, real = threading.Event(), threading.Event(), stages.tally

    def tally(graphs, *rest):
        expect(100)
        announce("The exact graphs will take about 4 min. search='fast' is quicker.")
        done = 0
        while graphs[0].k == 2 and not release.wait(0.005):
            tick("Relabelling", done := min(done + 2e-4, 0.9))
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
    for name in ("income", "female"):
        panel._ui.covariates.boxes[name].value = False
    expected = bm.balance_check(
        study, "treat", ["age", "region"], metric="gower", k=4, inference="permutation", n_resamples=999
    )
    assert findings_of(panel.report) == findings_of(expected)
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

    drawn = {"figure_html": 1}
    assert after(panel, "inference", "permutation") == {"tally": 1, **drawn}
    assert after(panel, "k", 2) == {"graph": 2, "tally": 1, **drawn}
    assert after(panel, "metric", "gower") == {"space_of": 1, "graph": 3, "tally": 1, **drawn}
    assert after(panel._ui.tabs, "selected_index", 1) == drawn
    assert after(panel._ui.test, "value", "crossmst") == drawn
    assert after(panel._ui.tabs, "selected_index", 2) == drawn
    assert after(panel._ui.tabs, "selected_index", 5) == {"search_terms": 1, **drawn}
    assert after(panel, "metric", "rank_mahalanobis") == drawn
    assert faded(panel) == set(tabs.TABS) - {"Where"}


def test_every_tab_draws_and_caches_are_bounded(study):
    panel = bm.BalancePanel(study, "treat", before=study)
    pictures = set()
    for index in (*range(len(tabs.TABS)), tabs.TABS.index("Covariates")):
        panel._ui.tabs.selected_index = index
        pictures.add(picture(panel))
    panel._ui.covariate.value = "region"
    assert len(pictures | {picture(panel)}) == len(tabs.TABS) + 1
    assert faded(panel) == set()
    for k in range(1, 40):
        panel.k = k
    (([kept], _),) = panel._updater.bench._cache._stages["study"].values()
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
    panel._ui.open_tab("Where")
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
    assert findings_of(panel.report) == findings_of(bm.balance_check(study, "treat", k=3))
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


def test_without_a_treatment_it_offers_groups_before_doses(study):
    panel = bm.BalancePanel(study[["female", "age", "treat"]])
    assert [value for _, value in panel._ui.treatment.options] == [None, "treat", "female", "age"]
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


def test_a_change_recomputes_only_the_parts_that_depend_on_it(study, monkeypatch):
    ran = []
    parts = [replace(p, run=lambda *a, p=p: ran.append(p.name) or p.run(*a)) for p in overall.PARTS]
    monkeypatch.setattr(overall, "PARTS", parts)
    panel = bm.BalancePanel(study, "treat")
    assert ran == [part.name for part in parts]
    for name, value, expected in [
        ("k", 3, ["graph tests"]),
        ("inference", "permutation", ["graph tests"]),
        ("metric", "gower", ["graph tests", "dense graph"]),
    ]:
        ran.clear()
        setattr(panel, name, value)
        assert ran == expected
    expected = bm.balance_check(study, "treat", k=3, inference="permutation", metric="gower")
    assert panel.report.overall.parts.equals(expected.overall.parts)


@pytest.mark.parametrize("headline", ["overall", "graph"])
def test_the_headline_leads_and_the_graph_tests_keep_their_table(study, headline):
    panel = bm.BalancePanel(study, "treat", headline=headline)
    shown = panel._ui.summary.value + panel._ui.tests.value
    assert shown.index("No imbalance detected") < shown.index("<td>CrossNN") < shown.index("<td>CrossMST")
    assert ("<td>Spreads" in shown) == ("overall p" in shown + panel._ui.details.value) == (headline == "overall")


@pytest.mark.parametrize("covariates", [None, ["age", "region"]])
def test_sets_ids_and_weights_are_not_offered(study, covariates):
    frame = study.assign(patient_id=range(160), pair=[*range(80)] * 2, w=study.age / 40, outcome=study.age)
    panel = bm.BalancePanel(frame, "treat", covariates, weights="w", exclude="outcome")
    ticked = covariates or ["age", "income", "female", "region"]
    assert boxes(panel) == {name: name in ticked for name in ("age", "income", "female", "region")}
    assert f"{len(ticked)} of 4 covariates" in panel._ui.summary.value
    panel._ui.covariates.boxes["region"].value = False
    assert panel.report.covariates == ticked[:-1]
    panel.covariates = ["patient_id", "female"]
    assert boxes(panel) == {"age": False, "income": False, "female": True, "region": False, "patient_id": True}


def test_all_and_none_act_on_what_the_search_finds_even_beyond_the_list(study, monkeypatch):
    monkeypatch.setattr(picker, "_MOST_BOXES", 2)
    panel = bm.BalancePanel(study, "treat")
    choice = panel._ui.covariates
    assert (list(boxes(panel)), choice.remark.value) == (["age", "income"], "Search for the other 2.")
    choice.none.click()
    assert "No covariates are chosen" in panel._ui.summary.value
    choice.search.value = "M"
    choice.all.click()
    assert (panel.report.covariates, boxes(panel)) == (["income", "female"], {"income": True, "female": True})
    choice.search.value = ""
    choice.all.click()
    assert len(panel.report.covariates) == 4


def test_a_column_that_cannot_be_read_can_be_unticked(study):
    panel = bm.BalancePanel(study.assign(junk=[[1]] * 160), "treat")
    assert panel.report is None
    panel._ui.covariates.boxes["junk"].value = False
    assert len(panel.report.covariates) == 4


def test_the_picture_is_faded_before_new_numbers_show(study):
    panel, seen = bm.BalancePanel(study, "treat"), []
    panel._ui.tests.observe(lambda _: seen.append(tabs.TABS[0] in faded(panel)), "value")
    panel.k = 2
    assert seen == [True]


def test_a_long_wait_is_announced_and_offers_the_fast_search(slow):
    panel, release = slow
    assert "about 4 min" in panel._ui.notice.value
    assert "bm-absent" not in panel._ui.search._dom_classes
    for _ in range(3000):
        if "left" not in panel._ui.stage.value:
            release.wait(0.01)
    assert panel._ui.stage.value.startswith("Relabelling, about ")
    release.set()
    panel._ui.search.value = "fast"
    assert panel.wait(60)
    assert (panel.search, panel._ui.notice.value) == ("fast", "")
    assert panel.command.endswith("--search fast")
    assert "fast search" in panel._ui.tests.value


def test_the_search_control_shows_on_large_frames():
    panels = [bm.BalancePanel(make_study(n)) for n in (9_999, 10_000)]
    assert ["bm-absent" in panel._ui.search._dom_classes for panel in panels] == [True, False]


def test_the_where_tab_shows_the_regions():
    frame = make_study(600)
    frame.loc[:59, ["age", "region"]] = 21, "east"
    panel = bm.BalancePanel(frame, "treat")
    panel._ui.open_tab("Where")
    rules = panel.report.explain().regions.rule
    assert len(rules)
    assert all(screen.html.escape(rule) in panel._ui.texts["Where"].value for rule in rules)


@pytest.mark.parametrize(("labels", "treated"), [((0, 1), None), ((2, 1), 1), (("no", "yes"), None)])
def test_rematch_gives_the_frame_and_the_code_that_makes_it(shell, labels, treated):
    cohort = bm.datasets.simulated("ii", n=400)
    cohort["treated"] = cohort["treated"].map(dict(enumerate(labels)))
    shell.user_ns.update(bm=bm, pool=cohort, old=bm.match(cohort, "treated", treated=treated))
    panel = shell.run_cell("%balancecheck old -t treated -x x6 --before pool --panel").result
    names = set(shell.user_ns)
    assert (panel.rematched, panel.rematch_code, len(panel._ui.tabs.children)) == (None, "", len(tabs.TABS))
    panel._ui.mends[mends.REMATCH].click()
    assert panel.wait(60)
    expected = bm.match(cohort, "treated", exclude="x6", method="balance", treated=treated)
    pd.testing.assert_frame_equal(panel.rematched, expected)
    pd.testing.assert_frame_equal(eval(panel.rematch_code, shell.user_ns.copy()), expected)
    assert set(shell.user_ns) == names
    designs = {"Old": shell.user_ns["old"], "New": expected}
    distances = bm.compare(designs, "treated", exclude="x6", before=cohort, treated=treated).table.joint_distance
    assert "<td>{:.3f}</td><td>{:.3f}</td>".format(*distances) in panel._ui.captions[tabs.MEND_TAB].value
    assert "rematched = bm.match(pool" in panel._ui.code.value
    panel.covariates = ["x1", "x2"]
    assert "Press Rematch" in panel._ui.captions[tabs.MEND_TAB].value
    assert (panel._ui.code.value, picture(panel)) == ("", "")


@pytest.fixture
def outputs(shell, monkeypatch):
    """What a kernel's front end would hold: a bundle per output, following display ids."""
    held = {}

    def publish(data, transient=None, update=False):
        key = transient["display_id"] if transient else len(held)
        assert (key in held) == update
        held[key] = data

    monkeypatch.setattr(shell, "kernel", SimpleNamespace(), raising=False)
    monkeypatch.setattr(shell.display_pub, "publish", publish)
    return held


def test_the_saved_copy_follows_the_panel(shell, outputs, study):
    panel = bm.BalancePanel(study, "treat")
    panel.k = 2
    assert outputs == {}
    shell.display_formatter.format(panel)
    panel.metric = "gower"
    widget, copy = outputs.values()
    assert "imbalance" not in str(widget)
    for text in copy.values():
        assert "Gower" in text
        assert f"{panel.report['crossmst'].statistic:.2f}".lstrip("-") in text
    assert picture(panel) in copy["text/html"]
    assert "pgfpicture" in copy["text/latex"]
    panel.k = 150
    page = list(outputs.values())[1]["text/html"]
    assert page.index("too large") < page.index("at earlier settings") < page.index("--metric gower -k 2")
