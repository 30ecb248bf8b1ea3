"""Who is treated, where the labels do not say: weights for the effect on a group leave that group as it is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note
from ..._types import Floats
from ..parse.missing_codes import without_own_codes
from ..roles import Roles
from ..table import Table
from ..treatment import Groups
from .sets import read_weights
from .weight_evidence import is_named_like_weights, is_vaguely_named_like_weights


def settled_by_weights(table: Table, roles: Roles, groups: Groups) -> Groups:
    """`groups`, where the one whose weights are all alike is treated. `roles` must hold the frame's own labels."""
    if groups.guess is None:
        return groups
    focal: dict[bool, Hashable] = {}
    for name in _possible_weights(table, roles):
        try:
            weights = np.nan_to_num(read_weights(without_own_codes(table, name)[0], name))
        except BalanceError:
            continue  # if they are the study's, reading them will say what is wrong
        sides = weights[groups.known & groups.treated], weights[groups.known & ~groups.treated]
        first, second = map(_evenness, sides)
        if first != second and (name == roles.weights or _look_like_weights(name, *sides)):
            focal.setdefault(first > second, name)
    if len(focal) != 1:
        return groups
    ((is_right, name),) = focal.items()
    if not is_right:
        groups = replace(groups, treated=groups.known & ~groups.treated, labels=(groups.labels[1], groups.labels[0]))
    text = (
        f"Took {shown(groups.labels[0])} in {shown(roles.treatment)} as treated, because its weights in {shown(name)} "
        f"are all the same, and {shown(groups.labels[1])} as control. To change that, pass treated=."
    )
    notes = tuple(Note(Kind.DESIGN, text) if note == groups.guess else note for note in groups.notes)
    return replace(groups, notes=notes, guess=None)


def _possible_weights(table: Table, roles: Roles) -> list[Hashable]:
    if roles.weights is not None:
        return [roles.weights]
    if "treated" in table.frame.attrs:  # a design of our own says who is, and other weights in it are older
        return []
    taken = [roles.treatment, roles.sampling_weights]
    taken += [*table.resolve_all(roles.covariates, "covariates"), *table.resolve_all(roles.exclude, "exclude")]
    return [name for name in table.names if table.is_numeric(name) and name not in taken]


def _evenness(weights: Floats) -> int:
    """2 if all are the same, 1 if all are but for the unmatched, and 0 if they vary."""
    used = weights[weights > 0]
    if len(used) < 2 or np.ptp(used) > 1e-9 * used.max():
        return 0
    return 2 if len(used) == len(weights) else 1


def _look_like_weights(name: Hashable, first: Floats, second: Floats) -> bool:
    if is_named_like_weights(name):
        return True
    is_one_in_a_group = any(np.allclose(side, 1) for side in (first, second))
    has_fractions = any((side % 1 > 0).any() for side in (first, second))
    return is_one_in_a_group and (has_fractions or is_vaguely_named_like_weights(name))
