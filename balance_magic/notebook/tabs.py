"""What each of the panel's tabs shows, and roughly what it costs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._options import Options
from ..frames.roles import Roles
from ..report.document import Document, Paragraph, Picture
from ..report.pipeline import Pipeline
from ..report.report import BalanceReport
from ..report.summary import graph_picture, null_picture, verdict_tests
from ..report.sweep import default_ks

TABS = ("Null distribution", "Graph", "Covariates", "Sensitivity", "Where")
HEIGHTS = dict.fromkeys(TABS, 370) | {"Covariates": 384, "Where": 260}


@dataclass(frozen=True)
class View:
    tab: str
    test: str
    covariate: str | None


def content(view: View, report: BalanceReport, pipeline: Pipeline, roles: Roles) -> tuple[Picture, Document]:
    """The tab's picture, and the words under it."""
    test = view.test if view.test in report else verdict_tests(report)[0]
    words: Document = []
    if view.tab == "Null distribution":
        picture = null_picture(report, test)
        words.append(
            Paragraph(
                "Grey is what random assignment would give. The test rejects in the shaded region, where either "
                "group has too many links within itself.",
                small=True,
            )
        )
    elif view.tab == "Graph":
        picture = graph_picture(report, test)
        words.append(
            Paragraph(
                "The test counts the coloured links. Distances use every covariate, so a link may look long "
                "in this flat picture.",
                small=True,
            )
        )
    elif view.tab == "Covariates":
        covariate = view.covariate if view.covariate in [str(name) for name in report.covariates] else None

        def draw(plots: Any, left: Any, right: Any) -> None:
            plots.love(report, ax=left, max_rows=18)
            plots.distribution(report, covariate, ax=right)

        picture = Picture("Love plot, and one covariate in both groups", draw, panels=2)
    elif view.tab == "Sensitivity":
        sweep = pipeline.sweep(roles, report, sorted({*default_ks(report._analysis), report._analysis.options.k}))
        picture = sweep._picture()
        words.append(Paragraph(sweep._sentence, small=True))
    else:
        explanation = pipeline.explanation(roles, report)
        picture = explanation._picture()
        words += [Paragraph(" ".join([explanation.advice, *explanation.notes])), explanation._grid(3)]
    return replace(picture, height=HEIGHTS[view.tab]), words


def report_seconds(rows: int, columns: int, options: Options) -> float:
    """A guess from sizes alone, so that whether work is synchronous never depends on the machine's load."""
    seconds = rows * (columns + 20 + 10 * options.k) * 1e-6 + _relabelling_seconds(rows, 2 * options.k, options)
    if options.has_comparisons:
        seconds += (rows / 1400) ** 2 + rows * columns**4 * 1e-10
    return seconds


def tab_seconds(tab: str, rows: int, columns: int, options: Options) -> float:
    if tab == "Sensitivity":
        return rows * 3e-4 + _relabelling_seconds(rows, 110, options)
    return rows * (3e-5 + columns**2 * 1e-7) if tab == "Where" else rows * columns * 1e-7


def _relabelling_seconds(rows: int, links_per_row: int, options: Options) -> float:
    if options.inference == "asymptotic" or (options.inference == "auto" and rows > 1000):
        return 0
    return rows * (10**6 if options.inference == "exact" else options.n_resamples) * (12 + links_per_row) * 1e-9
