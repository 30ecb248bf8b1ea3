"""A panel's result as a notebook stores it: HTML, LaTeX for the export to PDF, and text."""

from __future__ import annotations

import math
from typing import NamedTuple

import pandas as pd

from .._runtime.progress import patient_for
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..views.content import first_screen, headline, summary
from ..views.content.covariates import covariate_section
from ..views.document import Code, Document, Heading, Paragraph
from ..views.render import html, latex, text
from . import markup

_MOST_ROWS = 60


class Result(NamedTuple):
    """`offered` counts the covariates on offer. `tab` is the HTML of the open tab."""

    report: BalanceReport
    command: str
    offered: int
    tab: str


class Bundler:
    """Most controls leave the covariate table as it is, so that and its plot are kept from one result to the next."""

    def __init__(self) -> None:
        self._table: pd.DataFrame | None = None
        self._covariates: dict[str, str] = {}

    def bundle(self, lead: Document, result: Result | None) -> dict[str, str]:
        if result is None:
            return _bundle(lead)
        report = result.report
        verdict = headline.banner(report)
        first = [*lead, Code(result.command), verdict, *first_screen.next_section(report, verdict)]
        parts = [_bundle(first), {"text/html": result.tab}, self._covariates_of(report)]
        scope = Paragraph(f"{markup.scope_line(report, result.offered)}.", small=True)
        parts.append(_bundle([scope, *markup.details(report), summary.tests_fold(report)]))
        return {kind: "\n".join(part[kind] for part in parts if kind in part) for kind in parts[0]}

    def _covariates_of(self, report: BalanceReport) -> dict[str, str]:
        table = facts_of(report).table
        if self._table is None or not self._table.equals(table):
            unedited = BalanceReport(facts_of(report))
            section = covariate_section(unedited, worst_first=True, most=_MOST_ROWS)
            with patient_for(math.inf):  # the result is on show already, so it is too late to move the work
                self._covariates = _bundle([Heading("Covariates"), *section, summary.love_picture(unedited)])
            self._table = table
        return self._covariates


def _bundle(document: Document) -> dict[str, str]:
    document, drawings = latex.traced(document)
    page = html.body(document)
    return {"text/html": page, "text/latex": latex.fragment(document, drawings), "text/plain": text.render(document)}
