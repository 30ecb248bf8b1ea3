"""A panel's result as a notebook stores it: HTML, LaTeX for the export to PDF, and text."""

from __future__ import annotations

import math
from typing import NamedTuple

import pandas as pd

from .._progress import patient_for
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..views import headline, html, latex, summary, text
from ..views.covariates import covariate_section
from ..views.document import Code, Document, Heading, Paragraph, Picture
from . import markup

_MOST_ROWS = 60


class Result(NamedTuple):
    """`offered` counts the covariates on offer. `tab` is the HTML of the open tab."""

    report: BalanceReport
    command: str
    offered: int
    tab: str


class _Covariates(NamedTuple):
    """The table and its Love plot, ready in each format."""

    table: pd.DataFrame
    document: Document
    html: str
    drawing: str


class Bundler:
    """Most controls leave the covariate table as it is, so that and its plot are kept from one result to the next."""

    def __init__(self) -> None:
        self._covariates: _Covariates | None = None

    def bundle(self, lead: Document, result: Result | None) -> dict[str, str]:
        if result is None:
            return {"text/html": html.body(lead), "text/plain": text.render(lead)}
        report = result.report
        first = [
            *lead,
            Code(result.command),
            headline.banner(report),
            Paragraph(f"{markup.scope_line(report, result.offered)}."),
            *headline.parts_section(report),
            Heading("Graph tests"),
            summary.tests_grid(report),
        ]
        covariates, last = self._covariates_of(report), markup.details(report, with_captions=False)
        document = [*first, *covariates.document, *last]
        drawings = {place: covariates.drawing for place, block in enumerate(document) if isinstance(block, Picture)}
        return {
            "text/html": html.body(first) + result.tab + covariates.html + html.body(last),
            "text/latex": latex.fragment(document, drawings),
            "text/plain": text.render(document),
        }

    def _covariates_of(self, report: BalanceReport) -> _Covariates:
        table = facts_of(report).table
        if self._covariates is None or not self._covariates.table.equals(table):
            unedited = BalanceReport(facts_of(report))
            section = covariate_section(unedited, worst_first=True, most=_MOST_ROWS)
            document, drawings = latex.traced([Heading("Covariates"), *section, summary.love_picture(unedited)])
            with patient_for(math.inf):  # the result is on show already, so it is too late to move the work
                page = html.body(document)
            self._covariates = _Covariates(table, document, page, *drawings.values())
        return self._covariates
