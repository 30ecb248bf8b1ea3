"""The minimum spanning forest of the edges in lists of neighbours, by Borůvka's algorithm.

Unlike `boruvka`, it knows no other edges, and an edge may be in the list of one end alone. An edge's *rank* is its key
in single precision and then its place in the lists, in one integer.
"""

from __future__ import annotations

import numpy as np

from ...._runtime.chunks import row_blocks
from ...._runtime.progress import tick
from ...._types import Floats, Ints
from ..boruvka import merge

_NO_EDGE = np.iinfo(np.int64).max


def list_forest(neighbours: Ints, keys: Floats, is_compiled: bool) -> tuple[Ints, Ints, Ints]:
    """The edges that it takes, and the components that are left."""
    n, width = neighbours.shape
    lower_ranks, marks = _lower_ranks, keys.astype(np.float32).view(np.int32)
    if is_compiled:
        from ..native import lower_ranks
    component, n_components = np.arange(n, dtype=np.int32), n
    taken = [np.empty(0, np.int64)]
    while n_components > 1:
        best = np.full(n_components, _NO_EDGE)
        for part in row_blocks(n, width):
            tick("Joining clusters", 1 - (n_components / n) ** 0.2)
            lower_ranks(part.start, neighbours[part], marks[part], component, best)
        chooser = np.flatnonzero(best < _NO_EDGE)
        if len(chooser) == 0:
            break
        edge = best[chooser] & 0xFFFFFFFF
        chosen = component[edge // width] + component[neighbours.take(edge)] - chooser  # the end that is not its own
        kept, merged = merge(chooser, chosen, n_components)
        taken.append(edge[kept])
        component, n_components = merged.astype(np.int32)[component], n_components - int(kept.sum())
    edge = np.concatenate(taken)
    return edge // width, neighbours.take(edge), component


def _lower_ranks(first: int, neighbours: Ints, marks: Ints, component: Ints, best: Ints) -> None:
    """Lower each component's `best` to the rank of any edge out of it in these lists, which start at row `first`."""
    width = neighbours.shape[1]
    own, other = component[first : first + len(neighbours)], component.take(neighbours)
    edges = np.flatnonzero(other != own[:, None])
    ranks = marks.take(edges).astype(np.int64) << 32 | (edges + first * width)
    np.minimum.at(best, own.take(edges // width), ranks)
    np.minimum.at(best, other.take(edges), ranks)
