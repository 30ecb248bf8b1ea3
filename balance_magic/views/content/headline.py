"""The banner: the verdict, how large the differences are, where they lie, and last whether chance explains them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import counted
from ..._formats import format_fixed, p_equals
from ..._notes import Kind, texts
from ...report.analysis import DETECTED, NOT_APPLICABLE
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...report.rows import VARIANCE_RATIO_LIMIT, is_lopsided, shown_table
from ...stats.summary import SMD_THRESHOLD
from ..document import Banner
from .combined import contrasts_of, is_dose, worst_sentence

_MOST_DOUBTS = 2
_GROSS_SMD = 0.25  # beyond this, even an adjustment by regression is in doubt (Rubin 2001)


class _Sizes(NamedTuple):
    """What the table shows: the `largest` absolute SMD and its row, and the row of the most `lopsided` variances."""

    largest: float
    row: str
    n_large: int
    n_rows: int
    lopsided: tuple[str, float] | None

    @property
    def are_small(self) -> bool:
        return not self.n_large and not self.lopsided


def shows_overall(report: BalanceReport) -> bool:
    return facts_of(report).analysis.options.headline == "overall"


def headline_verdict(report: BalanceReport) -> str:
    return report.overall.verdict if shows_overall(report) else report.verdict


def banner(report: BalanceReport) -> Banner:
    verdict = _verdict(report)
    return replace(verdict, closing=f"{verdict.closing} {worst_sentence(report)}".strip())


def _verdict(report: BalanceReport) -> Banner:
    verdict, sizes, doubts = headline_verdict(report), _sizes(report), _doubts(report)
    if len(doubts) > _MOST_DOUBTS:
        doubts[_MOST_DOUBTS:] = [f"The notes have {counted(len(doubts) - _MOST_DOUBTS, 'more doubt')}."]
    title, text, findings = verdict.capitalize(), _size_text(sizes, is_dose(report)), []
    if verdict == DETECTED:
        tone, closing = "alert", _beyond_chance(report, sizes)
        if shows_overall(report):
            findings = [str(each) for each in facts_of(report.overall).findings]
        if findings and not sizes.n_large and not _are_all_small(report, sizes):
            text = f"{text.removesuffix('.')}. But {_differ(report)} in ways that {_a_size(report)} does not show:"
        return Banner(title, text, tone, doubts, findings, closing)
    text = f"{text} {_variance_text(sizes)}".strip()
    if verdict == NOT_APPLICABLE:
        return Banner(title, text, "muted", doubts, closing=_no_verdict(report))
    if sizes.are_small:
        tone, closing = "muted" if doubts else "calm", _within_chance(report)
    else:
        tone, (title, closing) = "warn", _undecided(report, sizes)
    return Banner(title, text, tone, doubts, closing=f"{closing} {_optimised(report)}".strip())


def notes_in_banner(report: BalanceReport) -> list[str]:
    """These are not said again."""
    said = _doubts(report)[:_MOST_DOUBTS]
    return said if headline_verdict(report) in (DETECTED, NOT_APPLICABLE) else [*said, _optimised(report)]


def _doubts(report: BalanceReport) -> list[str]:
    # The check's own doubt goes first, since the notes of the report do not hold it.
    doubts = texts(facts_of(report.overall).doubts) if shows_overall(report) else []
    # A misread frame may be the cause of doubts about the balance, so those come last.
    in_notes = [note for note in facts_of(report).notes if note.is_doubt]
    return doubts + [str(note) for note in sorted(in_notes, key=lambda note: note.kind == Kind.BALANCE)]


def _optimised(report: BalanceReport) -> str:
    return str(facts_of(report).analysis.sample.optimised or "")


def _sizes(report: BalanceReport) -> _Sizes:
    table = shown_table(BalanceReport(facts_of(report)))  # whatever the user has done to their copy
    smds, ratios = np.nan_to_num(table["smd"].abs().to_numpy(), posinf=np.inf), table["variance_ratio"].to_numpy()
    lopsided = None
    if is_lopsided(ratios).any():
        with np.errstate(divide="ignore"):
            worst = int(np.nanargmax(np.abs(np.log(ratios))))
        lopsided = str(table.index[worst]), float(ratios[worst])
    row = str(table.index[int(smds.argmax())])
    if (found := contrasts_of(report)) is not None:
        key = table["contrast"].iloc[int(smds.argmax())]
        row += f" ({next(line.split.title for line in found.lines if line.split.key == key)})"
    return _Sizes(float(smds.max()), row, int((smds > SMD_THRESHOLD).sum()), len(table), lopsided)


def _size_text(sizes: _Sizes, of_dose: bool) -> str:
    one, many = "standardized mean difference (SMD)", "standardized mean differences (SMDs)"
    if of_dose:
        one, many = "correlation with the dose", "correlations with the dose"
    digits = 3 if round(sizes.largest, 2) in (0, SMD_THRESHOLD) else 2
    largest = f"{format_fixed(sizes.largest, digits)}, for {sizes.row}"
    limit = f"the usual limit of {SMD_THRESHOLD}"
    if not sizes.n_large:
        return f"Every {one} is within {limit}; the largest is {largest}."
    if sizes.n_large == 1:
        return f"One {one} is above {limit}: it is {largest}."
    return f"Of {sizes.n_rows:,} {many}, {sizes.n_large:,} are above {limit}; the largest is {largest}."


def _variance_text(sizes: _Sizes) -> str:
    if sizes.lopsided is None:
        return ""
    row, ratio = sizes.lopsided
    limits = f"{1 / VARIANCE_RATIO_LIMIT} to {VARIANCE_RATIO_LIMIT}"
    return f"The variance ratio of {row} is {format_fixed(ratio, 2)}, outside the usual range of {limits}."


def _evidence(report: BalanceReport) -> str:
    analysis = facts_of(report).analysis
    level = f"level {analysis.options.alpha:g}"
    if shows_overall(report):
        return f"(overall {p_equals(report.overall.pvalue)}; {level})"
    both = ", adjusted for both tests" if len(analysis.deciding) > 1 else ""
    return f"({p_equals(report.pvalue)}{both}; {level})"


def _differ(report: BalanceReport) -> str:
    if is_dose(report):
        return "the dose depends on the covariates"
    return "the arms differ" if facts_of(report).sample.has_own_names else "the groups differ"


def _against_chance(report: BalanceReport, how_much: str) -> str:
    """The sentence with the p-value, without its full stop."""
    claim, is_weighted = _differ(report), facts_of(report).sample.weights is not None
    if is_dose(report):
        claim = f"As weighted, {claim}" if is_weighted else f"The{claim.removeprefix('the')}"
    else:
        claim = f"The{' weighted' if is_weighted else ''}{claim.removeprefix('the')} by"
    return f"{claim} {how_much} than chance would explain {_evidence(report)}"


def _a_size(report: BalanceReport) -> str:
    return "a correlation" if is_dose(report) else "an SMD"


def _are_all_small(report: BalanceReport, sizes: _Sizes) -> bool:
    if not shows_overall(report) or not sizes.are_small:
        return False
    check = facts_of(report.overall)
    return all(check.outcomes[name].effect.is_small for name in check.rejecting)


def _beyond_chance(report: BalanceReport, sizes: _Sizes) -> str:
    text = f"{_against_chance(report, 'more')}."
    if _are_all_small(report, sizes):
        return f"{text} But the differences found are all small, and show because the sample is large."
    return text


def _no_verdict(report: BalanceReport) -> str:
    analysis = facts_of(report).analysis
    sentences = [f"CrossNN and CrossMST give no verdict, because {analysis.sample.caveat}."]
    if analysis.weighted:
        where = f" for {analysis.sample.contrast}" if analysis.sample.contrast else ""
        sentences.append(f"Their weighted form has {p_equals(analysis.weighted.pvalue)}{where}.")
    return " ".join([*sentences, "For a verdict that uses the weights, use the default headline."])


def _within_chance(report: BalanceReport) -> str:
    if not shows_overall(report):
        is_close = facts_of(report).analysis.closer_than_random
        finding = "Closer than randomisation would give" if is_close else "No joint difference beyond chance"
        return f"{finding} {_evidence(report)}. That is no proof of balance."
    return f"{_against_chance(report, 'no more')}. That is no proof of balance: {_reach(report)}."


def _undecided(report: BalanceReport, sizes: _Sizes) -> tuple[str, str]:
    """The title and the closing words where nothing rejects, though the table marks some differences."""
    title = "No imbalance detected, but some differences remain"
    warning = "A difference can bias an estimate even if chance made it."
    if not shows_overall(report) or not SMD_THRESHOLD < sizes.largest < report.overall.detectable_smd:
        return title, f"The tests do not rule out chance {_evidence(report)}. {warning}"
    if sizes.largest > _GROSS_SMD:
        closing = f"The verdict is “No imbalance detected” {_evidence(report)}, but that says little: {_reach(report)}."
        return "The sample is too small to tell", f"{closing} {warning}"
    closing = f"The sample is too small to tell that from chance {_evidence(report)}: {_reach(report)}."
    return title, f"{closing} {warning}"


def _reach(report: BalanceReport) -> str:
    smd = report.overall.detectable_smd
    if math.isinf(smd):
        return f"with so few subjects the check could miss {_a_size(report)} of any size"
    size = f"{_a_size(report)} of {smd:.{2 if smd >= 0.02 else 3}f}"
    return f"the tests find {size} four times in five, and may miss smaller differences that the table shows"
