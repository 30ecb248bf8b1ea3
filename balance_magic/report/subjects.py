"""Subjects for a search of terms: in an order that the frame's cannot change, and no more than it can use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._runtime.progress import expect
from .._types import Ints
from ..frames.sample import Sample, encode
from ..geometry.distinct import row_numbers
from ..stats.counts import of_rows, random_counts
from ..stats.terms.bases import Bases, Variable
from ..stats.terms.resampling import Draws, Flips, Shuffles, flips

FEW_SUBJECTS = 10_000  # no search takes a sample of fewer
_MOST_NUMBERED = 2_000_000  # subjects of one group that are drawn by their numbers, which takes memory for each


class Drawn:
    """At most `most` subjects, with what all tests of their terms share.

    They are the sample's `rows`; in a table of counts, `counts` subjects of each of those.
    """

    def __init__(self, sample: Sample, order: Ints, most: int, seed: int) -> None:
        self._sample, self._seed = sample, seed
        self.rows, self.counts = drawn_subjects(sample, order, most, self._rng(0))
        self.size = min(most, sample.size)

    @cached_property
    def flips(self) -> Flips | None:
        sample, rows = self._sample, self.rows
        if sample.weights is None:
            return None
        return flips(variables_of(sample, rows), sample.treated[rows], sample.weights[rows], self._rng(1), self.counts)

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.flips or Shuffles(self._sample.treated[self.rows], self._rng(1), self.counts), self._rng(2))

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
    keys = row_numbers(values, sample.counts) * 2 + sample.treated
    return np.argsort(keys) if sample.weights is None else np.lexsort((sample.weights, keys))


def drawn_subjects(sample: Sample, order: Ints, most: int, rng: np.random.Generator) -> tuple[Ints, Ints | None]:
    """At most `most` subjects: all of the smaller group, if it is under half of that.

    They come as rows in the `order` given; and for a table of counts, with the number drawn from each.
    """
    counts, treated = of_rows(sample.counts, order), sample.treated[order]
    if sample.size <= most:
        return order, counts
    n1, n2 = sample.sizes
    smaller, size = treated if n1 <= n2 else ~treated, min(n1, n2, most // 2)
    taken = np.zeros(len(order), np.intp)
    for group, wanted in ((smaller, size), (~smaller, most - size)):
        if counts is None:
            taken[rng.choice(np.flatnonzero(group), wanted, replace=False)] = 1
        else:
            taken[group] = _drawn_counts(counts[group], wanted, rng)
    return order[taken > 0], None if counts is None else taken[taken > 0]


def _drawn_counts(counts: Ints, size: int, rng: np.random.Generator) -> Ints:
    """While that is cheap, the very subjects that would be drawn from the repeated rows."""
    total = int(counts.sum())
    if total > _MOST_NUMBERED:
        drawn: Ints = random_counts(counts, size, 1, rng)[0]
        return drawn
    numbers = rng.choice(total, size, replace=False)
    numbers.sort()
    return np.diff(np.searchsorted(numbers, np.cumsum(counts)), prepend=0)


def variables_of(sample: Sample, rows: Ints) -> list[Variable]:
    return [Variable(encode(column, rows), column.has_spread) for column in sample.covariates]
