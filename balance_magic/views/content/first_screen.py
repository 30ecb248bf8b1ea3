"""What follows the banner on the first screen, in the report and the panel alike: the next step, and a picture."""

from __future__ import annotations

from functools import partial

from ..._notes import Kind
from ...plots._findings import draw_effect, draw_evidence, draw_largest
from ...report.display import facts_of
from ...report.explain.advice import check_call, frames_of
from ...report.explain.next_step import Step, mend
from ...report.overall.effects import Effect
from ...report.report import BalanceReport
from ..document import Banner, Code, Document, Paragraph, Picture

_HEIGHT = 230
_WITHOUT_FIX = (Kind.BALANCE, Kind.DROPPED_ROWS)  # such doubts are about the study, and no option settles them


def next_section(report: BalanceReport, verdict: Banner) -> Document:
    """What to do next, in words and as a line of code."""
    analysis, names = facts_of(report).analysis, facts_of(report).analyses.names
    if verdict.tone in ("alert", "warn"):
        step = mend(analysis, names)
    else:
        words = "save the table, the plot and a methods paragraph for your paper (.docx and .tex work too)"
        step = Step(words, f"{check_call(analysis, names)}.save('balance.html')", frames_of(analysis), False)
    words, code = step.words, step.call
    if step.makes_design:
        result = "mended_again" if "mended" in (names.data, names.before) else "mended"
        words, code = f"{words}; then repeat this check on {result}", f"{result} = {code}"
    if any(note.is_doubt and note.kind not in _WITHOUT_FIX for note in facts_of(report).notes):
        words = f"settle “Check first”, and carry any fix over to all your calls. If need be, {words}"
    elif verdict.doubts:
        words = f"keep “Check first” in mind, and {words}"
    if names.package is None:
        code = f"import balance_magic as bm; {code}"
    return [Paragraph(f"Next: {words}. {names.stand_ins(step.frames)}".strip()), Code(code)]


def is_about_means(report: BalanceReport) -> bool:
    """Whether a Love plot shows the first finding, or that there is none."""
    findings = facts_of(report.overall).findings
    return not findings or findings[0].effect.kind == "mean"


def pictured_effect(report: BalanceReport) -> Effect | None:
    """The first finding, if it has a picture of its own."""
    if is_about_means(report):
        return None
    effect = facts_of(report.overall).findings[0].effect
    return effect if effect.columns else None


def finding_picture(report: BalanceReport) -> Picture:
    if effect := pictured_effect(report):
        return Picture("The first finding", [partial(draw_effect, effect)], height=_HEIGHT)
    return Picture("The largest differences", [partial(draw_largest, report)], height=_HEIGHT)


def evidence_picture(report: BalanceReport, *, with_settings: bool = False) -> Picture:
    return Picture("Each test's p-value", [partial(draw_evidence, report, with_settings=with_settings)], height=_HEIGHT)


def overview_picture(report: BalanceReport) -> Picture:
    panels = [*finding_picture(report).panels, *evidence_picture(report).panels]
    return Picture("The main difference, and each test's p-value", panels, height=_HEIGHT)
