"""The panel in a real browser.

Other hosts need another environment, named by its Python: BALANCE_MAGIC_WIDGETS7_PYTHON has JupyterLab, ipywidgets 7
and jupyterlab_widgets 1; BALANCE_MAGIC_HOSTS_PYTHON has Voilà and marimo. Both must be able to import the package.
"""

import importlib.util
import json
import os
import re
import sys

import pytest

import balance_magic as bm
from balance_magic._errors import counted
from balance_magic._formats import format_p, p_equals
from jupyter_lab import (
    SESSION,
    browsing,
    find_browser,
    open_notebook,
    run_all,
    serving,
    wait_for_kernel,
    write_notebook,
)
from support import make_study

NAME = "cost $a$ <b>b</b>"
LONG = "years_of_age_at_the_first_visit_before_the_index_date"
SETUP = "%load_ext balance_magic\nimport pandas, balance_magic as bm\nstudy = pandas.read_csv('study.csv')"
PANEL = "%balancecheck study -t treat --panel"


@pytest.fixture
def expect():
    absent = [name for name in ("playwright", "jupyterlab") if not importlib.util.find_spec(name)]
    if absent or not find_browser():
        reason = f"not installed: {', '.join(absent) or 'Chromium'}"
        (pytest.fail if os.environ.get("BALANCE_MAGIC_REQUIRE_BROWSER") else pytest.skip)(reason)
    from playwright.sync_api import expect

    expect.set_options(timeout=40_000)
    return expect


@pytest.fixture
def study(tmp_path):
    study = make_study(400).rename(columns={"income": NAME, "age": LONG}).assign(patient_id=range(400))
    study.loc[:199, LONG] += 5
    study.to_csv(tmp_path / "study.csv", index=False)
    return study


def python_of(variable):
    return os.environ.get(variable) or pytest.skip(f"{variable} is not set")


class Visit:
    """A user at a panel."""

    def __init__(self, page, expect, study):
        self.page, self.expect, self.study = page, expect, study
        self.panel = page.locator(".bm-panel")
        self.tab = self.panel.locator(".bm-page-of-tab:visible")
        self.image = self.tab.locator("img.bm-plot").first
        self.stored = page.locator(".bm-stored")

    def sees(self, where=None, **options):
        report = bm.balance_check(self.study, "treat", **options)
        fold = (where or self.panel).locator("summary, .bm-fold > * > :first-child", has_text="The tests behind")
        self.expect((where or self.panel).locator(".bm-banner")).to_contain_text("overall p")
        self.expect(fold).to_be_visible()
        if not (where or self.panel).locator("details[open], .bm-fold [class*='Collapse-open']").count():
            fold.click()
        for test, title in (("crossnn", "CrossNN"), ("crossmst", "CrossMST")):
            cells = (where or self.panel).locator("tr:visible", has_text=title).locator("td")
            self.expect(cells.nth(1)).to_have_text(f"{report[test].statistic:.2f}")
            self.expect(cells.nth(2)).to_have_text(re.compile(rf"^{re.escape(format_p(report[test].pvalue))}( ±.*)?$"))
        if where is None:
            self.expect(self.tab).not_to_have_class(re.compile("bm-stale"))
        self.expect((where or self.tab).locator("img.bm-plot").first).to_be_visible()
        bar = f"{counted(options.get('k', 1), 'nearest neighbour')}: {p_equals(report.pvalue)}"
        self.expect((where or self.tab).locator(f'.bm-area[title^="{bar}"]')).to_have_count(1)

    def opens(self, title):
        self.panel.locator(":is(.lm-TabBar-tab, .p-TabBar-tab)", has_text=title).click()

    def ticks_covariates(self):
        panel, expect = self.panel, self.expect
        expect(panel.locator(".bm-boxes label:visible")).to_have_text([LONG, NAME, "female", "region"])
        panel.get_by_role("checkbox", name="female").uncheck()
        expect(panel.locator(".bm-verdict")).to_contain_text("3 of 4 covariates")
        self.sees(covariates=[LONG, NAME, "region"])
        panel.get_by_placeholder("Search").fill("REG")
        expect(panel.locator(".bm-boxes label:visible")).to_have_text(["region"])
        panel.get_by_role("button", name="None").click()
        self.sees(covariates=[LONG, NAME])
        panel.get_by_placeholder("Search").fill("")
        expect(panel.locator(".bm-boxes label:visible")).to_have_count(4)
        panel.get_by_role("button", name="All").click()
        self.sees()

    def hovers(self):
        """Over the clipped name in the Love plot's first row, found by its place in the picture."""
        self.opens("Covariates")
        self.expect(self.image).to_have_attribute("alt", re.compile("^Love plot"))
        self.image.hover(position={"x": 60, "y": 66}, force=True)
        tip = self.page.locator(".bm-area:hover").evaluate("area => getComputedStyle(area, '::after').content")
        assert LONG in tip
        assert f"SMD {bm.balance_check(self.study, 'treat').table.smd[LONG]:.3f}" in tip
        self.opens("Summary")

    def types(self):
        cells = self.page.locator(".jp-CodeCell").count()
        for target in (self.panel.get_by_label("Inference"), self.panel.get_by_role("checkbox", name="region")):
            target.click(trial=True)
            target.press("m")
        self.panel.locator(".bm-verdict").click()
        self.page.keyboard.type("mdd")
        self.page.wait_for_timeout(300)
        assert (self.page.locator(".jp-CodeCell").count(), self.panel.count()) == (cells, 1)

    def fits(self):
        assert self.panel.evaluate("panel => panel.scrollWidth <= panel.clientWidth")
        for part in self.panel.locator("button:visible, .bm-banner li, .bm-code code").all():
            assert part.evaluate("part => part.scrollWidth <= part.clientWidth"), part.inner_text()

    def save(self):
        self.page.evaluate("window.jupyterapp.shell.currentWidget.context.save()")


def test_the_panel_in_jupyterlab(tmp_path, expect, study):
    path = tmp_path / "panel.ipynb"
    write_notebook(path, [f"{SETUP}\nunseen = bm.BalancePanel(study, 'treat')", PANEL, "%balancecheck study -t treat"])
    with open_notebook(path, width=1366, height=768) as page:
        page.evaluate("window.jupyterapp.shell.expandLeft()")
        run_all(page)
        visit = Visit(page, expect, study)
        panel = visit.panel
        visit.sees()
        expect(page.locator(".jp-RenderedHTML > .bm td:visible", has_text=NAME).first).to_be_visible()
        expect(page.locator(".jp-CodeCell").first.locator(".jp-OutputArea-child")).to_have_count(0)
        expect(visit.stored.locator(".bm-banner")).to_be_hidden()
        assert page.locator("mjx-container").count() == 0

        panel.evaluate("panel => panel.scrollIntoView()")
        for part in (panel.locator(".bm-controls"), panel.locator(".bm-verdict"), visit.tab.locator(".bm-figure")):
            expect(part).to_be_in_viewport(ratio=0.99)
        assert visit.image.evaluate("img => img.naturalWidth >= 2 * img.clientWidth")
        visit.fits()
        visit.ticks_covariates()
        visit.hovers()
        visit.types()

        options, places = {}, set()

        def follows(**change):
            options.update(change)
            visit.sees(**options)
            places.add(round(visit.image.bounding_box()["y"] - panel.bounding_box()["y"]))

        panel.get_by_label("Metric").select_option("gower")
        follows(metric="gower")
        panel.locator(".noUi-handle").press("ArrowRight")
        follows(k=2)
        panel.get_by_label("Inference").select_option("permutation")
        follows(inference="permutation")
        panel.get_by_label("Permutations").select_option("99,999")  # runs in the background
        follows(n_resamples=99_999)
        assert len(places) == 1, "the layout must not jump"
        expect(panel.locator("code.bm-line")).to_contain_text("--metric gower -k 2 --inference permutation")

        page.evaluate("window.jupyterapp.shell.collapseLeft()")
        page.set_viewport_size({"width": 400, "height": 768})
        page.wait_for_function("document.querySelector('.bm-panel').clientWidth < 400")
        visit.fits()
        for image in visit.tab.locator("img").all():
            assert 0.7 * int(image.get_attribute("width")) < image.bounding_box()["width"] <= 400
        assert panel.locator(".bm-fold .bm-prose td").last.bounding_box()["width"] > 200
        page.set_viewport_size({"width": 1366, "height": 768})

        expect(visit.stored).to_contain_text("--n-resamples 99999")
        visit.save()
        page.evaluate(f"{SESSION}.shutdown()")
        page.reload()
        wait_for_kernel(page)
        visit.sees(visit.stored, **options)
        expect(page.get_by_text("model not found")).to_be_attached()
        expect(page.get_by_text("model not found")).to_be_hidden()

        from nbconvert import HTMLExporter

        (tmp_path / "export.html").write_text(HTMLExporter().from_filename(str(path))[0], encoding="utf-8")
        export = page.context.new_page()
        export.goto((tmp_path / "export.html").as_uri())
        visit.sees(export.locator(".bm-stored"), **options)
        expect(export.locator(".bm-banner:visible")).to_have_count(2)  # the panel's, and the next cell's


@pytest.mark.parametrize("version", [8, 7])
def test_a_reloaded_page_says_when_its_saved_copy_falls_behind(version, tmp_path, expect, study):
    python = sys.executable if version == 8 else python_of("BALANCE_MAGIC_WIDGETS7_PYTHON")
    write_notebook(tmp_path / "panel.ipynb", [SETUP, PANEL])
    with open_notebook(tmp_path / "panel.ipynb", width=1366, height=768, python=python) as page:
        run_all(page)
        visit = Visit(page, expect, study)
        visit.sees()
        if version == 7:
            visit.fits()
            visit.ticks_covariates()
            visit.hovers()
            visit.types()
        visit.panel.get_by_label("Metric").select_option("gower")
        expect(visit.stored).to_contain_text("--metric gower")
        visit.save()
        page.reload()
        visit.sees(metric="gower")
        sign = "getComputedStyle(document.querySelector('.bm-stored'), '::before').content"
        assert page.evaluate(sign) == "none"
        visit.panel.get_by_label("Metric").select_option("manhattan")
        visit.sees(metric="manhattan")
        page.wait_for_function(f"{sign}.includes('earlier settings')")


def test_the_panel_under_voila(tmp_path, expect, study):
    python = python_of("BALANCE_MAGIC_HOSTS_PYTHON")
    write_notebook(tmp_path / "panel.ipynb", [SETUP, PANEL])
    arguments = ["voila", "panel.ipynb", "--no-browser", "--Voila.ip=127.0.0.1"]
    with serving(python, arguments, tmp_path / ".home") as address, browsing(1366, 768) as page:
        page.goto(address)
        visit = Visit(page, expect, study)
        visit.sees()
        visit.ticks_covariates()
        visit.hovers()
        visit.panel.get_by_label("Metric").select_option("gower")
        visit.sees(metric="gower")
        expect(page.locator(".bm-banner:visible")).to_have_count(1)


def test_marimo_shows_the_report_and_one_line(tmp_path, expect, study):
    python = python_of("BALANCE_MAGIC_HOSTS_PYTHON")
    cell = (
        "    import pandas, balance_magic as bm\n    bm.BalancePanel(pandas.read_csv('study.csv'), 'treat')\n    return"
    )
    (tmp_path / "app.py").write_text(f"import marimo\napp = marimo.App()\n\n@app.cell\ndef _():\n{cell}\n")
    arguments = ["marimo", "run", "app.py", "--headless", "--host=127.0.0.1"]
    with serving(python, arguments, tmp_path / ".home") as address, browsing(1366, 768) as page:
        page.goto(address)
        expect(page.get_by_text("marimo cannot run the panel")).to_be_visible()
        expect(page.locator(".bm-banner")).to_contain_text("Imbalance detected")


SLOW_CELL = """
import os, time
from balance_magic._runtime.progress import announce, progress_bar, tick
print("before")
with progress_bar():
    announce("This will take long.")
    while not os.path.exists("seen"):
        tick("Working", 0.5)
        time.sleep(0.05)
print("after")
"""


@pytest.mark.slow
def test_a_slow_cell_shows_progress_and_reopens_clean(expect, tmp_path):
    path = tmp_path / "slow.ipynb"
    write_notebook(path, [SLOW_CELL])
    with open_notebook(path) as page:
        outputs = page.locator(".jp-OutputArea").first
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        expect(outputs).to_contain_text(re.compile(r"This will take long.*Working.*50%", re.DOTALL))
        (tmp_path / "seen").touch()
        expect(outputs).to_contain_text("after")
        page.evaluate("window.jupyterapp.shell.currentWidget.context.save()")
        page.reload()
        wait_for_kernel(page)
        expect(outputs).to_have_text(re.compile(r"^\s*before\s*after\s*$"))
    saved = json.loads(path.read_text())["cells"][0]["outputs"]
    assert [each.get("text") or "".join(each["data"]["text/plain"]) for each in saved] == [
        ["before\n"],
        "",
        ["after\n"],
    ]
    assert "widget" not in path.read_text()
