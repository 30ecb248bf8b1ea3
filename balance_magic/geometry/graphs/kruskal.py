"""Many spanning trees at once, for a large k.

Edges go in order, each to the first forest in which it closes no cycle, which is what k runs of Kruskal's algorithm
would do. Two nodes joined in one forest are joined in all before it, so bisection finds that forest.
"""

from __future__ import annotations

import numpy as np

from ..._runtime.chunks import row_blocks
from ..._runtime.compiler import compiled
from ..._runtime.progress import tick
from ..._types import Floats, Ints
from ..space import Space
from .boruvka import roots
from .dense import key_block

BAND = 6_000_000  # edges held at a time
_STEP = 500_000


def spanning_forests(space: Space, k: int, stage: str) -> list[tuple[Ints, Ints]]:
    n = space.n_nodes
    parent = np.repeat(np.arange(n, dtype=np.int32)[:, None], k, axis=1)
    taken, sizes = np.empty((k, n - 1), np.int64), np.zeros(k, np.int64)
    _place(taken[0, :0], parent, taken, sizes)  # without numba, fail before any work
    done, last = 0.0, (-1.0, -1)
    while sizes[-1] < n - 1:
        # Half of the time goes to finding a band, and half to placing it.
        stretch = min(BAND / taken.size, 0.8 * (1 - done)) / 2
        keys, pairs = _next_band(space, roots(parent[:, -1]), last, stage, done, stretch)
        for start in range(0, len(pairs), _STEP):
            tick(stage, done + stretch * (1 + start / len(pairs)))
            _place(pairs[start : start + _STEP], parent, taken, sizes)
        if len(pairs) < BAND:
            break
        done, last = done + 2 * stretch, (float(keys[-1]), int(pairs[-1]))
    return [np.divmod(pairs[:size], n) for pairs, size in zip(taken, sizes, strict=True)]


def _next_band(
    space: Space, component: Ints, last: tuple[float, int], stage: str, done: float, stretch: float
) -> tuple[Floats, Ints]:
    """The first edges after the `last` that join two components, as keys and as pairs u n + v, in order."""
    n, cutoff, held = space.n_nodes, np.inf, 0
    keys: list[Floats] = []
    pairs: list[Ints] = []
    for part in row_blocks(n, n):
        tick(stage, done + stretch * (1 - (1 - part.start / n) ** 2))
        block = key_block(space, part, part.start)
        wanted = (block >= last[0]) & (block < cutoff) & (component[part, None] != component[part.start :])
        row, column = np.divmod(np.flatnonzero(wanted), block.shape[1])
        key, pair = block[row, column], (row + part.start) * n + column + part.start
        new = (row < column) & ((key > last[0]) | (pair > last[1]))
        keys.append(key[new])
        pairs.append(pair[new])
        held += len(keys[-1])
        if held > 1.5 * BAND:
            key, pair = _shortest(keys, pairs)
            keys, pairs, held, cutoff = [key], [pair], BAND, key.max()
    key, pair = _shortest(keys, pairs)
    order = np.argsort(key, kind="stable")
    return key[order], pair[order]


def _shortest(all_keys: list[Floats], all_pairs: list[Ints]) -> tuple[Floats, Ints]:
    """A band of these edges, which stay in order of pairs."""
    keys, pairs = np.concatenate(all_keys), np.concatenate(all_pairs)
    if len(keys) <= BAND:
        return keys, pairs
    cutoff = np.partition(keys, BAND - 1)[BAND - 1]
    kept = keys < cutoff
    kept[np.flatnonzero(keys == cutoff)[: BAND - np.count_nonzero(kept)]] = True
    return keys[kept], pairs[kept]


@compiled
def _place(pairs: Ints, parent: Ints, taken: Ints, sizes: Ints) -> None:
    n, k = parent.shape
    for pair in pairs:
        low, high, first, second = 0, k, 0, 0
        while low < high:
            forest = (low + high) // 2
            u, v = pair // n, pair % n
            while parent[u, forest] != u:
                parent[u, forest] = parent[parent[u, forest], forest]
                u = parent[u, forest]
            while parent[v, forest] != v:
                parent[v, forest] = parent[parent[v, forest], forest]
                v = parent[v, forest]
            if u == v:
                low = forest + 1
            else:
                high, first, second = forest, u, v
        if high < k:
            parent[max(first, second), high] = min(first, second)
            taken[high, sizes[high]] = pair
            sizes[high] += 1
