"""What follows the banner on the first screen, in the report and the panel alike: the next step, and a picture."""

from __future__ import annotations

from typing import Any

from ... import plots
from ...plots._findings import draw_effect, draw_evidence
from ...report.calls import check_call, has_own_cohort
from ...report.display import facts_of
from ...report.explain.advice import mend
from ...report.report import BalanceReport
from ..document import Banner, Code, Document, Paragraph, Picture
from .headline import shows_overall

OVERVIEW_HEIGHT = 230
_LOVE_ROWS = 10


def next_section(report: BalanceReport, verdict: Banner) -> Document:
    """What to do next, in words and as a line of code."""
    facts = facts_of(report)
    names = facts.names
    if verdict.tone == "calm" or (verdict.tone == "muted" and shows_overall(report)):
        words = "save the table, the plot and a methods paragraph for your paper (a .docx or .tex file works too)"
        code = f"{check_call(facts.analysis, names)}.save('balance.html')"
        unnamed = names.stand_ins(with_before=has_own_cohort(facts.analysis))
    else:
        step = mend(facts.analysis, names, facts_of(report.overall) if shows_overall(report) else None)
        result = "mended_again" if "mended" in (names.data, names.before) else "mended"
        words, code, unnamed = f"{step.words}, then check {result}", f"{result} = {step.call}", step.unnamed
    if verdict.doubts:
        words = f"settle what “Check first” says. If the result stands, {words}"
    if names.package is None:
        code = f"import balance_magic as bm; {code}"
    return [Paragraph(f"Next: {words}. {unnamed}".strip()), Code(code)]


def is_about_means(report: BalanceReport) -> bool:
    """Whether a Love plot shows the first finding, or that there is none."""
    findings = facts_of(report.overall).findings
    return not findings or findings[0].effect.kind == "mean"


def finding_picture(report: BalanceReport) -> Picture:
    if not is_about_means(report) and (effect := facts_of(report.overall).findings[0].effect).columns:
        return Picture("The first finding, in both groups", lambda ax: draw_effect(effect, ax), height=OVERVIEW_HEIGHT)
    description = "Love plot of the largest standardized mean differences"
    return Picture(description, lambda ax: plots.love(report, ax=ax, max_rows=_LOVE_ROWS), height=OVERVIEW_HEIGHT)


def evidence_picture(report: BalanceReport) -> Picture:
    return Picture("The p-value of each test", lambda ax: draw_evidence(report, ax), height=OVERVIEW_HEIGHT)


def overview_picture(report: BalanceReport) -> Picture:
    finding, evidence = finding_picture(report), evidence_picture(report)

    def draw(left: Any, right: Any) -> None:
        finding.draw(left)
        evidence.draw(right)

    return Picture(f"{finding.description}. {evidence.description}", draw, panels=2, height=OVERVIEW_HEIGHT)
