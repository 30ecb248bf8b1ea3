"""The words for a report that combines several contrasts or imputations, or is on a dose."""

from __future__ import annotations

import numpy as np

from ..._errors import counted
from ..._formats import format_fixed, format_p, format_value
from ...frames.contrasts.arms import effective_sizes, groups_of
from ...frames.contrasts.combining import PooledImputations, size_column
from ...frames.sample import Sample
from ...report.contrasts.survey import Line, Survey
from ...report.display import facts_of
from ...report.dose_table import origin_of, shift
from ...report.report import BalanceReport
from ...stats.counts import subjects_in, values_at_ranks
from ...stats.summary import SMD_THRESHOLD
from ..document import Document, Faint, Fold, Grid, Marked, Paragraph

_MOST_IN_ORDER = 12  # more contrasts are listed worst first


def is_dose(report: BalanceReport) -> bool:
    return facts_of(report).sample.dose is not None


def contrasts_of(report: BalanceReport) -> Survey | None:
    """None unless the report is on several."""
    return facts_of(report).survey if facts_of(report).is_several else None


def size_name(report: BalanceReport) -> str:
    return "correlation" if is_dose(report) else "SMD"


def size_title(report: BalanceReport) -> str:
    """In the plural, to head a figure."""
    return "correlations with the dose" if is_dose(report) else "standardized mean differences"


def has_ranges(report: BalanceReport) -> bool:
    table = facts_of(report).table
    return f"{size_column(table)}_min" in table


def smd_cell(smd: float) -> str:
    return (Marked if abs(smd) > SMD_THRESHOLD else str)(format_fixed(smd, 3))


def combined_caption(report: BalanceReport) -> str:
    """A sentence for a table's caption, with its leading space."""
    facts = facts_of(report)
    if not isinstance(facts.analyses.rule, PooledImputations):
        return ""
    beside = "" if facts.is_several else f", beside the range of the {size_name(report)}"
    return f" Figures are means over {counted(len(facts.analyses.each), 'imputation')}{beside}."


def combined_method(report: BalanceReport) -> str:
    facts, found, sentences = facts_of(report), contrasts_of(report), []
    if is_dose(report):
        sentences.append(
            "The dose entered these tests as signed weights: with four fifths of the level as the normal score of its "
            "rank, and with one fifth as that score's distance from zero."
        )
    if found is not None:
        sentences.append(
            f"We checked each of {counted(len(found.lines), 'contrast')} alone ({_kind_of(found)}), and "
            "multiplied the smallest p-value by their number (Bonferroni's bound)."
        )
        if found.left_out:
            sentences.append(f"Another {len(found.left_out):,} could not be tested.")
    if isinstance(facts.analyses.rule, PooledImputations):
        label = facts.analyses.shown.label if found is None else found.splits.study.contrasts[0].label
        sentences.append(
            f"We checked each of {counted(len(facts.analyses.each), 'imputed data set')} alone, averaged the table "
            "over them, and pooled p-values by Rüger's bound (about twice the median), which holds under any "
            f"dependence; group sizes are those of imputation {label}."
        )
    return " ".join(sentences)


def worst_sentence(report: BalanceReport) -> str:
    """For the banner; empty if there is one contrast."""
    if (found := contrasts_of(report)) is None:
        return ""
    title = found.worst.split.title
    if len(found.lines) == 1:
        return f"Only one contrast could be tested: {title}."
    rejecting = sum(_rejects(found, line) for line in found.lines)
    untested = f" Another {len(found.left_out):,} could not be tested." if found.left_out else ""
    if not rejecting or any(line.pvalue is None for line in found.lines):
        return f"The worst of {len(found.lines):,} contrasts is {title}.{untested}"
    where = f"{rejecting:,} of {len(found.lines):,} contrasts"
    return f"Imbalance is detected in {where}, and the worst is {title}.{untested}"


def subjects_text(report: BalanceReport) -> str:
    """Who was compared, as a phrase: the sizes of the groups or arms, or the doses; and the subgroups."""
    sample = facts_of(report).sample
    if sample.dose is not None:
        dose = sample.dose
        ranks = np.array([0, (sample.size - 1) // 2, sample.size - 1])
        low, middle, high = (dose.text(value) for value in values_at_ranks(dose.values, dose.counts, ranks))
        text = f"{sample.size:,} subjects with {dose.label} from {low} to {high} (median {middle})"
    elif sample.has_own_names:
        sizes = [f"{title}: {subjects_in(members, sample.counts):,}" for title, members in groups_of(sample)]
        text = f"{sample.size:,} subjects in {len(sizes)} arms of {sample.treatment} ({'; '.join(sizes)})"
    else:
        (n1, n2), (treated, control) = sample.sizes, sample.labels
        text = f"{n1:,} treated ({sample.treatment} = {treated}) and {n2:,} controls ({control})"
    if sample.subgroups is not None:
        return f"{text}, within {counted(len(sample.subgroups.levels), 'value')} of {sample.subgroups.label}"
    found = facts_of(report).survey
    return f"{text}, where {found.worst.split.place}" if found and found.worst.split.place else text


def effective_text(sample: Sample, aside: str = "") -> str:
    """As in "effective sizes of 80 and 95"."""
    *others, last = (f"{size:,.0f}" for size in effective_sizes(sample))
    return (
        f"effective sizes{aside} of {', '.join(others)} and {last}" if others else f"an effective size{aside} of {last}"
    )


def moved_sentence(report: BalanceReport) -> str:
    """How far the sample of a dose is from its cohort; empty if there is none to compare it with."""
    facts = facts_of(report)
    sample, origin = facts.sample, origin_of(facts.sample, facts.cohort)
    if sample.dose is None or origin is None or origin.dose is None or facts.table["shift"].isna().all():
        return ""
    shifts = facts.table["shift"].abs()
    now, before = sample.describe(sample.dose.values), origin.describe(origin.dose.values)
    means = [format_value(each.mean, sample.dose.kind) for each in (before, now)]
    return (
        f"The {'sample' if sample.weights is None else 'weighted sample'} has moved from the cohort by up to "
        f"{format_fixed(shifts.max(), 2)} SD in a covariate's mean ({shifts.idxmax()}), and by "
        f"{format_fixed(abs(shift(now, before)), 2)} SD in the mean dose (from {means[0]} to {means[1]})."
    )


def contrasts_section(report: BalanceReport) -> Document:
    """A row for each contrast; nothing if there is just one."""
    if (found := contrasts_of(report)) is None:
        return []
    lines, is_long = list(found.lines), len(found.lines) > _MOST_IN_ORDER
    if is_long:
        lines.sort(key=lambda line: line.rank)
    is_weighted, has_pvalues = (
        facts_of(report).sample.weights is not None,
        all(line.pvalue is not None for line in lines),
    )
    header = ["Contrast", "Subjects", *(["Effective"] if is_weighted else [])]
    header += [f"Largest {size_name(report)}", "In", *(["Adjusted p"] if has_pvalues else [])]
    rows = []
    for line in lines:
        sizes = [line.sizes, line.effective_sizes] if is_weighted else [line.sizes]
        row = [line.split.title, *(" : ".join(f"{size:,.0f}" for size in each) for each in sizes)]
        row += [smd_cell(line.largest), line.label]
        if has_pvalues and line.pvalue is not None:
            row.append((Marked if _rejects(found, line) else str)(format_p(found.adjusted(line.pvalue))))
        rows.append(row)
    for split, _ in found.left_out:
        blanks = [""] * (len(header) - 3)
        rows.append([split.title, f"{found.splits.size(split):,}", *blanks, Faint("not tested")])
    caption = f"{'The worst come first. ' if is_long else ''}† marks a size beyond {SMD_THRESHOLD}"
    if has_pvalues:
        caption += (
            f", or a p-value of at most {found.options.alpha:g} after adjusting for {counted(len(lines), 'contrast')}"
        )
    return [Grid(header, rows), Paragraph(f"{caption}. report.contrasts has each in full.", small=True)]


def short_contrasts_section(report: BalanceReport) -> Document:
    """For a first screen, where a long table is folded away."""
    section, found = contrasts_section(report), contrasts_of(report)
    if found is None or len(found.splits.all) <= _MOST_IN_ORDER:
        return section
    return [Fold(f"All {len(found.splits.all):,} contrasts", section)]


def _rejects(found: Survey, line: Line) -> bool:
    return line.pvalue is not None and found.adjusted(line.pvalue) <= found.options.alpha


def _kind_of(found: Survey) -> str:
    whole, kinds = found.splits.whole, []
    if whole.arms is not None:
        is_focal = found.splits.roles.treated is not None
        kinds.append(f"the arm {whole.labels[0]} against each other one" if is_focal else "every pair of arms")
    if whole.subgroups is not None:
        kinds.append(f"within each value of {whole.subgroups.label}")
    return ", ".join(kinds)
