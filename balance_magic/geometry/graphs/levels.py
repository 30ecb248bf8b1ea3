"""Search by the levels of a wide factor: the nearest levels first, and none that is already too far away."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._runtime.concurrency import map_chunks
from ..._types import Bools, Floats, Ints
from ..space import FactorSplit, power_distances
from .keys import to_keys
from .search import Edges, Lists, smallest_columns

_BLOCK = 128
_BATCH_CELLS = 250_000


class LevelSearch:
    def __init__(self, split: FactorSplit, power: int) -> None:
        self._split, self._power = split, power
        self.nodes: Ints = np.arange(len(split.level))
        self._sizes = np.bincount(split.level)
        self._members = np.split(np.argsort(split.level, kind="stable"), np.cumsum(self._sizes)[:-1])

    def nearest(self, queries: Ints, width: int) -> Lists:
        index, keys = np.empty((len(queries), width), np.int32), np.empty((len(queries), width))

        def search(places: Ints) -> None:
            block = queries[places]
            found, least = np.repeat(block[:, None], width, axis=1), np.full((len(block), width), np.inf)
            for gap, others in self._outwards(block, np.ones(len(self._sizes), bool)):
                rows = np.flatnonzero(least[:, -1] >= gap)
                if len(rows) == 0:
                    break
                offered = self._keys(block[rows], others)
                offered[block[rows, None] == others] = np.inf
                first = smallest_columns(offered, width)
                both = np.hstack([found[rows], others[first]])
                offered = np.hstack([least[rows], np.take_along_axis(offered, first, 1)])
                order = np.lexsort((both, offered), axis=1)[:, :width]
                found[rows], least[rows] = np.take_along_axis(both, order, 1), np.take_along_axis(offered, order, 1)
            index[places], keys[places] = np.where(least < np.inf, found, block[:, None]), least

        map_chunks(search, self._blocks(queries), "Finding neighbours")
        return Lists(index, keys, keys[:, -1].copy())

    def exits(self, queries: Ints, component: Ints, best: Floats, floor: Floats, used: sparse.csr_array) -> Edges:
        # The component that holds all of a level, or -1. A block that lies in it need not search that level.
        owner = np.array([own[0] if np.ptp(own) == 0 else -1 for own in map(component.take, self._members)])

        def search(places: Ints) -> Edges:
            block = queries[places]
            own, taken = component[block], used[block] if used.nnz else None
            target, least = block.copy(), np.full(len(block), np.inf)
            shared = own[0] if np.ptp(own) == 0 else -2
            for gap, others in self._outwards(block, owner != shared):
                if gap > best[own].max():
                    floor[block] = np.maximum(floor[block], np.minimum(least, gap))
                    break
                keys = self._keys(block, others)
                keys[own[:, None] == component[others]] = np.inf
                if taken is not None:
                    keys[taken[:, others].nonzero()] = np.inf
                closest, key = others[keys.argmin(axis=1)], keys.min(axis=1)
                better = (key < least) | ((key == least) & (closest < target))
                target[better], least[better] = closest[better], key[better]
                # Threads may overwrite each other here, but whatever stays is the key of a real edge.
                np.minimum.at(best, own, least)
            else:
                floor[block] = least
            return Edges(block[least < np.inf], target[least < np.inf], least[least < np.inf])

        return Edges.joined(map_chunks(search, self._blocks(queries), "Joining clusters"))

    def _blocks(self, queries: Ints) -> list[Ints]:
        """Places in `queries`, a few of one level at a time."""
        level = self._split.level[queries]
        order = np.argsort(level, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(level[order])) + 1)
        return [run[start : start + _BLOCK] for run in runs for start in range(0, len(run), _BLOCK)]

    def _outwards(self, block: Ints, wanted: Bools) -> Iterator[tuple[float, Ints]]:
        """Growing batches of ascending nodes from the `wanted` levels, each with a floor for its keys and all later."""
        gaps = self._split.between[self._split.level[block[0]]]
        levels = np.flatnonzero(wanted)
        levels = levels[np.argsort(gaps[levels], kind="stable")]
        reached = np.cumsum(self._sizes[levels])
        start, most = 0, _BATCH_CELLS // len(block)
        while start < len(levels):
            end = int(np.clip(np.searchsorted(reached, reached[start] + most), start + 1, 4 * start + 1))
            nodes = np.sort(np.concatenate([self._members[each] for each in levels[start:end]]))
            gap = float(to_keys(gaps[levels[start : start + 1]])[0])
            for first in range(0, len(nodes), 2 * most):
                yield gap, nodes[first : first + 2 * most]
            start = end

    def _keys(self, block: Ints, others: Ints) -> Floats:
        level, within, between = self._split
        lengths = power_distances(within[block], within[others], self._power)
        lengths += between[level[block[0]], level[others]]
        return to_keys(lengths)
