"""Search by a compiled k-d tree: for many points in few effective dimensions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...._runtime.chunks import row_blocks
from ...._runtime.concurrency import map_chunks
from ...._runtime.progress import tick
from ...._types import Floats, Ints
from ...space import power_distances
from ..search import Edges, Lists
from . import tree_loops

_CHUNK = 4096
_QUICK = 200  # points scanned for a query


class TreeSearch:
    def __init__(self, points: Floats, power: int) -> None:
        tick("Building a search tree", 0)
        self._power, self._chunk = power, _CHUNK
        rotation = _local_axes(points) if power == 2 else None
        turned = points.copy() if rotation is None else points @ rotation
        self.nodes, axes, *layout = tree_loops.split(turned)
        tick("Building a search tree", 0.7)
        self._tree: tuple[Any, ...] = (*layout, *tree_loops.pack(turned, *layout), axes)
        self._points = turned if rotation is None else points.take(self.nodes, axis=0)
        # Rotating rounds the coordinates, so the tree prunes with slack and keys come from the originals.
        self._slack = 0.0
        if rotation is not None:
            size = float(np.sqrt(np.einsum("ij,ij->i", points, points).max()))
            self._slack = 8 * points.shape[1] * np.finfo(float).eps * size

    def scanned_share(self, width: int) -> float:
        """The share of all points that a typical query must look at."""
        n = len(self.nodes)
        probes = np.arange(0, n, max(1, n // 64))
        scanned = self._run(probes, width, np.arange(n), np.full(n, np.inf), None)[2]
        # Quick queries go in longer chunks, which can still be interrupted in time.
        self._chunk = _CHUNK * (3 if scanned < _QUICK * len(probes) else 1)
        return scanned / len(probes) / n

    def nearest(self, queries: Ints, width: int) -> Lists:
        n = len(self.nodes)
        index, keys, _ = self._run(queries, width, np.arange(n), np.full(n, np.inf), None)
        return Lists(index, keys, keys[:, -1].copy())

    def exits(self, queries: Ints, component: Ints, best: Floats, floor: Floats, used: sparse.csr_array) -> Edges:
        index, keys, _ = self._run(queries, 1, component, best, used)
        found = np.flatnonzero(keys[:, 0] < np.inf)
        return Edges(queries[found], index[found, 0], keys[found, 0])

    def _run(
        self, queries: Ints, width: int, component: Ints, best: Floats, used: sparse.csr_array | None
    ) -> tuple[Ints, Floats, int]:
        """The `width` nearest in other components; a plain search makes each point its own component."""
        if used is None:
            used = sparse.csr_array((len(component), len(component)))
        taken = (used.indptr.astype(np.int64), used.indices.astype(np.int32))
        owner = tree_loops.owners(component, *self._tree[:3])
        limit = tree_loops.limits(best, self._slack)
        index = np.empty((len(queries), width), np.int32)
        keys = np.empty((len(queries), width))
        step = max(64, self._chunk * 12 // max(12, self._points.shape[1], width))

        geometry = (self._tree, self._points, self.nodes, self._power, self._slack)

        def search(part: slice) -> int:
            return tree_loops.search(*geometry, component, owner, limit, *taken, queries[part], index[part], keys[part])

        return index, keys, sum(map_chunks(search, row_blocks(len(queries), 1, step), "Finding neighbours"))


def _local_axes(points: Floats) -> Floats | None:
    """Axes along which close neighbours differ, if there are few such and they are not the given ones.

    Factors put the sample on parallel planes, which whitening tilts. Boxes hug the planes only once they are
    turned back.
    """
    pool = points[:: max(1, len(points) // 10_000)]
    probes = pool[:: max(1, len(pool) // min(200, 8 * points.shape[1]))]
    lengths = power_distances(probes, pool, 2)
    lengths[lengths == 0] = np.inf
    steps = probes - pool[lengths.argmin(axis=1)]
    steps = steps[np.argsort(lengths.min(axis=1))[: len(steps) // 2 + 1]]
    products = steps.T @ steps
    spread, axes = np.linalg.eigh(products)
    least = 0.01 * spread[-1]
    is_upright = np.sum(products.diagonal() > 1e-9 * least) <= np.sum(spread > 1e-9 * least)
    return axes if spread[0] < least and not is_upright else None
