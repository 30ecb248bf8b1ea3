"""Subjects for a search of terms: in an order that the frame's cannot change, and no more than it can use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._runtime.progress import expect
from .._types import Ints
from ..frames.sample import Sample, encode
from ..geometry.distinct import row_numbers
from ..stats.terms.bases import Bases, Variable
from ..stats.terms.resampling import Draws, Flips, Shuffles, flips

FEW_SUBJECTS = 10_000  # no search takes a sample of fewer


class Drawn:
    """At most `most` subjects, with what all tests of their terms share."""

    def __init__(self, sample: Sample, order: Ints, most: int, seed: int) -> None:
        self._sample, self._seed = sample, seed
        self.rows = drawn_rows(sample, order, most, self._rng(0))

    @cached_property
    def flips(self) -> Flips | None:
        sample, rows = self._sample, self.rows
        if sample.weights is None:
            return None
        return flips(variables_of(sample, rows), sample.treated[rows], sample.weights[rows], self._rng(1))

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.flips or Shuffles(self._sample.treated[self.rows], self._rng(1)), self._rng(2))

    @cached_property
    def bases(self) -> Bases:
        return Bases(variables_of(self._sample, self.rows), self.draws.resampler.mass)

    def _rng(self, use: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, 6, use])


def rows_in_order(sample: Sample) -> Ints:
    expect(len(sample.treated) * len(sample.covariates) * 1e-7)
    columns = sorted(sample.covariates, key=lambda column: column.label)
    values = np.empty((len(sample.treated), len(columns)), order="F")
    for j, column in enumerate(columns):
        values[:, j] = np.nan_to_num(column.values, nan=np.inf) if column.has_gaps else column.values
    keys = row_numbers(values) * 2 + sample.treated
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
