"""Cells searched by matrix products, for small samples and where numba is missing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...._runtime.chunks import row_blocks
from ...._types import Floats, Ints
from ..search import smallest_columns
from .grid import as_queries, as_targets

_PRODUCT = 150_000  # entries of one product, to stay in cache

# An offer is a squared distance, as the bits of a single-precision number, followed by a point's number.
_NOBODY = np.int64(np.float32(np.inf).view(np.int32)) << 32 | 0xFFFFFFFF


class ProductScan:
    def __init__(self, rows: Ints, members: Sequence[Ints]) -> None:
        self._members = members
        self._targets = [as_targets(rows.take(cell, axis=0)) for cell in members]

    def nearest(self, queries: Ints, waves: Sequence[Ints], width: int) -> Ints:
        rows, n = as_queries(queries), len(queries)
        best: Ints = np.full((n, width), _NOBODY)
        for wave in (wave for wave in waves if wave.size):
            ends = wave.ravel(), np.repeat(np.arange(n), wave.shape[1])
            visits = sparse.csr_array((np.ones(wave.size, bool), ends), (len(self._members), n))
            best = self._improved(best, rows, visits)
        return best.astype(np.int32)

    def _improved(self, best: Ints, rows: Floats, visits: sparse.csr_array) -> Ints:
        """The best offers for each row, once the cells have been searched by their visitors."""
        width = best.shape[1]
        limit = (best[:, -1] >> 32).astype(np.int32).view(np.float32)
        unlimited = bool(np.isinf(limit).all())
        query_ids, offers = [], []
        for cell in np.flatnonzero(np.diff(visits.indptr)).tolist():
            members, visitors = self._members[cell], visits.indices[visits.indptr[cell] : visits.indptr[cell + 1]]
            for part in row_blocks(len(visitors), len(members), max(_PRODUCT, 128 * len(members))):
                batch = visitors[part]
                lengths = (rows.take(batch, axis=0) @ self._targets[cell]).astype(np.float32, copy=False)
                hits = None if unlimited else np.flatnonzero(lengths <= limit.take(batch)[:, None])
                if hits is None or len(hits) > 3 * width * len(batch):
                    columns = smallest_columns(lengths, width)
                    query_ids.append(np.repeat(batch, columns.shape[1]))
                    offers.append(_offers(np.take_along_axis(lengths, columns, 1), members[columns]).ravel())
                else:
                    row = hits // len(members)
                    query_ids.append(batch.take(row))
                    offers.append(_offers(lengths.take(hits), members.take(hits - row * len(members))))
        return _merged(best, np.concatenate(query_ids), np.concatenate(offers))


def _offers(lengths: Floats, numbers: Ints) -> Ints:
    offers = np.abs(lengths).view(np.int32).astype(np.int64)  # a zero may come with a sign
    offers <<= 32
    offers |= numbers
    return offers


def _merged(best: Ints, query_ids: Ints, offers: Ints) -> Ints:
    """Each row of `best`, improved by the offers made to it."""
    n, width = best.shape
    order = np.argsort(query_ids.astype(np.min_scalar_type(n)), kind="stable")  # short numbers sort by radix
    offers = np.append(offers.take(order), _NOBODY)
    counts = np.bincount(query_ids, minlength=n)
    starts = np.cumsum(counts) - counts
    taken, span = 0, 2 * width
    while len(waiting := np.flatnonzero(counts > taken)):
        places = taken + np.arange(span)
        new = offers.take(np.where(places < counts[waiting, None], starts[waiting, None] + places, -1))
        best[waiting] = np.sort(np.hstack([best[waiting], new]), axis=1)[:, :width]
        taken, span = taken + span, 2 * span
    return best
