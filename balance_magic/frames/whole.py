"""A whole study as one sample, with any arms, dose and subgroups. Column roles are settled here, before any split."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from .._errors import BalanceError, listing, shown
from .._notes import Kind, Note
from .cohort import read_cohort, read_cohort_groups
from .design.sets import set_codes
from .parse.columns import Column, level_key
from .parse.missing_codes import check_codes, without_own_codes
from .reader import read_sample
from .roles import NameList, Roles
from .sample import Sample
from .subgroups import apart_by_subgroup, read_subgroups, without_gaps
from .table import Table
from .treatment import Groups, read_treatment


def read_whole(
    table: Table,
    roles: Roles,
    kind: str,
    missing: str,
    *,
    matched: bool = True,
    before: Table | None = None,
    set_aside: Sequence[Hashable] = (),
) -> Sample:
    """As `read_sample`, for a treatment of any `kind` and with `roles.by`."""
    if roles.treatment is None:
        return read_sample(table, roles, missing)  # for its error
    roles = table.resolved(roles)
    check_codes(table)
    groups = read_treatment(table, roles.treatment, roles.treated, kind, before)
    subgroups, notes = None, list[Note]()
    if roles.by is not None:
        roles = _beside_subgroups(table, roles)
        subgroups, groups = read_subgroups(table, roles.by, groups)
        table, roles, notes = apart_by_subgroup(table, roles, groups, subgroups)
        set_aside = (*set_aside, roles.by)
    if roles.pairs is not None and groups.dose is not None:
        raise BalanceError("pairs= cannot be used with a dose. Name strata in by=, or pass the design's weights=.")
    if roles.pairs is not None and groups.arms is not None and roles.weights is None:
        table, roles, set_notes = _with_set_weights(table, roles, groups.arms, groups)
        notes += set_notes
    rule = missing if subgroups is None else "indicator"
    sample = read_sample(table, roles, rule, matched=matched, before=before, set_aside=set_aside, groups=groups)
    return _completed(replace(sample, notes=(*sample.notes, *notes)), groups, subgroups, missing)


def read_whole_cohort(table: Table, whole: Sample, missing: str) -> Sample:
    """The same study before matching or weighting."""
    treatment, subgroups = table.resolve(whole.treatment, "treatment"), None
    by = None if whole.subgroups is None else table.resolve(whole.subgroups.name, "by")
    try:
        if whole.arms is None and whole.dose is None:
            groups = read_cohort_groups(table, treatment, whole)
        else:
            groups = read_treatment(table, treatment, None, "groups" if whole.dose is None else "dose")
            groups = replace(groups, notes=tuple(note for note in groups.notes if note.kind != Kind.DESIGN))
        if whole.arms is not None:
            _check_levels(whole.arms, groups.arms.levels if groups.arms else groups.labels)
        if whole.subgroups is not None:
            subgroups, groups = read_subgroups(table, by, groups)
            _check_levels(whole.subgroups, subgroups.levels)
        cohort = read_cohort(table, groups, whole, missing if subgroups is None else "indicator")
    except BalanceError as error:
        raise BalanceError(f"In before: {error}") from None
    return _completed(cohort, groups, subgroups, "drop" if missing == "drop" else "indicator")


def _completed(sample: Sample, groups: Groups, subgroups: Column | None, missing: str) -> Sample:
    arms, dose, subgroups = (column and column.take(sample.rows) for column in (groups.arms, groups.dose, subgroups))
    sample = replace(sample, arms=arms, dose=dose, subgroups=subgroups)
    if subgroups is not None and missing != "indicator":
        sample = without_gaps(sample, missing)
    remaining = sample.arms.levels if sample.arms else ()
    if groups.arms and (lost := [label for label in groups.arms.levels if label not in remaining]):
        dropped = " ".join(str(note) for note in sample.notes if note.kind == Kind.DROPPED_ROWS)
        raise BalanceError(f"No subject remains in the arm {listing(lost)}. {dropped}".strip())
    return sample


def _beside_subgroups(table: Table, roles: Roles) -> Roles:
    for role in ("treatment", "pairs", "weights", "subject", "imputation", "sampling_weights"):
        if getattr(roles, role) == roles.by:
            raise BalanceError(f"{shown(roles.by)} is given both as by= and as {role}. Name another column in by=.")

    def others(role: str) -> NameList:
        return NameList(name for name in table.resolve_all(getattr(roles, role), role) if name != roles.by)

    covariates = None if roles.covariates is None else others("covariates")
    return replace(roles, covariates=covariates, categorical=others("categorical"))


def _check_levels(column: Column, in_cohort: Sequence[str]) -> None:
    known = set(map(level_key, in_cohort))
    if unseen := [level for level in column.levels if level_key(level) not in known]:
        raise BalanceError(f"{shown(column.name)} never has {listing(unseen)}, which data has. Code it the same way.")


def _with_set_weights(table: Table, roles: Roles, arms: Column, groups: Groups) -> tuple[Table, Roles, list[Note]]:
    """Sets or strata that hold the arms in different proportions imply weights, as they do for two groups."""
    sets = set_codes(without_own_codes(table, roles.pairs)[0], roles.pairs)
    rows = np.flatnonzero(groups.known & (sets >= 0))
    cells = (sets[rows], arms.values[rows].astype(np.intp))
    sizes = np.zeros((sets.max() + 1, len(arms.levels)))
    np.add.at(sizes, cells, 1 if table.counts is None else table.counts[rows])
    is_complete = sizes.all(axis=1)
    shares = sizes[is_complete] / sizes[is_complete].sum(axis=1, keepdims=True)
    if not is_complete.any():
        raise BalanceError(f"No set in {shown(roles.pairs)} holds every arm. Pass the design's weights= instead.")
    if np.allclose(shares, shares[0]):
        return table, roles, []
    is_for_all = roles.treated is None
    target = sizes.sum(axis=1) if is_for_all else sizes[:, arms.levels.index(groups.labels[0])]
    weights = np.zeros(len(sets))
    weights[rows] = (target * is_complete)[sets[rows]] / sizes[cells]
    name = f"weights of {roles.pairs}"
    text = (
        f"The sets in {shown(roles.pairs)} hold the arms in different proportions, so each arm was weighted to match "
        + ("its whole set, as for the ATE." if is_for_all else f"{shown(groups.labels[0])}, as for the ATT.")
    )
    frame = table.frame.copy(deep=False)
    frame[name] = weights
    return table.with_frame(frame), replace(roles, weights=name), [Note(Kind.ESTIMAND, text)]
