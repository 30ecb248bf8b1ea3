"""Links counted under sixteen labellings at once, each subject's labels being the bits of one number."""

from __future__ import annotations

import numpy as np

from ..._types import Bools, Floats, Ints
from ...geometry.graphs.graph import Graph

LABELLINGS = 16
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little").astype(float)


def packed(labels: Bools) -> Ints:
    """One number per subject, from up to sixteen columns of labels."""
    if labels.shape[1] < LABELLINGS:
        labels = np.pad(labels, [(0, 0), (0, LABELLINGS - labels.shape[1])])
    return np.packbits(labels.reshape(-1), bitorder="little").view("<u2")


def subject_links(graph: Graph) -> float:
    """How many pairs of subjects are linked."""
    counts = graph.counts.astype(float)
    ends = np.repeat(counts, np.diff(graph.across.indptr))
    return float(np.sum(ends * counts[graph.across.indices]) + np.sum(counts * (counts - 1)) / 2)


class BitLinks:
    """A graph spelled out on subjects, who are numbered node by node."""

    def __init__(self, graph: Graph) -> None:
        counts, links = graph.counts, graph.across.tocoo()
        copied = np.flatnonzero(counts > 1)
        u, v = np.r_[links.row, copied], np.r_[links.col, copied]
        # A link between two nodes stands for every pair of their subjects.
        pairs = counts[u] * counts[v]
        link = np.repeat(np.arange(len(u)), pairs)
        place_in_link = np.arange(len(link)) - (np.cumsum(pairs) - pairs)[link]
        first, second = np.divmod(place_in_link, counts[v[link]])
        starts = np.cumsum(counts) - counts
        first, second = first + starts[u[link]], second + starts[v[link]]
        once = first < second
        self._first, self._second = first[once], second[once]
        self._weights = np.r_[links.data, graph.inside[copied]][link[once]]
        self._degrees = np.repeat(graph.degrees, counts)

    def within_and_touching(self, bits: Ints) -> Floats:
        """As `Graph.within_and_touching`, for `packed` labels."""
        within = _sums_by_bit(bits.take(self._first) & bits.take(self._second), self._weights)
        return np.column_stack([within, _sums_by_bit(bits, self._degrees) - within])


def _sums_by_bit(bits: Ints, weights: Floats) -> Floats:
    by_bytes = np.bincount(bits, weights, 1 << LABELLINGS).reshape(256, 256)
    return np.concatenate([by_bytes.sum(axis=axis) @ _BITS_OF_BYTE for axis in (0, 1)])
