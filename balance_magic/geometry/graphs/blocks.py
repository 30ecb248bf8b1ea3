"""Exhaustive search, a block of rows at a time: for moderate sizes, and for many dense dimensions.

A matrix product gives a lower bound of every distance, with rounding allowed for. Bounds only choose
candidates; keys always come from the coordinates in double precision.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.concurrency import map_chunks
from ..._types import Floats, Ints
from ..space import power_distances
from .keys import TIE_TOLERANCE, pair_keys
from .search import Edges, Lists

_BLOCK_CELLS = 2_500_000
_FEW = 24  # up to here, repeated argmin beats a partition
_MIN_BLOCK = 48  # fewer rows would starve the matrix product


class BlockSearch:
    def __init__(self, points: Floats, power: int) -> None:
        self._points, self._power = points, power
        n = len(points)
        self.nodes: Ints = np.arange(n)
        self._fold = int(np.clip(np.sqrt(n) / 5, 1, 64))
        self._padded = math.ceil(n / self._fold) * self._fold
        self._rows = min(256, max(_MIN_BLOCK, _BLOCK_CELLS // n))
        self._factors = _product_factors(points, self._padded) if power == 2 else None
        self._blas = self._factors is not None

    def nearest(self, queries: Ints, width: int) -> Lists:
        blocks = self._blocks(queries)
        parts = map_chunks(lambda block: self._nearest(block, width), blocks, "Finding neighbours", blas=self._blas)
        return Lists(*map(np.concatenate, zip(*parts, strict=True)))

    def exits(self, queries: Ints, component: Ints, best: Floats, floor: Floats, used: sparse.csr_array) -> Edges:
        labels = component.astype(np.int32)

        def search(block: Ints) -> Edges:
            block = block[floor[block] <= best[component[block]]]
            bounds = self._bounds(block)
            np.putmask(bounds[:, : len(labels)], labels[block, None] == labels, np.inf)
            if used.nnz:
                taken = used[block]
                bounds[np.repeat(np.arange(len(block)), np.diff(taken.indptr)), taken.indices] = np.inf
            closest = bounds.argmin(axis=1)
            floor[block] = _below(bounds[np.arange(len(block)), closest])
            rows = np.flatnonzero(floor[block] < np.inf)
            # Threads may overwrite each other here, but whatever stays is the key of a real edge.
            np.minimum.at(best, component[block[rows]], self._keys(block[rows], closest[rows]))
            rows = rows[floor[block[rows]] <= best[component[block[rows]]]]
            limit = best[component[block[rows]]] * (1 + TIE_TOLERANCE)
            row, target = np.nonzero(bounds[rows] <= limit[:, None])
            source = block[rows[row]]
            keys = self._keys(source, target)
            order = np.lexsort((target, keys, source))
            first = order[np.diff(source[order], prepend=-1) != 0]
            return Edges(source[first], target[first], keys[first])

        # Low floors first: their edges spare the search of the others.
        blocks = self._blocks(queries[np.argsort(floor[queries], kind="stable")])
        return Edges.joined(map_chunks(search, blocks, "Joining clusters", blas=self._blas))

    def _blocks(self, queries: Ints) -> list[Ints]:
        return [queries[start : start + self._rows] for start in range(0, len(queries), self._rows)]

    def _nearest(self, block: Ints, width: int) -> Lists:
        bounds = self._bounds(block)
        rows = np.arange(len(block))[:, None]
        bounds[rows, block[:, None]] = np.inf
        # The smallest few of a row lie in the groups with the smallest minima, which one quick pass finds.
        n_groups = self._padded // self._fold
        if width + 1 < n_groups:
            minima = bounds.reshape(len(block), self._fold, n_groups).min(axis=1)
            groups = _smallest(minima, width + 1)
            pool = (groups[:, :, None] + n_groups * np.arange(self._fold)).reshape(len(block), -1)
        else:
            pool = np.broadcast_to(np.arange(self._padded), bounds.shape)
        if width + 1 >= len(self._points):
            index = np.broadcast_to(self.nodes, (len(block), len(self._points)))
            floor: Floats = np.full(len(block), np.inf)
        else:
            chosen = pool[rows, _smallest(bounds[rows, pool], width + 1)]
            index, floor = chosen[:, :width], _below(bounds[rows[:, 0], chosen[:, width]])
        keys = self._keys(np.repeat(block, index.shape[1]), index.ravel()).reshape(index.shape)
        keys[(keys >= floor[:, None]) | (index == block[:, None])] = np.inf
        order = np.lexsort((index, keys), axis=1)
        keys = keys[rows, order]
        return Lists(np.where(keys < np.inf, index[rows, order], block[:, None]), keys, floor)

    def _bounds(self, block: Ints) -> Floats:
        if self._factors is not None:
            bounds: Floats = self._factors[0][block] @ self._factors[1]
        else:
            bounds = np.empty((len(block), self._padded))
            bounds[:, : len(self._points)] = power_distances(self._points[block], self._points, self._power)
        bounds[:, len(self._points) :] = np.inf
        return bounds

    def _keys(self, source: Ints, target: Ints) -> Floats:
        return pair_keys(self._points, self._power, source, target)


def _smallest(values: Floats, count: int) -> Ints:
    """Columns of each row's `count` smallest values, the largest of them last. `values` is overwritten."""
    if count > _FEW or 4 * count > values.shape[1]:
        return np.argpartition(values, count - 1, axis=1)[:, :count]
    rows = np.arange(len(values))
    columns = np.empty((len(values), count), np.intp)
    for place in range(count):
        columns[:, place] = values.argmin(axis=1)
        values[rows, columns[:, place]] = np.inf
    return columns


def _below(bounds: Floats) -> Floats:
    """A floor for keys, which are rounded, from a lower bound of lengths."""
    floor: Floats = np.maximum(bounds.astype(float), 0) * (1 - TIE_TOLERANCE)
    return floor


def _product_factors(points: Floats, padded: int) -> tuple[Floats, Floats] | None:
    """Matrices whose product bounds squared distances from below, in the cheapest precision that is sharp.

    None if neither is, as with tight clusters far apart.
    """
    n, d = points.shape
    centred = points - points.mean(axis=0)
    norms = np.einsum("ij,ij->i", centred, centred)
    probes = np.arange(0, n, max(1, n // 16))
    place = min(4, n - 1)
    gaps = np.partition(power_distances(points[probes], points, 2), place, axis=1)[:, place]
    dtype: Any
    for dtype in (np.float32, np.float64):
        # Twice the worst case of a dot product and of rounding its inputs; the last term covers underflow.
        error = 2 * (d + 8) * float(np.finfo(dtype).eps) * norms + 1e3 * float(np.finfo(dtype).tiny)
        if np.mean(2 * error[probes] < 0.02 * gaps) >= 0.8:
            left = np.column_stack([-2 * centred, norms - error, np.ones(n)]).astype(dtype)
            right = np.zeros((d + 2, padded), dtype)
            right[:d, :n], right[d, :n], right[d + 1, :n] = centred.T, 1, norms - error
            return left, right
    return None
