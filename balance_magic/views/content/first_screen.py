"""What follows the banner on the first screen, in the report and the panel alike: the next step, and a picture."""

from __future__ import annotations

from typing import Any

from ... import plots
from ...plots._findings import draw_effect, draw_evidence
from ...report.display import facts_of
from ...report.explain.next_step import mending_step, saving_step
from ...report.overall.effects import Effect
from ...report.report import BalanceReport
from ..document import Banner, Code, Document, Paragraph, Picture
from .headline import shows_overall

OVERVIEW_HEIGHT = 230
_LOVE_ROWS = 10


def next_section(report: BalanceReport, verdict: Banner) -> Document:
    facts = facts_of(report)
    if verdict.tone in ("alert", "warn"):
        step = mending_step(facts.analyses, facts_of(report.overall) if shows_overall(report) else None)
    else:
        step = saving_step(facts.analyses)
    lead = "Next: settle what “Check first” says, and then" if verdict.doubts else "Next:"
    return [Paragraph(f"{lead} {step.text}"), Code(step.code)]


def pictured_effect(report: BalanceReport) -> Effect | None:
    """The leading finding, if it is one that a Love plot would not show."""
    findings = facts_of(report.overall).findings if shows_overall(report) else []
    if findings and findings[0].effect.kind != "mean" and findings[0].effect.columns:
        return findings[0].effect
    return None


def finding_picture(report: BalanceReport) -> Picture:
    if effect := pictured_effect(report):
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
