"""Making a design, or a score, within each cohort that a frame holds: the one, or one per imputation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import BalanceError
from .._notes import Note, merged
from .._types import Ints
from .imputations import unstack
from .roles import NameList, Roles
from .sample import Sample
from .table import Table


class PerSubject(NamedTuple):
    """`values` has a weight or a score for each subject of the `sample`; or for a match, each set's subjects."""

    sample: Sample
    values: NDArray[Any]
    notes: list[Note]


def for_each_cohort(
    table: Table, roles: Roles, work: Callable[[Table, Roles], PerSubject]
) -> tuple[list[tuple[Ints, PerSubject]], list[Note]]:
    """What `work` makes of each imputation, or of the one cohort, with its rows in the frame; and all the notes."""
    roles = table.resolved(roles)  # names may come as iterators, which serve once
    stack = unstack(table, roles.imputation, table.resolve_all(roles.covariates, "covariates"))
    if stack is None:
        made = work(table, roles)
        return [(made.sample.rows, made)], made.notes
    if np.bincount(np.concatenate(list(stack.rows.values()))).max() > 1:
        raise BalanceError(
            "In Stata's mlong style a complete subject has one row for all imputations, but needs one in each. "
            "Save the data after `mi convert flong`."
        )
    roles = replace(roles, exclude=NameList([*table.resolve_all(roles.exclude, "exclude"), *stack.set_aside]))
    each = stack.each(table, roles, lambda _, rows, roles: work(rows, roles), "Working through the imputations")
    notes = merged({f"imputation {label}": made.notes for label, made in zip(stack.rows, each, strict=True)})
    rows = [chosen[made.sample.rows] for chosen, made in zip(stack.rows.values(), each, strict=True)]
    return list(zip(rows, each, strict=True)), [*stack.notes, *notes]
