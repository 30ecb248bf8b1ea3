"""Reports show the same under any matplotlib style, and on any console."""

import warnings

import matplotlib
import pytest

import balance_magic as bm
from balance_magic.views.content.paper import full_document
from balance_magic.views.document import Picture
from balance_magic.views.render.canvas import render_picture
from support import run_python

HARMFUL = {
    "text.usetex": True, "font.size": 30, "font.family": "serif", "font.weight": "bold", "text.color": "white",
    "ytick.labelleft": False, "xtick.labelbottom": False, "ytick.labelright": True, "xtick.top": True,
    "xtick.minor.visible": True, "xtick.direction": "in", "ytick.major.pad": 40, "axes.spines.bottom": False,
    "axes.grid": True, "axes.facecolor": "black", "axes.titlelocation": "right", "axes.labelsize": 30,
    "axes.formatter.use_mathtext": True, "axes.formatter.limits": (0, 0), "figure.autolayout": True,
    "figure.dpi": 20, "figure.frameon": False, "savefig.bbox": "tight", "savefig.dpi": 10, "legend.fontsize": 30,
}  # fmt: skip


def pictures(study):
    report = bm.balance_check(study, "treat", before=study)
    found, sweep = report.explain(), report.sweep([1, 2])
    more = [
        Picture("", [lambda ax: bm.plots.top_term(found, ax, term="age × region")]),
        Picture("", [lambda ax: bm.plots.distribution(report, "income", ax)]),
        Picture("", [lambda ax: bm.plots.sensitivity(sweep, ax)]),
    ]
    return [render_picture(block) for block in full_document(report) + more if isinstance(block, Picture)]


def test_the_users_rcparams_do_not_reach_our_pictures(study):
    expected = pictures(study)
    with matplotlib.rc_context(HARMFUL):
        before = dict(matplotlib.rcParams)
        assert [ours == theirs for ours, theirs in zip(pictures(study), expected, strict=True)] == [True] * len(
            expected
        )
        assert dict(matplotlib.rcParams) == before


def test_letters_that_no_font_has_draw_without_a_warning(study):
    report = bm.balance_check(study.rename(columns={"age": "年齢 आयु \U000f0000"}), "treat")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert "<img" in report._repr_html_()
        assert render_picture(Picture("", [lambda ax: bm.plots.distribution(report, ax=ax)]))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_every_result_prints_on_a_narrow_console(encoding):
    code = """
import balance_magic as bm
frame = bm.datasets.simulated(n=300).rename(columns={"x1": "\\u5e74"}).assign(all=lambda f: f.treated)
report = bm.balance_check(frame, "treated", tests="all", n_resamples=99)
print(report, report.explain(), report.sweep([1]))
"""
    printed = run_python(code, PYTHONIOENCODING=encoding)
    assert "chi" in printed
    assert "\\u5e74" in printed
