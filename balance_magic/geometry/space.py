"""The pooled sample as geometry: distinct subjects ("nodes"), their counts and their distances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._types import Bools, Floats, Ints


class FactorSplit(NamedTuple):
    """Lengths split into the part that a wide factor adds, and the rest.

    The length from node i to j is `between[level[i], level[j]]` plus that between their rows of `within`.
    """

    level: Ints
    within: Floats
    between: Floats


@dataclass(frozen=True, eq=False)
class Space:
    """Nodes are numbered without the labels, and that numbering breaks ties between equal edges.

    With `power` 1 or 2, `values` holds coordinates under that norm; with None it is a distance matrix.
    `by_level`, if there is a wide factor, gives the same distances more cheaply.
    """

    values: Floats
    power: int | None
    counts: Ints
    node_of: Ints
    notes: tuple[str, ...] = ()
    by_level: FactorSplit | None = None
    copies: Ints | None = None  # subjects for each entry of `node_of`, if not one each

    @property
    def n_subjects(self) -> int:
        return int(self.counts.sum())

    @property
    def n_nodes(self) -> int:
        return len(self.counts)

    def treated_counts(self, treated: Bools) -> Ints:
        copies = None if self.copies is None else self.copies[treated]
        return np.bincount(self.node_of[treated], copies, self.n_nodes).astype(np.intp, copy=False)


def power_distances(a: Floats, b: Floats, power: int) -> Floats:
    """Distances between rows, raised to `power`: they sort as distances do, and need no root."""
    return cdist(a, b, "sqeuclidean") if power == 2 else cdist(a, b, "cityblock")


def binary_scale(values: Floats, axis: int | None = None, out: Floats | None = None) -> Floats:
    """`values` within [-1, 1]. Scaling by a power of two is exact, and squares then cannot overflow."""
    largest = np.maximum(values.max(axis=axis), -values.min(axis=axis))
    exponent = -np.frexp(largest)[1]
    if np.all(np.abs(exponent) < 1000):  # the factor is then an ordinary number, and multiplying is much quicker
        scaled: Floats = np.multiply(values, np.ldexp(1.0, exponent), out=out)
    else:
        scaled = np.ldexp(values, exponent, out=out)
    return scaled


def inverse_permutation(order: Ints) -> Ints:
    inverse = np.empty(len(order), np.intp)
    inverse[order] = np.arange(len(order))
    return inverse
