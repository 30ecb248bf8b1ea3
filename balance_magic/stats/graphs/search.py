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
