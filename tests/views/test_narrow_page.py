"""The saved page in a real browser, at the width of a phone and of a laptop."""

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from jupyter_lab import BROWSER_FLAGS, find_browser

CELLS = """[...document.querySelectorAll('.bm td')].filter(cell => cell.innerText).map(cell => {
    const range = document.createRange();
    range.selectNodeContents(cell.firstChild);
    const text = range.getBoundingClientRect(), box = cell.getBoundingClientRect();
    return {text: cell.innerText, lines: range.getClientRects().length, spill: text.width - box.width};
})"""


@pytest.mark.skipif(not find_browser(), reason="needs Chromium")
def test_names_stay_words_and_numbers_stay_apart(tmp_path):
    sync_api = pytest.importorskip("playwright.sync_api")
    names = [f"baseline_household_income_before_tax_at_visit_{i}" for i in range(3)]
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(10, 0.5, (200, 3)), columns=names)
    frame["t"] = np.arange(200) % 2
    bm.balance_check(frame[:120], "t", before=frame, headline="graph").save(tmp_path / "a.html")
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find_browser(), args=BROWSER_FLAGS).new_page()
        page.goto((tmp_path / "a.html").as_uri())
        for width in (400, 1366):
            page.set_viewport_size({"width": width, "height": 800})
            cells = pd.DataFrame(page.evaluate(CELLS))
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert cells.lines[cells.text.isin(names)].max() <= 3
            assert cells.spill.max() < 1
