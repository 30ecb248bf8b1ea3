"""Rows that are visits, or members of a cluster, and not subjects. Counted as subjects, they make the tests reject."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note, doubt
from ..._types import Bools, Floats, Ints
from ...geometry.linear import z_scores
from ..parse.columns import Column
from ..selection import is_named_like_id
from ..table import Table
from .sets import read_codes

_MOST_ROWS = 2000
_FEWEST_LABELS = 10
_MOST_VISITS = 50  # on average, for a column that only its values mark as an id
_ALIKE = 0.25  # a correlation between rows with the same label
_NO_CHANCE = 4  # standard errors
_PERSON = re.compile(r"subj|pat|particip|respond|person|individ|mrn|seqn|^p?id$", re.I)
_VISIT = re.compile(r"(\w+_)?(visit|wave|round|period|time|year|month|week|day)(_?(no|nr|num|number|id))?", re.I)


def visit_doubts(
    table: Table, rows: Ints, treated: Bools, covariates: Sequence[Column], settled: Collection[Hashable]
) -> list[Note]:
    """For the first id whose repeats resemble each other. The `settled` columns have another part in the design.

    Labels that restart in each of several joined files repeat too, but their rows have nothing in common.
    """
    for name, labels in _possible_ids(table, rows, treated, covariates, settled):
        try:
            codes = read_codes(labels, name)
        except BalanceError:
            continue  # collections identify nobody
        later, earlier = _successive_rows(codes)
        n_labels = int(codes.max()) + 1
        if n_labels < _FEWEST_LABELS or len(later) < max(_FEWEST_LABELS, len(rows) / 50):
            continue
        if name is None or is_named_like_id(name):
            is_id = bool(_PERSON.search(str(name))) or _agree(treated.astype(float), later, earlier)
        else:
            is_id = _keeps_treatment(codes, treated, later, earlier) and not _sets_treatment(name, covariates, treated)
        others = (column for column in covariates if column.name != name)
        if is_id and any(_resemble(column, treated, later, earlier) for column in others):
            return [_doubt(table, name, len(rows), len(rows) - len(later))]
    return []


def _possible_ids(
    table: Table, rows: Ints, treated: Bools, covariates: Sequence[Column], settled: Collection[Hashable]
) -> Iterator[tuple[Hashable, pd.Series[Any]]]:
    """Those named like one; the levels of the index, under None if they have no name; and then any other."""
    free = [name for name in table.names if name not in settled]
    for name in filter(is_named_like_id, free):
        yield name, table[name].iloc[rows]
    index = table.frame.index
    if index.nlevels > 1 or not index.is_unique:
        for level, name in enumerate(index.names):
            yield name, pd.Series(index.get_level_values(level)[rows])
    few = slice(None, None, 1 + len(rows) // _MOST_ROWS)
    read = {column.name: column for column in covariates}
    for name in (name for name in free if not is_named_like_id(name)):
        with suppress(BalanceError):
            if name in read:
                labels = read[name].values[few]
            elif table[name].dtype.kind in "biuf":
                labels = table[name].iloc[rows[few]].to_numpy(float, na_value=np.nan)
            else:
                labels = read_codes(table[name].iloc[rows[few]], name).astype(float)
            if table[name].dtype.kind not in "mM" and _may_label_subjects(labels, treated[few]):
                yield name, table[name].iloc[rows]


def _may_label_subjects(labels: Floats, treated: Bools) -> bool:
    """A quick look at some rows: many whole numbers, each with one treatment."""
    if (labels > np.floor(labels)).any():
        return False
    codes = pd.factorize(labels)[0]
    if codes.max() < 2 * _FEWEST_LABELS:
        return False
    later, earlier = _successive_rows(codes)
    return bool(np.sum(treated[later] != treated[earlier]) <= len(later) / 50)


def _keeps_treatment(codes: Ints, treated: Bools, later: Ints, earlier: Ints) -> bool:
    """Whether most labels have a few rows, all in one group."""
    sizes = np.bincount(codes[codes >= 0])
    if np.median(sizes) < 2 or sizes.mean() > _MOST_VISITS or sizes.max() > len(codes) / 10:
        return False
    return bool(np.mean(treated[later] == treated[earlier]) > 0.98 and _agree(treated.astype(float), later, earlier))


def _sets_treatment(name: Hashable, covariates: Sequence[Column], treated: Bools) -> bool:
    """Where age decides the treatment, all who share an age share that too."""
    column = next((each for each in covariates if each.name == name and not each.is_factor), None)
    if column is None:
        return False
    z = z_scores(np.column_stack([column.values, treated])[~column.missing])
    return bool(abs(np.mean(z[:, 0] * z[:, 1])) > 0.5)


def _successive_rows(codes: Ints) -> tuple[Ints, Ints]:
    """Each row whose label came before, and the row that last had it."""
    order = np.argsort(codes, kind="stable")
    is_repeat = (np.diff(codes[order]) == 0) & (codes[order[1:]] >= 0)
    return order[1:][is_repeat], order[:-1][is_repeat]


def _resemble(column: Column, treated: Bools, later: Ints, earlier: Ints) -> bool:
    """By more than a shared group explains."""
    few = slice(None, None, 1 + len(later) // _MOST_ROWS)
    rows = np.concatenate([later[few], earlier[few]])
    values = np.nan_to_num(z_scores(np.nan_to_num(column.values[rows])[:, None])[:, 0])
    for group in (treated[rows], ~treated[rows]):
        if group.any():
            values[group] -= values[group].mean()
    return _agree(values, *np.split(np.arange(len(rows)), 2))


def _agree(values: Floats, later: Ints, earlier: Ints) -> bool:
    z = z_scores(np.column_stack([values[later], values[earlier]]))
    products = z[:, 0] * z[:, 1]
    # The products' own spread, since a rare flag can agree once by chance and seem closely correlated.
    error = np.sqrt(max(products.var(), 0.5) / len(products))
    return bool(products.mean() > max(_ALIKE, _NO_CHANCE * error))


def _doubt(table: Table, name: Hashable, n_rows: int, n_labels: int) -> Note:
    visit = next((each for each in table.names if _VISIT.fullmatch(str(each))), "visit")
    where = "the index" if name is None else shown(name)
    first = "" if name is not None and name in table else "call .reset_index() and "
    return doubt(
        Kind.DESIGN,
        f"The {n_rows:,} rows have only {n_labels:,} values of {where}, and rows that share one resemble each other. "
        "Each row was counted as a subject, which makes chance differences look real. Keep one row per subject; or, "
        f"for repeated visits, {first}check with by={shown(visit)}, subject={shown('id' if name is None else name)}.",
    )
