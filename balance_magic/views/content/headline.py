"""The banner, and the lines under it. No line may contradict the banner without saying why."""

from __future__ import annotations

from ..._errors import counted
from ..._formats import format_p, p_equals
from ..._notes import texts
from ...report.analysis import DETECTED, NOT_APPLICABLE
from ...report.display import facts_of
from ...report.overall.overall import Check, Overall
from ...report.overall.parts import most_resamples
from ...report.report import BalanceReport
from ...report.rows import shown_table
from ...stats.summary import SMD_THRESHOLD
from ..document import Banner, Bullets, Document, Grid, Marked, Paragraph

_MOST_DOUBTS = 2


def shows_overall(report: BalanceReport) -> bool:
    return facts_of(report).analysis.options.headline == "overall"


def headline_verdict(report: BalanceReport) -> str:
    return report.overall.verdict if shows_overall(report) else report.verdict


def banner(report: BalanceReport) -> Banner:
    verdict = headline_verdict(report)
    text = _overall_text(report) if shows_overall(report) else _graph_text(report)
    # The check's own doubt goes first, since the notes of the report do not hold it.
    doubts = texts(facts_of(report.overall).doubts) if shows_overall(report) else []
    doubts += texts(note for note in facts_of(report).notes if note.is_doubt)
    if len(doubts) > _MOST_DOUBTS:
        doubts[_MOST_DOUBTS:] = [f"The notes have {counted(len(doubts) - _MOST_DOUBTS, 'more doubt')}."]
    tone = "alert" if verdict == DETECTED else "muted" if verdict == NOT_APPLICABLE or doubts else "calm"
    return Banner(verdict.capitalize(), text, tone, tuple(doubts))


def parts_grid(overall: Overall) -> Grid:
    check = facts_of(overall)
    rows = [
        [
            name.capitalize(),
            format_p(check.outcomes[name].pvalue),
            (Marked if name in check.rejecting else str)(format_p(adjusted)),
            check.finding(name),
        ]
        for name, adjusted in check.adjusted.items()
    ]
    return Grid(["Part", "p", "Adjusted p", "Finding"], rows, prose=True)


def parts_section(report: BalanceReport) -> Document:
    if not shows_overall(report):
        return []
    return [parts_grid(report.overall), Paragraph(f"{_caption(report.overall)} {disagreement(report)}".strip(), True)]


def overall_document(overall: Overall) -> Document:
    check = facts_of(overall)
    text = f"{check.verdict.capitalize()}: overall {p_equals(check.pvalue)}; level {check.alpha:g}."
    document: Document = [Paragraph(text), parts_grid(overall), Paragraph(_caption(overall), small=True)]
    return [*document, Bullets(overall.notes)] if overall.notes else document


def disagreement(report: BalanceReport) -> str:
    """Why the graph tests that are shown do not give the headline's verdict, if they do not."""
    if not shows_overall(report) or report.verdict == report.overall.verdict:
        return ""
    analysis = facts_of(report).analysis
    if analysis.weighted:
        if report.overall.verdict == DETECTED or analysis.weighted.pvalue > analysis.options.alpha:
            return ""
        alone = f"The weighted CrossNN and CrossMST alone ({p_equals(analysis.weighted.pvalue)})"
        return f"{alone} do reject, but not by enough to allow for looking at all the parts."
    alone = f"CrossNN and CrossMST alone (report.verdict, {p_equals(report.pvalue)})"
    if report.verdict == DETECTED:
        return f"{alone} do reject, but not by enough to allow for looking at all the parts."
    if facts_of(report).analysis.closer_than_random:
        return f"{alone} miss this: after a close match, each subject's nearest neighbour is their partner."
    return f"{alone} miss this: they spread their power over every kind of difference."


def _caption(overall: Overall) -> str:
    check = facts_of(overall)
    floor = _floor(check)
    text = "The overall p is the least adjusted one; † rejects."
    if any(outcome.pvalue == floor for outcome in check.outcomes.values()):
        text += f" Resampling cannot show a p below {format_p(floor)}."
    return text


def _floor(check: Check) -> float:
    return 1 / (most_resamples(check.alpha) + 1)


def _overall_text(report: BalanceReport) -> str:
    check = facts_of(report.overall)
    evidence = f"(overall {p_equals(check.pvalue)}; level {check.alpha:g})"
    groups = "weighted groups" if check.is_weighted else "groups"
    if check.verdict != DETECTED:
        return f"The {groups} differ by no more than chance would explain {evidence}. {_no_proof(report)}"
    text = f"The {groups} differ by more than chance would explain {evidence}."
    if not _large_rows(report) and all(check.outcomes[name].effect.is_small for name in check.rejecting):
        text += " But the differences found are all small, and show because the sample is large."
    return f"{text} {check.findings[0]}"


def _graph_text(report: BalanceReport) -> str:
    analysis = facts_of(report).analysis
    if analysis.weighted:
        return (
            f"CrossNN and CrossMST give no verdict, because {analysis.sample.caveat}. Their weighted form has "
            f"{p_equals(analysis.weighted.pvalue)}. For a verdict that uses the weights, use the default headline."
        )
    both = ", adjusted for both tests" if len(analysis.deciding) > 1 else ""
    evidence = f"({p_equals(report.pvalue)}{both}; level {analysis.options.alpha:g})"
    if report.verdict == DETECTED:
        return f"Taken together, the covariates differ more than random assignment would explain {evidence}."
    closer = analysis.closer_than_random
    finding = "Closer than randomisation would give" if closer else "No joint difference beyond chance"
    return f"{finding} {evidence}. {_no_proof(report)}"


def _no_proof(report: BalanceReport) -> str:
    large = _large_rows(report)
    rows = f": |SMD| exceeds {SMD_THRESHOLD} in {counted(large, 'row')} of the table" if large else ""
    optimised = facts_of(report).analysis.sample.optimised
    return f"That is no proof of balance{rows}. {optimised or ''}".strip()


def _large_rows(report: BalanceReport) -> int:
    return int((shown_table(BalanceReport(facts_of(report)))["smd"].abs() > SMD_THRESHOLD).sum())
