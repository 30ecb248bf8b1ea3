"""A frame, and any frame before matching, as samples with their cohorts: one, or one per imputation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from .._errors import BalanceError
from .cohort import read_cohort
from .imputations import unstack
from .reader import read_sample
from .roles import Roles
from .sample import Sample
from .table import Table


class Study(NamedTuple):
    sample: Sample
    cohort: Sample | None
    imputation: str | None = None


def read_studies(table: Table, before: Table | None, roles: Roles, missing: str) -> list[Study]:
    """`roles` must hold the frame's own labels."""
    listed = table.resolve_all(roles.covariates, "covariates")
    stack = unstack(table, roles.imputation, listed)
    cohorts = None
    if before is not None:
        cohorts = unstack(
            before, roles.imputation if roles.imputation is not None and roles.imputation in before else None, listed
        )

    def read(label: str | None, rows: Table, roles: Roles) -> Study:
        cohort_rows = before
        if cohorts is not None:
            assert before is not None
            cohort_rows = before.take(
                cohorts.rows[label] if label in cohorts.rows else next(iter(cohorts.rows.values()))
            )
        sample = read_sample(rows, roles, missing, before=cohort_rows, set_aside=stack.set_aside if stack else ())
        notes = [*(stack.notes if stack else ()), *sample.notes]
        if cohorts is not None and label not in cohorts.rows:
            notes.append("before stacks imputations that data does not number; its first was used.")
        cohort = None if cohort_rows is None else read_cohort(cohort_rows, sample, missing)
        if cohort is None and sample.holds_cohort:
            with suppress(BalanceError):  # the unmatched rows may not be fit to read
                cohort = read_cohort(rows, sample, missing)
                unsaid = tuple(n for n in cohort.notes if n.removeprefix("In before: ") not in notes)
                cohort = replace(cohort, notes=unsaid, holds_cohort=True)
                notes.append("The whole frame serves as the sample before matching.")
        return Study(replace(sample, notes=tuple(notes)), cohort, label)

    return [read(None, table, roles)] if stack is None else stack.each(table, roles, read, "Reading imputations")
