"""Everything that a reader of a report should know about how it was made."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import shown
from .._formats import as_sentence
from .._notes import Kind, Note, doubt, in_order
from ..frames.sample import Sample
from ..stats.catalog import VERDICT_TESTS
from ..stats.counts import of_rows
from .analysis import Analyses, Analysis
from .overall.parts import size_notes

_HEAVY_RATIO, _HEAVY_SHARE = 10, 0.01
_FEW_EFFECTIVE = 20
_NO_CHANCE = 1e-4


def weight_doubts(sample: Sample) -> list[Note]:
    """For a level that one group lacks; a subject who weighs enough to move a mean; and groups where few count."""
    sample = sample.described
    if sample.weights is None:
        return []
    texts = _lacking_levels(sample)[:1]
    for (one, many), group, size in zip(_who(sample), (True, False), sample.effective_sizes, strict=True):
        members, n = sample.treated == group, sample.sizes[0 if group else 1]
        share = sample.weights[members].max() / sample.total_weights[members].sum()
        ratio = share * n
        if ratio >= _HEAVY_RATIO and share >= _HEAVY_SHARE:
            texts.append(
                f"Extreme weights: one {one} weighs {ratio:,.0f} times the mean, and the group's effective size is "
                f"{size:,.0f} of {n:,}. That weakens every check; look at the overlap."
            )
        elif size < _FEW_EFFECTIVE:
            clause = f"{many} have an effective size of only {size:.0f}, so only a gross difference can show"
            texts.append(as_sentence(clause))
    return [doubt(Kind.BALANCE, text) for text in texts]


def _who(sample: Sample) -> list[tuple[str, str]]:
    """One subject of each group, and all of them."""
    if not sample.has_own_names:
        return [("treated subject", "the treated subjects"), ("control", "the controls")]
    return [
        (f"subject {among}", f"those {among}")
        for among in (f"in the group {shown(title)}" for title in sample.names.titles)
    ]


def _lacking_levels(sample: Sample) -> list[str]:
    """Those that a group would have had several of, were it like the other; the starkest first."""
    found, sizes = [], sample.sizes
    for column in (each for each in sample.covariates if each.is_factor or each.is_flag):
        levels = column.levels or ("0", "1")
        counts = [
            np.bincount(column.values[rows].astype(np.intp), of_rows(sample.counts, rows), len(levels)).astype(int)
            for rows in (sample.treated & ~column.missing, ~sample.treated & ~column.missing)
        ]
        for has, lacks in ((0, 1), (1, 0)):
            for level in np.flatnonzero(counts[lacks] == 0):
                # The chance that all of them fall in the one group, were the groups drawn at random.
                chance = len(levels) * (sizes[has] / sum(sizes)) ** counts[has][level]
                who, others = ("control", "of the treated") if lacks else ("treated subject", "controls")
                if sample.has_own_names:
                    who, others = _who(sample)[lacks][0], f"of {_who(sample)[has][1]}"
                text = f"No {who} has {column.label} = {levels[level]}, which {counts[has][level]:,} {others} have."
                if chance < _NO_CHANCE:
                    found.append((chance, f"{text} No weights can even that out."))
    return [text for _, text in sorted(found)]


def input_notes(analysis: Analysis) -> list[Note]:
    """How the frames were read, and what is doubtful about them."""
    sample = analysis.sample
    notes = [*weight_doubts(sample), *sample.notes, *sample.missing_notes()]
    if sample.optimised:
        notes.append(sample.optimised)
    if analysis.cohort:
        notes += analysis.cohort.notes
    if analysis.roles.covariates is None and not analysis.roles.exclude:
        notes.append(Note(Kind.KEPT_COLUMN, "All usable columns were taken as covariates. Outcomes must be excluded."))
    return notes


def report_notes(analyses: Analyses, table_notes: Sequence[Note]) -> list[Note]:
    analysis = analyses.shown
    on_tests = [Note(Kind.METHOD, text) for text in _how_tests_ran(analysis)]
    on_tests += _correction_notes(analysis)
    return in_order([*input_notes(analysis), *analyses.rule.notes(analysis.label), *table_notes, *on_tests])


def _correction_notes(analysis: Analysis) -> list[Note]:
    """With many copies of each row and a rare group, links come in fractions, and half a link is a lot."""
    options = analysis.options
    if not options.correction or analysis.plan.inference != "asymptotic" or analysis.weighted:
        return []
    lost = min(0.5 / analysis.tallies[test].moments.sd.max() for test in analysis.deciding)
    if lost < 1:
        return []
    text = (
        f"The continuity correction takes at least {lost:,.1f} from the Z of CrossNN and CrossMST, because so many "
        "subjects share their covariates. That can hide an imbalance from these two tests: pass correction=False."
    )
    return [Note(Kind.METHOD, text, is_doubt=options.headline == "graph")]


def _how_tests_ran(analysis: Analysis) -> list[str]:
    sample, options, plan = analysis.sample, analysis.options, analysis.shown_plan
    notes = []
    if sample.caveat:
        notes.append(
            f"CrossNN and CrossMST are shown in their weighted form, because {sample.caveat}. report.pvalue and "
            "report['crossnn'] ignore the weights, so report.verdict is “not applicable”."
        )
    notes += [*analysis.space.notes, *plan.notes]
    if plan.size and plan.pvalue(1 if plan.inference == "exact" else 0) > options.alpha:
        draws = "draws of random signs" if sample.caveat else "relabellings"
        notes.append(f"With only {plan.size:,} {draws} no p-value can reach the level of {options.alpha:g}.")
    if not set(VERDICT_TESTS).intersection(options.test_names):
        notes.append("CrossNN and CrossMST were run as well; report.verdict rests on them.")
    if analysis.closer_than_random and not sample.caveat:
        notes.append("Near neighbours are closer than randomisation would give, as after a close match.")
    notes += [note for result in analysis.results.values() for note in result.notes]
    notes += analysis.left_out
    if options.headline == "overall":
        notes += size_notes(sample)
    return notes
