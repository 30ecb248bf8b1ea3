"""Finding the treated subjects of an earlier design in the cohort, by their values and not only by their index."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from .._errors import BalanceError, counted, shown
from .._types import Bools, Floats, Ints
from ..frames.imputations import unstack
from ..frames.parse.columns import level_key
from ..frames.parse.missing_codes import read_values
from ..frames.reader import read_sample
from ..frames.roles import NameList, Roles
from ..frames.sample import Sample
from ..frames.table import Table

_FILE_ROUNDING = 1e-6  # relative; Stata and SPSS often store single precision

_Codes = tuple[Ints, Ints]  # equal for equal values: those of the cohort's subjects, and of the design's or else -1


class NotFound(BalanceError):
    """The design's treated subjects are not all in the cohort."""


def treated_of(design: Table, cohort: Table, sample: Sample, roles: Roles) -> Bools:
    """For each subject of the cohort's `sample`, whether the design has them as treated."""
    design = _same_imputation(design.with_codes(cohort.codes), cohort, roles.imputation)
    factors = {column.name: column.is_factor for column in sample.covariates if column.name in design}
    if not factors:
        raise NotFound("The design in keep= has none of the covariates. Pass the matched rows with their columns.")
    design.resolve(sample.treatment, "treatment")
    categorical = NameList(name for name, is_factor in factors.items() if is_factor)
    reading = Roles(sample.treatment, NameList(factors), treated=sample.labels[0], categorical=categorical)
    try:
        earlier = read_sample(design, reading, "indicator")
    except BalanceError as error:
        raise BalanceError(f"In keep: {error}") from None
    found = find_rows(design, earlier.rows[earlier.treated], cohort, sample.rows[sample.treated], factors)
    kept = np.zeros(len(sample.rows), bool)
    kept[sample.treated] = found
    return kept


def find_rows(design: Table, wanted: Ints, cohort: Table, rows: Ints, factors: dict[Hashable, bool]) -> Bools:
    """Which of the cohort's `rows` are the design's rows `wanted`.

    They must agree on the covariates, which `factors` lists. Among subjects who are alike in those, any other column
    that fits decides, such as an id, and then the index.
    """

    def codes_of(name: Hashable, as_factor: bool) -> _Codes:
        ours, theirs = read_values(cohort, name, rows, as_factor), read_values(design, name, wanted, as_factor)
        if ours.is_factor != theirs.is_factor:
            return np.zeros(len(rows), np.intp), np.full(len(wanted), -1)
        if not ours.is_factor:
            return _number_codes(ours.values, theirs.values)
        # The last label, which no level can have, stands for gaps.
        labels = [np.array([*map(level_key, each.levels), " "], object) for each in (ours, theirs)]
        places = [np.nan_to_num(each.values, nan=-1).astype(np.intp) for each in (ours, theirs)]
        return _label_codes(labels[0][places[0]], labels[1][places[1]])

    def other_codes() -> Iterator[_Codes]:
        for name in (name for name in cohort.names if name in design and name not in factors):
            with suppress(BalanceError):  # a column that cannot be read tells nobody apart
                yield codes_of(name, as_factor=cohort[name].dtype.kind != "f")
        yield _label_codes(cohort.frame.index.to_flat_index()[rows], design.frame.index.to_flat_index()[wanted])

    keys = np.zeros(len(rows), np.intp), np.zeros(len(wanted), np.intp)
    for name, is_factor in factors.items():
        keys = _joined(keys, codes_of(name, is_factor))
        if absent := int((keys[1] < 0).sum()):
            raise NotFound(
                f"The design in keep= has {counted(absent, 'treated subject')} whom data does not have: they differ "
                f"in {shown(name)}. Pass the cohort that it was matched from, or their number, keep={len(wanted)}."
            )
    for codes in other_codes():
        if np.bincount(keys[0])[keys[1]].max() == 1:
            break
        finer = _joined(keys, codes)
        if (finer[1] >= 0).all():
            keys = finer
    place_among_equals = pd.Series(keys[0]).groupby(keys[0]).cumcount().to_numpy()
    found: Bools = place_among_equals < np.bincount(keys[1], minlength=keys[0].max() + 1)[keys[0]]
    return found


def _same_imputation(design: Table, cohort: Table, name: Hashable) -> Table:
    """Of a stacked design, the imputation that `cohort` is."""
    stack = unstack(design, name if name in design else None, ())
    if stack is None or len(stack.rows) == 1:
        return design
    column = stack.set_aside[0]
    labels = read_values(cohort, column, as_factor=True).levels if column in cohort else ()
    if len(labels) != 1 or labels[0] not in stack.rows:
        raise NotFound(f"The design in keep= has other imputations in {shown(column)} than data has.")
    return design.take(stack.rows[labels[0]])


def _label_codes(ours: object, theirs: object) -> _Codes:
    codes, labels = pd.factorize(pd.Index(ours, tupleize_cols=False), use_na_sentinel=False)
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
