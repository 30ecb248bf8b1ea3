"""The tests behind the verdict. No line may contradict the banner without saying why."""

from __future__ import annotations

from ..._formats import format_p, p_equals
from ...report.analysis import DETECTED, NOT_DETECTED
from ...report.display import facts_of
from ...report.overall.overall import Check, Overall
from ...report.overall.parts import most_resamples
from ...report.report import BalanceReport
from ..document import Bullets, Document, Grid, Marked, Paragraph
from .headline import shows_overall

_MEANINGS = {
    "graph tests": "A test of nearest neighbours asks whether the subjects most like each other share a group.",
    "dense graph": "With many neighbours, matched partners cannot hide the rest.",
    "means": "Means compares each covariate's mean or levels, and all at once.",
    "spreads": "Spreads compares variances.",
    "shapes": "Shapes compares the shares below several percentiles.",
    "interactions": "Interactions compares how each two covariates go together.",
    "pockets": "Subgroups compares the shares of subjects who meet conditions on two or three covariates.",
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
    """Why the test of the nearest neighbours alone does not give the headline's verdict, if it does not."""
    check, analysis = facts_of(report.overall), facts_of(report).analysis
    if "graph tests" not in check.outcomes:
        return ""
    pvalue, name = check.outcomes["graph tests"].pvalue, f"The test of {check.title('graph tests')}"
    if pvalue <= check.alpha and check.verdict != DETECTED:
        corrected = f"{p_equals(check.adjusted['graph tests'])} after correcting for running all the tests"
        text = f"{name} has {p_equals(pvalue)} alone, but {corrected}."
    elif report.verdict == NOT_DETECTED and check.verdict == DETECTED:
        why = "it spreads its power over every kind of difference"
        if analysis.closer_than_random:
            why = "after a close match, each subject's nearest neighbour is their partner"
        text = f"{name} misses the imbalance, because {why}."
    else:
        return ""
    return text if analysis.weighted else f"{text} That test alone decides report.verdict."


def _parts(check: Check) -> Document:
    rows = [
        [
            check.title(name),
            format_p(check.outcomes[name].pvalue),
            (Marked if name in check.rejecting else str)(format_p(adjusted)),
            check.finding(name),
        ]
        for name, adjusted in check.adjusted.items()
    ]
    return [
        Grid(["Test", "p", "Adjusted p", "Finding"], rows, prose=True),
        Paragraph(" ".join(_MEANINGS[name] for name in check.outcomes), small=True),
        Paragraph(_caption(check), small=True),
    ]


def _caption(check: Check) -> str:
    floor = 1 / (most_resamples(check.alpha) + 1)
    text = (
        "An adjusted p-value corrects for running all these tests, and the overall p-value is the smallest of them. "
        f"† marks one of at most {check.alpha:g}. A test that finds nothing shows its largest difference."
    )
    if any(outcome.pvalue == floor for outcome in check.outcomes.values()):
        text += f" Resampling cannot show a p-value below {format_p(floor)}."
    return text
