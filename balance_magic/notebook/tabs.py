"""What each of the panel's tabs shows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .. import plots
from ..frames.roles import Roles
from ..report.display import facts_of
from ..report.pipeline import Pipeline
from ..report.report import BalanceReport
from ..report.sweep import default_ks
from ..views.document import Document, Paragraph, Picture
from ..views.explanation import terms_grid, terms_picture
from ..views.summary import graph_picture, null_picture
from ..views.sweep import sweep_picture, sweep_sentence

TABS = ("Null distribution", "Graph", "Covariates", "Sensitivity", "Where")
HEIGHTS = dict.fromkeys(TABS, 370) | {"Covariates": 384, "Where": 260}


@dataclass(frozen=True)
class View:
    tab: str
    test: str
    covariate: str | None


def content(view: View, report: BalanceReport, pipeline: Pipeline, roles: Roles) -> tuple[Picture, Document]:
    """The tab's picture, and the words under it."""
    analysis = facts_of(report).analysis
    test = view.test if view.test in report else analysis.deciding[0]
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

        def draw(left: Any, right: Any) -> None:
            plots.love(report, ax=left, max_rows=18)
            plots.distribution(report, covariate, ax=right)

        picture = Picture("Love plot, and one covariate in both groups", draw, panels=2)
    elif view.tab == "Sensitivity":
        sweep = pipeline.sweep(roles, analysis.options, sorted({*default_ks(analysis), analysis.options.k}))
        picture = sweep_picture(sweep)
        words.append(Paragraph(sweep_sentence(sweep), small=True))
    else:
        explanation = pipeline.explanation(roles, analysis.options)
        picture = terms_picture(explanation)
        words += [Paragraph(" ".join([explanation.advice, *explanation.notes])), terms_grid(explanation, 3)]
    return replace(picture, height=HEIGHTS[view.tab]), words
