"""Subjects for a search of terms: in an order that the frame's cannot change, and no more than it can use."""

from __future__ import annotations

import numpy as np

from .._progress import expect
from .._types import Ints
from ..frames.sample import Sample, encode
from ..stats.bases import Variable
from ..stats.distinct import distinct_rows


def rows_in_order(sample: Sample) -> Ints:
    expect(len(sample.treated) * len(sample.covariates) * 1e-7)
    columns = sorted(sample.covariates, key=lambda column: column.label)
    values = np.array([np.nan_to_num(column.values, nan=np.inf) for column in columns]).T
    keys = distinct_rows(values).row_of * 2 + sample.treated
    return np.argsort(keys) if sample.weights is None else np.lexsort((sample.weights, keys))


def drawn_rows(sample: Sample, rows: Ints, most: int, rng: np.random.Generator) -> Ints:
    """At most `most` of `rows`, in their order: all of the smaller group, if it is under half of that."""
    if len(rows) <= most:
        return rows
    smaller, larger = sorted((np.flatnonzero(sample.treated[rows] == side) for side in (True, False)), key=len)
    size = min(len(smaller), most // 2)
    drawn = [rng.choice(smaller, size, replace=False), rng.choice(larger, most - size, replace=False)]
    return rows.take(np.sort(np.concatenate(drawn)))


def variables_of(sample: Sample, rows: Ints) -> list[Variable]:
    return [Variable(encode(column, rows), column.has_spread) for column in sample.covariates]
