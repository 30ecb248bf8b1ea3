"""The tests behind the verdict. No line may contradict the banner without saying why."""

from __future__ import annotations

from ..._formats import format_p, p_equals
from ...report.analysis import DETECTED
from ...report.display import facts_of
from ...report.overall.overall import Check, Overall
from ...report.overall.parts import most_resamples
from ...report.report import BalanceReport
from ..document import Bullets, Document, Grid, Marked, Paragraph
from .headline import shows_overall

_MEANINGS = {
    "graph tests": "Graph tests link each subject to the most similar others, and count the links within a group.",
    "dense graph": "The dense graph does the same with more neighbours, so that matched partners cannot hide the rest.",
    "means": "Means compares each covariate's mean or levels, and all at once.",
    "spreads": "Spreads compares variances.",
    "shapes": "Shapes compares the shares below several percentiles.",
    "interactions": "Interactions compares how each two covariates go together.",
    "pockets": "Pockets are subgroups defined by two or three covariates, whose shares are compared.",
}


def parts_section(report: BalanceReport) -> Document:
    if not shows_overall(report):
        return []
    why = disagreement(report)
    return [*_parts(facts_of(report.overall)), *([Paragraph(why, small=True)] if why else [])]


def overall_document(overall: Overall) -> Document:
    check = facts_of(overall)
    text = f"{check.verdict.capitalize()}: overall {p_equals(check.pvalue)}; level {check.alpha:g}."
    document: Document = [Paragraph(text), *_parts(check)]
    return [*document, Bullets(overall.notes)] if overall.notes else document


def disagreement(report: BalanceReport) -> str:
    """Why the graph tests that are shown do not give the headline's verdict, if they do not."""
    if report.verdict == report.overall.verdict:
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
    if analysis.closer_than_random:
        return f"{alone} miss this: after a close match, each subject's nearest neighbour is their partner."
    return f"{alone} miss this: they spread their power over every kind of difference."


def _parts(check: Check) -> Document:
    rows = [
        [
            name.capitalize(),
            format_p(check.outcomes[name].pvalue),
            (Marked if name in check.rejecting else str)(format_p(adjusted)),
            check.finding(name),
        ]
        for name, adjusted in check.adjusted.items()
    ]
    return [
        Grid(["Part", "p", "Adjusted p", "Finding"], rows, prose=True),
        Paragraph(" ".join(_MEANINGS[name] for name in check.outcomes), small=True),
        Paragraph(_caption(check), small=True),
    ]


def _caption(check: Check) -> str:
    floor = 1 / (most_resamples(check.alpha) + 1)
    text = (
        "An adjusted p-value corrects for running all the parts, and the overall p-value is the smallest of them. "
        f"† marks one of at most {check.alpha:g}. A part that finds nothing shows its largest difference."
    )
    if any(outcome.pvalue == floor for outcome in check.outcomes.values()):
        text += f" Resampling cannot show a p-value below {format_p(floor)}."
    return text
