"""Rows that stand for several subjects each. Wherever `counts` is None, each row is one subject."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats, Ints

_NUMPY_TOTAL = 10**9  # NumPy's hypergeometric draws refuse this many
_MOST_ROUNDS = 1000  # of correcting a draw; each ends it about one time in three, once it is close


def times_counts(values: Floats, counts: Ints | None) -> Floats:
    """The total over each row's subjects, of what each of them has."""
    return values if counts is None else values * counts


def subjects_in(chosen: Bools, counts: Ints | None) -> int:
    return int(np.count_nonzero(chosen) if counts is None else counts[chosen].sum())


def group_sizes(treated: Bools, counts: Ints | None) -> tuple[int, int]:
    return subjects_in(treated, counts), subjects_in(~treated, counts)


def of_rows(values: NDArray[Any] | None, rows: Bools | Ints | slice) -> NDArray[Any] | None:
    """The counts or weights of these rows, if there are any."""
    return None if values is None else values[rows]


def row_of_each_subject(chosen: Bools, counts: Ints | None) -> Ints:
    """Of the `chosen` rows, in their order. There may be millions, so each takes as few bytes as it can."""
    rows = np.flatnonzero(chosen)
    return rows if counts is None else np.repeat(rows.astype(np.min_scalar_type(len(chosen))), counts[rows])


def random_counts(counts: Ints, size: int, width: int, rng: np.random.Generator) -> Ints:
    """`width` choices of `size` subjects at random, each as the number that it takes from every row.

    Beyond NumPy's limit, each subject is taken by a coin flip, and further flips add or remove subjects until the
    size is right. No step favours a subject, so every choice is equally likely.
    """
    total = int(counts.sum())
    if total < _NUMPY_TOTAL:
        return rng.multivariate_hypergeometric(counts, size, size=width)
    taken = np.zeros((width, len(counts)), np.int64)
    for _ in range(_MOST_ROUNDS):
        lacking = size - taken.sum(axis=1, keepdims=True)
        unfinished = np.flatnonzero(lacking)
        if len(unfinished) == 0:
            return taken
        lacking = lacking[unfinished]
        movable = np.where(lacking > 0, counts - taken[unfinished], taken[unfinished])
        chance = np.abs(lacking) / movable.sum(axis=1, keepdims=True)
        taken[unfinished] += np.sign(lacking) * rng.binomial(movable, chance)
    raise RuntimeError(f"No random choice of {size:,} out of {total:,} was complete after {_MOST_ROUNDS:,} rounds.")


def values_at_ranks(values: Floats, counts: Ints | None, ranks: Ints) -> Floats:
    """Those of the subjects who stand at these places, from 0, in ascending order."""
    if counts is None:
        return np.sort(values)[ranks]
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(counts[order]), ranks, side="right")]]
