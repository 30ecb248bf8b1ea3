"""Matching within each of several stacked imputations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import BalanceError
from .._types import Ints
from .imputations import unstack
from .roles import NameList, Roles
from .sample import Sample
from .table import Table


class Made(NamedTuple):
    """`values` has an entry for each subject of the `sample`."""

    sample: Sample
    values: NDArray[Any]
    notes: list[str]


def within_imputations(
    table: Table, roles: Roles, work: Callable[[Table, Roles], Made]
) -> tuple[list[tuple[Ints, Made]], list[str]]:
    """What `work` makes of each imputation, or of the one cohort, with its rows in the frame; and all the notes."""
    roles = table.resolved(roles)  # names may come as iterators, which serve once
    stack = unstack(table, roles.imputation, table.resolve_all(roles.covariates, "covariates"))
    if stack is None:
        made = work(table, roles)
        return [(made.sample.rows, made)], made.notes
    if np.sum(list(stack.rows.values()), axis=0).max() > 1:
        raise BalanceError(
            "In Stata's mlong style a complete subject has one row for all imputations, but needs one in each. "
            "Save the data after `mi convert flong`."
        )
    roles = replace(roles, exclude=NameList([*table.resolve_all(roles.exclude, "exclude"), *stack.set_aside]))
    each = stack.each(table, roles, lambda _, rows, roles: work(rows, roles), "Working through the imputations")
    results = dict(zip(stack.rows, each, strict=True))
    first, *others = each
    notes = [*stack.notes, *(note for note in first.notes if all(note in other.notes for other in others))]
    notes += [f"In imputation {label}: {n}" for label, made in results.items() for n in made.notes if n not in notes]
    return [(np.flatnonzero(stack.rows[label])[made.sample.rows], made) for label, made in results.items()], notes
