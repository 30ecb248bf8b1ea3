"""The pairs that a pool's strata and limits allow, found block by block so that the others take no memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.progress import tick
from ..._types import Bools, Floats, Ints
from .line import Sweep
from .pool import Limit, Pool

Graph = Any  # a CSR matrix with a row for each treated subject and a column for each control

_BLOCK_ROWS, _BLOCK_CELLS = 256, 2**19
_SAMPLE = 256  # treated subjects


def never_zero(costs: Floats) -> Floats:
    """SciPy takes a cost of 0 for a missing pair."""
    return np.maximum(costs, np.finfo(float).tiny)


class AllowedPairs:
    """`treated` and `controls` are the pool's rows, in the order in which blocks and graphs have them.

    `n_scanned` pairs lie within the tightest limit, and have to be looked at.
    """

    def __init__(self, pool: Pool) -> None:
        limits = pool.limits or (Limit(np.zeros(len(pool.treated)), 0.0),)
        sweeps = [Sweep.along(limit, pool) for limit in limits]
        tightest = int(np.argmin([sweep.size for sweep in sweeps]))
        self.treated, self.controls, self._first, self._last = sweeps[tightest]
        self.n_scanned = sweeps[tightest].size
        self._others = [limit for place, limit in enumerate(limits) if place != tightest]

    def estimated_count(self) -> int:
        """Exact under one limit; otherwise from evenly spaced treated subjects."""
        if not self._others or self.n_scanned == 0:
            return self.n_scanned
        sample = range(0, len(self.treated), 1 + len(self.treated) // _SAMPLE)
        return int(len(self.treated) * np.mean([self.among(slice(row, row + 1))[1].sum() for row in sample]))

    def blocks(self) -> list[slice]:
        """Runs of treated subjects whose possible partners make a small table."""
        blocks, start = [], 0
        while start < len(self.treated):
            widths = self._last[start : start + _BLOCK_ROWS] - self._first[start] + 1
            cells = widths * np.arange(1, len(widths) + 1)
            stop = start + max(1, int(np.searchsorted(cells, _BLOCK_CELLS)))
            blocks.append(slice(start, stop))
            start = stop
        return blocks

    def among(self, block: slice) -> tuple[Ints, Bools]:
        """The positions of the controls near a block, and which of them each of its treated subjects may have."""
        first, last = self._first[block, None], self._last[block, None]
        near = np.arange(first[0, 0], last[-1, 0] + 1)
        allowed = (first <= near) & (near <= last)
        for limit in self._others:
            own, theirs = limit.values[self.treated[block], None], limit.values[self.controls[near]]
            allowed &= (own - limit.width <= theirs) & (theirs <= own + limit.width)
        return near, allowed

    def graph(self, costs: Callable[[Ints, Ints], Floats] | None = None) -> Graph:
        """Its entries are the `costs` between rows of the pool, or else just True."""
        counts, columns, entries = [], [], []
        for block in self.blocks():
            tick("Finding the allowed pairs", block.start / len(self.treated))
            near, allowed = self.among(block)
            table = None if costs is None else costs(self.treated[block], self.controls[near])
            counts.append(allowed.sum(axis=1))
            columns.append(np.broadcast_to(near.astype(np.int32), allowed.shape)[allowed])
            entries.append(allowed[allowed] if table is None else never_zero(table[allowed]))
        starts = np.r_[0, np.cumsum(np.concatenate(counts))]
        shape = len(self.treated), len(self.controls)
        return sparse.csr_matrix((np.concatenate(entries), np.concatenate(columns), starts), shape)
