"""What the graph algorithms ask of a neighbour search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints


class Lists(NamedTuple):
    """Each query's nearest others, in edge order and with none skipped.

    No key that is left out lies below `floor`. Unused places hold the query itself, with an infinite key.
    """

    neighbours: Ints
    keys: Floats
    floor: Floats

    def rows(self, part: slice) -> Lists:
        return Lists(self.neighbours[part], self.keys[part], self.floor[part])


class Edges(NamedTuple):
    source: Ints
    target: Ints
    keys: Floats

    @classmethod
    def joined(cls, parts: Sequence[Edges]) -> Edges:
        columns: Any = zip(*parts, strict=True)
        return cls(*(np.concatenate(column) for column in columns))


class Search(Protocol):
    """Points are addressed by position; position i holds node `nodes[i]`, which decides ties."""

    nodes: Ints

    def nearest(self, queries: Ints, width: int) -> Lists:
        """Up to `width` neighbours of each of the ascending `queries`."""

    def exits(self, queries: Ints, component: Ints, best: Floats, floor: Floats, used: sparse.csr_array) -> Edges:
        """Unused edges from `queries` to other components.

        They include each component's first such edge, if its key is at most `best` of that component.
        `floor` bounds each point's keys to other components from below, and may be raised in place.
        """


def smallest_columns(values: Floats, count: int) -> Ints:
    """Ascending columns of each row's `count` smallest values; of equal values, the earlier."""
    if values.shape[1] <= count:
        return np.broadcast_to(np.arange(values.shape[1]), values.shape)
    last = np.partition(values, count - 1, axis=1)[:, count - 1 : count]
    row, column = np.divmod(np.flatnonzero(values <= last), values.shape[1])
    if len(row) > count * len(values):
        tied = values[row, column] == last[row, 0]
        later_ties = np.cumsum(np.bincount(row, tied))[row] - np.cumsum(tied)
        column = column[~tied | (later_ties >= np.bincount(row)[row] - count)]
    columns: Ints = column.reshape(len(values), count)
    return columns
