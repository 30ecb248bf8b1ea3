"""The words for a report that combines several contrasts. A report on one has none."""

from __future__ import annotations

from ..._errors import counted
from ...frames.combining import PooledImputations
from ...report.display import facts_of
from ...report.report import BalanceReport


def has_ranges(report: BalanceReport) -> bool:
    return "smd_min" in facts_of(report).table


def combined_caption(report: BalanceReport) -> str:
    """A sentence for a table's caption, with its leading space."""
    analyses = facts_of(report).analyses
    if not isinstance(analyses.rule, PooledImputations):
        return ""
    return f" Figures are means over {counted(len(analyses.each), 'imputation')}, beside the range of the SMD."


def combined_method(report: BalanceReport) -> str:
    analyses = facts_of(report).analyses
    if not isinstance(analyses.rule, PooledImputations):
        return ""
    return (
        f"We checked each of {counted(len(analyses.each), 'imputed data set')} alone, averaged the table over them, "
        "and pooled p-values by Rüger's bound (about twice the median), which holds under any dependence; group sizes "
        f"are those of imputation {analyses.shown.label}."
    )
