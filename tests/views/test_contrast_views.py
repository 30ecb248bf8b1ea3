"""What a report on arms, a dose or subgroups says, and what it must not."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic.views.content.headline import banner
from balance_magic.views.content.paper import paper_document
from balance_magic.views.document import Grid
from support import REFERENCE

WEIGHTS = pd.read_csv(REFERENCE / "designs_weights.csv")
FRAME = pd.read_csv(REFERENCE / "designs.csv").assign(w=WEIGHTS["dose_propensity_ate"])
NAMES = ["age", "income", "male", "region"]
TWO_GROUPS = re.compile(r".{0,40}\b(treated|controls?)\b.{0,40}", re.I)


def check(treatment, **options):
    return bm.balance_check(FRAME, treatment, NAMES, **options)


def readable(page):
    """The text of a page, with what hovering shows."""
    page = re.sub(r"<style.*?</style>", "", page, flags=re.S)
    return html.unescape(" ".join([re.sub(r"<[^>]*>", " ", page), *re.findall(r'title="([^"]*)"', page)]))


@pytest.mark.slow
@pytest.mark.parametrize(("treatment", "options"), [("arm", {}), ("dose", {"weights": "w", "before": FRAME})])
def test_no_view_speaks_of_treated_subjects_or_controls(treatment, options, tmp_path):
    report = check(treatment, **options)
    report.save(tmp_path / "paper.html")
    texts = [str(report), str(report.overall), str(report.sweep([1])), readable(report.explain()._repr_html_())]
    texts.append(readable((tmp_path / "paper.html").read_text()))
    for draw in (bm.plots.overlap, bm.plots.weights, bm.plots.distribution):
        ax = draw(report, ax=Figure().subplots())
        texts += [each.get_text() for each in ax.findobj(lambda each: hasattr(each, "get_text"))]
    assert [found[0] for text in texts for found in TWO_GROUPS.finditer(text)] == []


def test_the_banner_names_the_worst_contrast_and_the_table_has_each():
    report = check("arm")
    verdict = banner(report)
    assert "the largest is 0.70, for age (B vs C)" in verdict.text
    assert verdict.findings[0].startswith("Mean age is higher among the 'B' arm")
    assert verdict.closing.endswith("Imbalance is detected in 3 of 3 contrasts, and the worst is B vs C.")
    grids = {grid.header[0]: grid for grid in paper_document(report) if isinstance(grid, Grid)}
    assert [row[0] for row in grids["Contrast"].rows] == list(report.contrasts)
    table = grids["Characteristic"]
    assert list(table.header) == ["Characteristic", "A", "B", "C", "Largest SMD", "Contrast"]
    age, male = FRAME.groupby("arm")["age"], FRAME.groupby("arm")["male"]
    assert table.rows[0][1:4] == [f"{age.mean()[arm]:.2f} ({age.std()[arm]:.2f})" for arm in "ABC"]
    assert table.rows[2][1:4] == [f"{male.sum()[arm]} ({male.mean()[arm]:.1%})" for arm in "ABC"]


def test_the_love_plot_spans_the_subgroups_and_the_others_name_theirs():
    report = check("treat", by="site")
    ax = bm.plots.love(report, Figure().subplots())
    bars = next(each for each in ax.collections if each.get_label() == "Range").get_segments()
    assert bars[0][:, 0].tolist() == report.table.loc["age", ["smd_min", "smd_max"]].tolist()
    assert "site = s3" in bm.plots.distribution(report, "age", Figure().subplots()).get_xlabel()
    assert banner(report).findings[0].startswith("Where site = s3, mean age is higher among the treated")


def test_a_dose_is_drawn_with_its_weighted_trend():
    report = check("dose", weights="w")
    ax = bm.plots.distribution(report, "age", Figure().subplots())
    x, y = next(line for line in ax.lines if line.get_label() == "Trend").get_data()
    np.testing.assert_allclose(y, np.polyval(np.polyfit(FRAME["age"], FRAME["dose"], 1, w=FRAME["w"] ** 0.5), x))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "dose")
    words = " ".join(str(report).split())
    assert "The weighted sample has moved from the cohort by up to 0.06 SD in a covariate's mean (male)" in words
    assert "Of 6 correlations with the dose, 3 are above" in banner(check("dose")).text
