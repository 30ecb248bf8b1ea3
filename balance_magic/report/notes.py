"""Everything that a reader of a report should know about how it was made."""

from __future__ import annotations

from collections.abc import Sequence

from ..stats.catalog import VERDICT_TESTS
from .analysis import Analysis


def report_notes(analysis: Analysis, guessed: bool, others: Sequence[str]) -> list[str]:
    sample, options, plan = analysis.sample, analysis.options, analysis.plan
    notes = []
    if sample.caveat:
        notes.append(
            f"No verdict, because {sample.caveat}: random relabelling does not describe such a sample. The "
            "table is weighted; the joint tests ran on the distinct subjects, unweighted."
        )
    notes += [*sample.notes, *sample.missing_notes(), *(analysis.cohort.notes if analysis.cohort else ())]
    notes += [*analysis.space.notes, *plan.notes]
    if plan.size and plan.pvalue(plan.inference == "exact") > options.alpha:
        notes.append(f"With only {plan.size:,} relabellings no p-value can reach alpha = {options.alpha:g}.")
    if not set(VERDICT_TESTS).intersection(options.test_names):
        notes.append("CrossNN and CrossMST were run as well, because the verdict rests on them.")
    if analysis.closer_than_random:
        notes.append("The groups are closer than randomisation would give, as after a close match.")
    notes += [note for result in analysis.results.values() for note in result.notes]
    notes += [*others, *analysis.left_out]
    if guessed:
        notes.append("All usable columns were taken as covariates. Outcomes must be excluded.")
    return list(dict.fromkeys(notes))
