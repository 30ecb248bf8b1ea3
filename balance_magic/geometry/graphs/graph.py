"""A weighted graph on subjects, stored on distinct rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Each two copies of node u weigh `inside[u]`; each pair across u < v weighs `across[u, v]`."""

    k: int
    counts: Ints
    inside: Floats
    across: sparse.csr_array

    @classmethod
    def from_edges(cls, k: int, counts: Ints, inside: Floats, u: Ints, v: Ints, weights: Floats) -> Graph:
        """Weights of an edge that is given twice, as mutual neighbours are, add up."""
        ends = (np.minimum(u, v).astype(np.int32), np.maximum(u, v).astype(np.int32))
        return cls(k, counts, inside, sparse.csr_array((weights, ends), shape=(len(counts), len(counts))))

    @classmethod
    def from_trees(cls, k: int, counts: Ints, trees: Sequence[tuple[Ints, Ints]]) -> Graph:
        u, v = map(np.concatenate, zip(*trees, strict=True))
        inside = np.where(counts > 1, 2 / counts, 0)  # the chance that a random tree through the copies uses a pair
        across = 1 / (counts[u].astype(float) * counts[v])  # the chance that a random edge between two patterns does
        return cls.from_edges(k, counts, inside, u, v, across)

    @cached_property
    def degrees(self) -> Floats:
        """The weight at one subject of each node."""
        counts = self.counts.astype(float)
        degrees: Floats = self.inside * (counts - 1) + self.across @ counts + self.across.T @ counts
        return degrees

    @cached_property
    def total(self) -> float:
        return float(np.sum(self.counts * self.degrees) / 2)

    @property
    def total_of_squares(self) -> float:
        counts = self.counts.astype(float)
        inside = self.inside**2 * (counts - 1) / 2
        return float(np.sum(counts * (inside + self.across.power(2) @ counts)))

    def within(self, members: Floats) -> Floats:
        """The weight within a group, for each column of counts per node."""
        weight: Floats = np.einsum("ij,ij->j", members, self.across @ members)
        if len(self._with_copies):
            copies = members[self._with_copies]
            weight += self.inside[self._with_copies] @ (copies * (copies - 1)) / 2
        return weight

    def within_and_touching(self, members: Floats) -> Floats:
        """Rows of (weight within the group, weight with at least one end in it)."""
        within = self.within(members)
        return np.column_stack([within, self.degrees @ members - within])

    @cached_property
    def _with_copies(self) -> Ints:
        return np.flatnonzero(self.counts > 1)
