"""The panel in real JupyterLab."""

import importlib.util
import os
import re

import pytest

import balance_magic as bm
from balance_magic._formats import format_p
from jupyter_lab import find_browser, open_notebook, run_all, write_notebook
from support import make_study

NAME = "cost $a$ <b>b</b>"


def test_the_panel_follows_its_controls(tmp_path):
    absent = [name for name in ("playwright", "jupyterlab") if not importlib.util.find_spec(name)]
    if absent or not find_browser():
        reason = f"not installed: {', '.join(absent) or 'Chromium'}"
        (pytest.fail if os.environ.get("BALANCE_MAGIC_REQUIRE_BROWSER") else pytest.skip)(reason)
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    study = make_study(400).rename(columns={"income": NAME})
    study.loc[:199, "age"] += 5
    study.to_csv(tmp_path / "study.csv", index=False)
    setup = "%load_ext balance_magic\nimport pandas\nstudy = pandas.read_csv('study.csv')"
    write_notebook(
        tmp_path / "panel.ipynb", [setup, "%balancecheck study -t treat --panel", "%balancecheck study -t treat"]
    )

    with open_notebook(tmp_path / "panel.ipynb", width=900, height=2200) as page:
        run_all(page)
        panel = page.locator(".bm-panel")
        image = panel.locator("img.bm-plot:visible")
        pictures, places = [], set()

        def shows(**options):
            report = bm.balance_check(study, "treat", **options)
            for test, title in (("crossnn", "CrossNN"), ("crossmst", "CrossMST")):
                cells = panel.locator(".bm-summary tr", has_text=title).locator("td")
                expect(cells.nth(1)).to_have_text(f"{report[test].statistic:.2f}")
                expect(cells.nth(2)).to_have_text(re.compile(rf"^{re.escape(format_p(report[test].pvalue))}( ±.*)?$"))
            expect(panel.locator(".bm-page-of-tab:visible")).not_to_have_class(re.compile("bm-stale"))
            expect(image).not_to_have_attribute("src", pictures[-1][0] if pictures else "")
            image.evaluate("img => img.decode()")
            pictures.append((image.get_attribute("src"), image.screenshot()))
            places.add(tuple(image.bounding_box().values()))

        shows()
        panel.get_by_label("Metric").select_option("gower")
        shows(metric="gower")
        panel.locator(".noUi-handle").press("ArrowRight")
        shows(metric="gower", k=2)
        panel.get_by_label("Inference").select_option("permutation")
        shows(metric="gower", k=2, inference="permutation")
        panel.get_by_label("Permutations").select_option("99,999")  # runs in the background
        shows(metric="gower", k=2, inference="permutation", n_resamples=99_999)

        assert len({pixels for _, pixels in pictures}) == 5
        assert len(places) == 1, "the layout must not jump"
        assert image.evaluate("img => img.naturalWidth >= 2 * img.clientWidth")
        assert panel.evaluate("panel => panel.scrollWidth <= panel.clientWidth && panel.clientWidth <= 800")
        expect(panel.locator("code")).to_contain_text("--metric gower -k 2 --inference permutation")
        expect(panel.locator("option", has_text=NAME).first).to_be_attached()
        expect(page.locator(".jp-RenderedHTML > .bm td", has_text=NAME)).to_be_visible()
        assert page.locator("mjx-container").count() == 0
