"""Among equally cheap assignments, the one that row order gives, whichever of them a solver happened to find.

Each column gets the least price at which no row would rather have another column (the dual solution). The cheapest
assignments are then those in which every row has a column that is a best buy, and every column with a price is taken.
Prices move no more than the costs do, so the best buys, unlike a solver's path, do not feel rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._runtime.progress import tick
from ..._types import Floats, Ints
from .allowed import Graph
from .bipartite import GrowingMatching

Slack = Callable[[Floats], Floats]  # by how much rounding may have changed each cost

_MOST_PASSES = 200  # some twenty serve the hardest cases
_BLOCK = 2**17  # entries


def earliest_assignment(
    cost: Floats | Graph, chosen: Ints, row_order: Ints, column_order: Ints, slack: Slack
) -> Ints | None:
    """`chosen` has each row's column in a cheapest assignment. None if the prices did not converge.

    The earliest columns by `column_order` are taken, and each goes to the earliest free row that it can.
    """
    n, m = cost.shape
    own = np.asarray(cost[np.arange(n), chosen]).ravel()
    if (price := _least_prices(cost, chosen, own, slack)) is None:
        return None
    outlay = own + price[chosen]
    blocks = [block[:2] for block in _entries_within(cost, np.arange(n), price, outlay + slack(outlay))]
    rows, columns = map(np.concatenate, zip(*blocks, strict=True))

    # A best buy is of use only on a cycle of trades. Node m stands for giving up a free column to take an unused one.
    unused, free = np.setdiff1d(np.arange(m), chosen), chosen[price[chosen] == 0]
    sources = np.r_[chosen[rows], unused, np.full(len(free), m)]
    targets = np.r_[columns, np.full(len(unused), m), free]
    trades = sparse.csr_matrix((np.ones(len(sources), bool), (sources, targets)), (m + 1, m + 1))
    cycle = connected_components(trades, connection="strong")[1]
    usable = cycle[chosen[rows]] == cycle[columns]
    usable &= np.bincount(rows[usable], minlength=n)[rows] > 1
    if not usable.any():
        return chosen
    rows, columns = rows[usable], columns[usable]

    is_optional = (price == 0) & (cycle[:m] == cycle[m])
    tied_rows, tied_columns = np.unique(rows), np.unique(columns)
    tied_rows = tied_rows[np.argsort(row_order[tied_rows], kind="stable")]
    tied_columns = tied_columns[np.lexsort((column_order[tied_columns], is_optional[tied_columns]))]
    graph = sparse.csr_matrix((np.ones(len(rows), bool), (columns, rows)), (m, n))[tied_columns][:, tied_rows]
    matching = GrowingMatching(graph.sorted_indices())
    for column in range(len(tied_columns)):
        if column % 1024 == 0:
            tick("Settling ties", column / len(tied_columns))
        matching.add(column)
    settled = chosen.copy()
    settled[tied_rows] = tied_columns[matching.holder]
    return settled


def _least_prices(cost: Floats | Graph, chosen: Ints, own: Floats, slack: Slack) -> Floats | None:
    """By policy iteration. A column's price is that of its keenest bidder's own column, plus a `step`."""
    n, m = cost.shape
    parent, step = np.full(m + 1, m), np.zeros(m + 1)  # m is the root, of price 0
    price = np.full(m, np.inf)  # nobody would rather have an unused column, so those get no bids
    price[chosen] = 0
    bidders = np.arange(n)
    for done in range(_MOST_PASSES):
        tick("Settling ties", 1 - 0.8**done)
        outlay = own + price[chosen]
        highest = price.copy()
        for rows, columns, costs in _entries_within(cost, bidders, price, outlay - slack(outlay) / 8):
            bids = outlay[rows] - costs
            np.maximum.at(highest, columns, bids)
            wins = (bids == highest[columns]) & (bids > price[columns]) & (columns != chosen[rows])
            parent[columns[wins]] = chosen[rows[wins]]
            step[columns[wins]] = own[rows[wins]] - costs[wins]
        if (sums := _sums_to_root(parent, step)) is None:
            return None
        bidders = np.flatnonzero(sums[chosen] != price[chosen])
        if len(bidders) == 0:
            return sums[:m]
        price[chosen] = sums[chosen]
    return None


def _sums_to_root(parent: Ints, step: Floats) -> Floats | None:
    """Along each node's path to the last node, by doubling; None if there is a cycle."""
    root = len(parent) - 1
    for _ in range(root.bit_length() + 1):
        if (parent == root).all():
            return step
        parent, step = parent[parent], step + step[parent]
    return None


def _entries_within(
    cost: Floats | Graph, rows: Ints, price: Floats, budget: Floats
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The rows, columns and costs of those entries of `rows` that, with the column's price, are within the budget."""
    entries_per_row = cost.size / cost.shape[0]  # a sparse matrix's size counts its entries
    for block in np.array_split(rows, 1 + int(len(rows) * entries_per_row) // _BLOCK):
        part = cost[block]
        if isinstance(part, np.ndarray):
            row, column = np.divmod(np.flatnonzero(part + price <= budget[block, None]), len(price))
            yield block[row], column, part[row, column]
        else:
            row = np.repeat(block, np.diff(part.indptr))
            within = part.data + price[part.indices] <= budget[row]
            yield row[within], part.indices[within], part.data[within]
