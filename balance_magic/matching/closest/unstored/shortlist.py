"""The few pairs that can be in a closest match."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...._limits import MAX_STORED_PAIRS
from ...._runtime.progress import tick
from ..allowed import Graph, never_zero
from .auction import Sale
from .sides import Costs, Side


def shortlist(seekers: Side, others: Side, costs: Costs, sale: Sale) -> Graph | None:
    """Their costs. None if so many pairs are tied that they cannot be stored.

    At the sale's prices, the seekers of a closest match spend no more in all than they did in the sale, and all their
    savings come to at most its gap. So none of them spends more than that gap above its outlay in the sale.
    """
    outlay = costs.between(seekers.rows, others.rows[sale.partner]) + sale.price[sale.partner]
    budget = outlay + sale.gap + 4 * costs.slack(outlay)
    counts, columns, entries, n_stored = [], [], [], 0
    for block, near, allowed in seekers.blocks(others):
        tick("Listing the closest pairs", block.start / seekers.size)
        table = costs.table(seekers.rows[block], others.rows[near])
        allowed &= table + sale.price[near] <= budget[block, None]
        row, column = np.divmod(np.flatnonzero(allowed), allowed.shape[1])
        n_stored += len(row)
        if n_stored > MAX_STORED_PAIRS:
            return None
        counts.append(np.bincount(row, minlength=len(allowed)))
        columns.append((near.start + column).astype(np.int32))
        entries.append(never_zero(table[row, column]))
    starts = np.r_[0, np.cumsum(np.concatenate(counts))]
    return sparse.csr_matrix((np.concatenate(entries), np.concatenate(columns), starts), (seekers.size, others.size))
