"""A study as labelled two-group contrasts, with the rule that combines their answers.

A plain frame is one contrast. Stacked imputations are one each. A study with arms, a dose or subgroups is read whole,
and `splits` makes such contrasts of it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..._errors import BalanceError
from ..._notes import Kind, Note
from ..counts import with_counts
from ..imputations import unstack
from ..roles import Roles
from ..sample import Sample
from ..table import Table
from ..whole import read_whole, read_whole_cohort
from .arms import SharedSpread
from .combining import PooledImputations, Rule


class Contrast(NamedTuple):
    """Two groups to compare, and the same two before matching, if known. Two of several arms have a `spread`."""

    label: str
    sample: Sample
    cohort: Sample | None
    spread: SharedSpread | None = None


class Study(NamedTuple):
    contrasts: list[Contrast]
    rule: Rule


def read_study(table: Table, before: Table | None, roles: Roles, missing: str, kind: str = "auto") -> Study:
    """`roles` must hold the frame's own labels. `kind` is the user's `treatment_kind`."""
    table, before, count_notes = with_counts(table, before, roles)
    listed = table.resolve_all(roles.covariates, "covariates")
    stack = unstack(table, roles.imputation, listed)
    cohorts = None
    if before is not None:
        cohorts = unstack(before, roles.imputation if roles.imputation in before else None, listed)

    def read(label: str, rows: Table, roles: Roles) -> Contrast:
        cohort_rows, notes = before, [*count_notes]
        if before is not None and cohorts is not None:
            cohort_rows = before.take(cohorts.rows.get(label, next(iter(cohorts.rows.values()))))
            if label not in cohorts.rows:
                text = "The cohort stacks imputations that the study does not number; its first was used."
                notes.append(Note(Kind.DESIGN, text))
        sample = read_whole(rows, roles, kind, missing, before=cohort_rows, set_aside=stack.set_aside if stack else ())
        sample = replace(sample, notes=(*(stack.notes if stack else ()), *sample.notes, *notes))
        sample = replace(sample, rows=rows.positions[sample.rows])
        if cohort_rows is not None:
            return Contrast(label, sample, read_whole_cohort(cohort_rows, sample, missing))
        if sample.holds_cohort:
            with suppress(BalanceError):  # the unmatched rows may not be fit to read
                return _as_its_own_cohort(label, sample, read_whole_cohort(rows, sample, missing))
        return Contrast(label, sample, None)

    if stack is None:
        return Study([read("", table, roles)], Rule())
    contrasts = stack.each(table, roles, read, "Reading imputations")
    if len({(each.sample.arms and each.sample.arms.levels, each.sample.dose is None) for each in contrasts}) > 1:
        raise BalanceError(
            "The imputations differ in the arms of the treatment. If it is a dose, pass treatment_kind='dose'."
        )
    return Study(contrasts, PooledImputations())


def _as_its_own_cohort(label: str, sample: Sample, cohort: Sample) -> Contrast:
    unsaid = tuple(note for note in cohort.notes if replace(note, place="") not in sample.notes)
    notes = (*sample.notes, Note(Kind.DESIGN, "The whole frame serves as the sample before matching."))
    return Contrast(label, replace(sample, notes=notes), replace(cohort, notes=unsaid, holds_cohort=True))
