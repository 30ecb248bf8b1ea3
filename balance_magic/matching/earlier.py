"""Finding the treated subjects of an earlier design in the cohort, by their values and not only by their index."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, counted, shown
from .._types import Bools, Floats, Ints
from ..frames.imputations import unstack
from ..frames.parse.columns import Column, level_key
from ..frames.parse.missing_codes import read_values
from ..frames.reader import read_sample
from ..frames.roles import NameList, Roles
from ..frames.sample import Sample
from ..frames.table import Table

_FILE_ROUNDING = 1e-6  # relative; Stata and SPSS often store single precision

_Codes = tuple[Ints, Ints]  # equal for equal values: those of the cohort's subjects, and of the design's or else -1


def treated_of(design: Table, cohort: Table, sample: Sample) -> Bools:
    """For each subject of the cohort's `sample`, whether the design has them as treated.

    They must agree on the covariates. Among subjects who are alike in those, any other column that fits decides, such
    as an id, and then the index.
    """
    shared = [column for column in sample.covariates if column.name in design]
    rows, wanted = sample.rows[sample.treated], _treated_rows(design, sample, shared)
    keys: _Codes = np.zeros(len(rows), np.intp), np.zeros(len(wanted), np.intp)
    for column in shared:
        theirs = read_values(design, column.name, wanted, column.is_factor)
        keys = _joined(keys, _codes(column.take(sample.treated), theirs))
        if absent := int((keys[1] < 0).sum()):
            raise BalanceError(
                f"The design in keep= has {counted(absent, 'treated subject')} whom data does not have: they differ in "
                f"{shown(column.name)}. Pass the cohort that it was matched from, or their number, keep={len(wanted)}."
            )

    def other_codes() -> Iterator[_Codes]:
        covariates = [column.name for column in shared]
        for name in (name for name in cohort.names if name in design and name not in covariates):
            as_factor = cohort[name].dtype.kind != "f"
            with suppress(BalanceError):  # a column that cannot be read tells nobody apart
                yield _codes(read_values(cohort, name, rows, as_factor), read_values(design, name, wanted, as_factor))
        yield _label_codes(cohort.frame.index.to_flat_index()[rows], design.frame.index.to_flat_index()[wanted])

    for codes in other_codes():
        if np.bincount(keys[0])[keys[1]].max() == 1:
            break
        finer = _joined(keys, codes)
        if (finer[1] >= 0).all():
            keys = finer
    place_among_equals = pd.Series(keys[0]).groupby(keys[0]).cumcount().to_numpy()
    kept = np.zeros(len(sample.rows), bool)
    kept[sample.treated] = place_among_equals < np.bincount(keys[1], minlength=keys[0].max() + 1)[keys[0]]
    return kept


def can_be_found(design: Sample, cohort: Sample) -> bool:
    """Whether `treated_of` will find the design's treated subjects. The samples have the same covariates."""
    keys: _Codes = np.zeros(cohort.treated.sum(), np.intp), np.zeros(design.treated.sum(), np.intp)
    for ours, theirs in zip(cohort.covariates, design.covariates, strict=True):
        keys = _joined(keys, _codes(ours.take(cohort.treated), theirs.take(design.treated)))
    return bool((keys[1] >= 0).all())


def same_imputation(design: Table, cohort: Table, name: Hashable) -> Table:
    """Of a stacked design, the imputation that `cohort` is; or the first, if one cohort serves them all."""
    design = design.with_codes(cohort.codes)
    stack = unstack(design, name if name in design else None, ())
    if stack is None:
        return design
    column, label = stack.set_aside[0], next(iter(stack.rows))
    if column in cohort:
        label = read_values(cohort, column, as_factor=True).levels[0]
    if label not in stack.rows:
        raise BalanceError(f"The design in keep= lacks this imputation in {shown(column)}. Pass the whole design.")
    return design.take(stack.rows[label])


def _treated_rows(design: Table, cohort: Sample, shared: list[Column]) -> Ints:
    """As a check would read them: once each, and without any that the design marks as unmatched."""
    if not shared:
        raise BalanceError("The design in keep= has none of the covariates. Pass the matched rows with their columns.")
    design.resolve(cohort.treatment, "treatment")
    names, factors = NameList(c.name for c in shared), NameList(c.name for c in shared if c.is_factor)
    try:
        earlier = read_sample(design, Roles(cohort.treatment, names, (), cohort.labels[0], factors), "indicator")
    except BalanceError as error:
        raise BalanceError(f"In keep: {error}") from None
    return earlier.rows[earlier.treated]


def _codes(ours: Column, theirs: Column) -> _Codes:
    def labels(column: Column) -> object:
        known = np.array([*map(level_key, column.levels), " "], object)  # no level is a space, so that stands for gaps
        return known[np.nan_to_num(column.values, nan=-1).astype(np.intp)]

    if ours.is_factor != theirs.is_factor:
        return np.zeros(len(ours.values), np.intp), np.full(len(theirs.values), -1)
    return _label_codes(labels(ours), labels(theirs)) if ours.is_factor else _number_codes(ours.values, theirs.values)


def _label_codes(ours: Any, theirs: Any) -> _Codes:
    codes, labels = pd.Index(ours, tupleize_cols=False).factorize(use_na_sentinel=False)
    return codes, labels.get_indexer(pd.Index(theirs, tupleize_cols=False))


def _number_codes(ours: Floats, theirs: Floats) -> _Codes:
    """Each of `theirs` is the nearest of `ours`, if a file's rounding can explain the difference."""
    values, codes = np.unique(ours, return_inverse=True)  # NaN comes last
    above = np.minimum(np.searchsorted(values, theirs), len(values) - 1)
    below = np.maximum(above - 1, 0)
    is_above = (np.abs(values[above] - theirs) <= np.abs(values[below] - theirs)) | np.isnan(theirs)
    nearest = np.where(is_above, above, below)
    return codes, np.where(np.isclose(theirs, values[nearest], _FILE_ROUNDING, 0, equal_nan=True), nearest, -1)


def _joined(first: _Codes, second: _Codes) -> _Codes:
    size = int(second[0].max()) + 1
    theirs = np.where((first[1] < 0) | (second[1] < 0), -1, first[1] * size + second[1])
    return _label_codes(first[0] * size + second[0], theirs)
