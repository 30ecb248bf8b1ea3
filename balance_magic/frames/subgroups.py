"""The subgroups of `by=`: sites, strata or visits."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import BalanceError, listing, shown
from .._limits import MAX_CONTRASTS
from .._notes import Kind, Note
from .._types import Ints
from .counts import described_rows
from .design.sets import read_codes
from .parse.columns import Column
from .parse.missing_codes import read_values, without_own_codes
from .roles import NameList, Roles
from .sample import Sample
from .selection import could_identify, is_named_like_id, left_out_note, varying_columns
from .table import Table
from .treatment import Groups

_MOSTLY = 0.9
_FEWEST_OFFERED = 30  # rows to a subgroup, on average


def read_subgroups(table: Table, name: Hashable, groups: Groups) -> tuple[Column, Groups]:
    """The subgroup of each row, and the `groups` without the rows that have none."""
    column = read_values(table, name, as_factor=True)
    if not 0 < len(column.levels) <= MAX_CONTRASTS:
        raise BalanceError(
            f"by= must name a column with 1 to {MAX_CONTRASTS:,} values, but {shown(name)} has "
            f"{len(column.levels):,}. Group its values, as with pandas.qcut."
        )
    notes = [*groups.notes, *column.notes]
    if (lacking := column.missing & groups.known).any():
        rows = described_rows(lacking, table.counts)
        notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {rows} without a value in {shown(name)}."))
    return column, replace(groups, known=groups.known & ~column.missing, notes=tuple(notes))


def possible_subgroups(table: Table) -> list[Hashable]:
    """The columns with few enough values to check within each. Numbers must be whole, as codes are."""
    most, found = min(MAX_CONTRASTS, len(table.frame) // _FEWEST_OFFERED), []
    for name in table.names:
        with suppress(TypeError, NotImplementedError):  # collections
            values = table[name].dropna().unique()
            is_measured = table[name].dtype.kind == "f" and (np.asarray(values, float) % 1 > 0).any()
            if 2 <= len(values) <= most and not is_measured:
                found.append(name)
    return found


def subgroup_rows(sample: Sample) -> list[tuple[str, Ints]]:
    """Each subgroup's label, and its subjects' positions in the sample. Without subgroups, "" and everyone."""
    if sample.subgroups is None:
        return [("", np.arange(len(sample.treated)))]
    return list(sample.subgroups.rows_by_level().items())


def varying(sample: Sample) -> Sample:
    """A part of a sample, without the covariates that are empty or constant there. None may remain."""
    kept, notes = varying_columns(sample.covariates)
    return replace(sample, covariates=tuple(kept), notes=(*sample.notes, *notes))


def without_gaps(sample: Sample, missing: str) -> Sample:
    """Follow missing="drop" or "raise". A covariate that a whole subgroup lacks is no gap, but is left out there."""
    assert sample.subgroups is not None
    codes = sample.subgroups.values.astype(np.intp)
    gaps = {}
    for column in sample.covariates:
        is_measured = np.bincount(codes, ~column.missing) > 0
        if (own := column.missing & is_measured[codes]).any():
            gaps[column.name] = own
    if not gaps:
        return sample
    complete = ~np.any(list(gaps.values()), axis=0)
    rows = described_rows(~complete, sample.counts)
    if missing == "raise" or not complete.any():
        raise BalanceError(f"Values are missing in {listing(gaps)} ({rows}). Fill them, or use missing='indicator'.")
    note = Note(Kind.DROPPED_ROWS, f"Dropped {rows} with missing values in {listing(gaps)}.")
    return replace(sample.take(np.flatnonzero(complete)), notes=(*sample.notes, note))


def apart_by_subgroup(table: Table, roles: Roles, groups: Groups, by: Column) -> tuple[Table, Roles, list[Note]]:
    """The table with ids and sets that start anew in each subgroup, so that a subject's visits are no repeats."""
    frame, notes = table.frame.copy(deep=False), []
    subgroup = np.nan_to_num(by.values, nan=len(by.levels)).astype(np.intp)

    def codes_of(name: Hashable) -> Ints:
        return read_codes(without_own_codes(table, name)[0], name)

    def renumber(name: Hashable, codes: Ints) -> None:
        # Below all likely codes for missing values, and none of the 0 and -1 that mark the unmatched.
        frame.isetitem(table.names.index(name), np.where(codes < 0, np.nan, -(2.0**40) - codes))

    named = [*table.resolve_all(roles.covariates, "covariates"), roles.treatment, roles.by, roles.pairs]
    guessed = [name for name in table.names if is_named_like_id(name) and name not in named]
    if table.counts is not None:  # no row is one subject
        guessed = []
    for name in guessed if roles.subject is None else [roles.subject]:
        try:
            codes = codes_of(name)
        except BalanceError:  # collections identify nobody
            continue
        crossed = _crossed(codes, subgroup)
        if crossed.max() == codes.max() or not (name == roles.subject or could_identify(codes)):
            continue
        if crossed.max() + 1 == np.count_nonzero(crossed >= 0):
            renumber(name, crossed)
            if roles.subject is None:
                roles = replace(roles, subject=name)
                notes.append(Note(Kind.DESIGN, f"Took {shown(name)} as the subject, at each {shown(by.name)}."))
        elif name == roles.subject:  # an error may quote it
            visits = np.array([*by.levels, ""], object)[subgroup]
            texts = table[name].astype(str).to_numpy(object) + f" at {by.label} " + visits
            texts[codes < 0] = None
            frame.isetitem(table.names.index(name), texts)
        else:
            renumber(name, crossed)
            roles = replace(roles, exclude=NameList([*table.resolve_all(roles.exclude, "exclude"), name]))
            notes.append(left_out_note([name], "an id. To keep it, list it in covariates"))
    if not frame.index.is_unique:
        frame.index = pd.Index(_crossed(pd.factorize(frame.index.to_flat_index())[0], subgroup))
    if roles.pairs is not None:
        codes = codes_of(roles.pairs)
        crossed = _crossed(codes, subgroup)
        if crossed.max() > codes.max() and _are_mostly_complete(crossed, groups):
            renumber(roles.pairs, crossed)
    return table.with_frame(frame), roles, notes


def _crossed(codes: Ints, subgroup: Ints) -> Ints:
    crossed = np.full(len(codes), -1)
    crossed[codes >= 0] = pd.factorize((codes * (subgroup.max() + 1) + subgroup)[codes >= 0])[0]
    return crossed


def _are_mostly_complete(sets: Ints, groups: Groups) -> bool:
    """Sets that were numbered anew at each site are. Pairs that were matched across the subgroups are not."""
    rows = groups.known & (sets >= 0)
    treated, control = (np.bincount(sets[rows], side[rows]) for side in (groups.treated, ~groups.treated))
    return bool(np.mean((treated * control > 0)[sets[rows]]) >= _MOSTLY)
