"""Who can have a partner, whatever the cost. In a graph, each row may take any column in which it has an entry."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_flow

from ..._types import Bools, Ints
from .allowed import Graph


def repeated(graph: Graph, ratio: int) -> Graph:
    """With a row for each place in a set."""
    return graph if ratio == 1 else graph[np.repeat(np.arange(graph.shape[0]), ratio)]


def largest_matching(graph: Graph, places: int = 1) -> Ints:
    """Each column's row, or -1, where a row may take as many columns as it has `places`.

    SciPy's maximum_bipartite_matching can take exponential time on such graphs, so this is a flow: from a source
    through the rows and the columns to a sink.
    """
    n, m = graph.shape
    source, sink = n + m, n + m + 1
    heads = np.concatenate([graph.indices + n, np.full(m, sink), np.arange(n)], dtype=np.int32)
    starts = np.r_[graph.indptr, graph.nnz + np.arange(1, m + 1), len(heads), len(heads)]
    capacities = np.ones(len(heads), np.int32)
    capacities[graph.nnz + m :] = places
    network: Graph = sparse.csr_matrix((capacities, heads, starts), (sink + 1, sink + 1))
    flow: Graph = maximum_flow(network, source, sink).flow
    used = np.flatnonzero(flow.data[: flow.indptr[n]] > 0)
    holder = np.full(m, -1)
    holder[flow.indices[used] - n] = np.searchsorted(flow.indptr, used, "right") - 1
    return holder


def contested(graph: Graph, holder: Ints, places: int = 1) -> tuple[Bools, Bools]:
    """The rows that some largest matching leaves short, and the columns that they compete for. `holder` is one such.

    Every largest matching gives all those columns to those rows, and serves all the other rows from the other columns
    (Dulmage and Mendelsohn).
    """
    rows = np.bincount(holder[holder >= 0], minlength=graph.shape[0]) < places
    columns = np.zeros(graph.shape[1], bool)
    reached = np.flatnonzero(rows)
    while len(reached):  # each pass reaches new rows
        columns[graph[reached].indices] = True
        holders = holder[columns]
        reached = np.unique(holders[~rows[holders]])
        rows[reached] = True
    return rows, columns


def clusters(graph: Graph) -> Ints:
    """For each row, a label that it shares with the rows to which columns link it. Labels count from 0."""
    n, m = graph.shape
    starts = np.r_[graph.indptr, np.full(m, graph.nnz)]
    square = sparse.csr_matrix((np.ones(graph.nnz), graph.indices + n, starts), (n + m, n + m))
    return np.unique(connected_components(square, directed=False)[1][:n], return_inverse=True)[1]


class GrowingMatching:
    """Rows get columns in the order in which they ask. Earlier rows may be moved for them, but never go without.

    A row takes the first free one of its columns. `holder` has each column's row, or -1.
    """

    def __init__(self, graph: Graph) -> None:
        self._columns: list[Ints] = [graph.indices[start:end] for start, end in pairwise(graph.indptr.tolist())]
        self.holder = np.full(graph.shape[1], -1)
        # Rows with the same columns are searched as one, which keeps heavily tied data quick.
        first_with: dict[int, int] = {}
        self._twin = np.array([first_with.setdefault(hash(c.tobytes()), row) for row, c in enumerate(self._columns)])
        self._searched = np.zeros(graph.shape[0], bool)

    def add(self, row: int) -> None:
        """By a breadth-first search for rows that can move. If it fails they stay marked, as leading nowhere."""
        queue = [row]
        displaced_by: dict[int, tuple[int, int]] = {}  # the row that wants a queued row's column, and that column
        for mover in queue:
            columns = self._columns[mover]
            holders = self.holder[columns]
            if len(holders) and holders[free := holders.argmin()] < 0:
                self.holder[columns[free]] = mover
                while mover != row:
                    mover, column = displaced_by[mover]
                    self.holder[column] = mover
                if len(queue) > 1:
                    self._searched[self._twin[queue[1:]]] = False
                return
            twins = self._twin[holders]
            unsearched = np.flatnonzero(~self._searched[twins] & (twins != self._twin[row]))
            if len(unsearched) == 0:
                continue
            twins, first = np.unique(twins[unsearched], return_index=True)
            self._searched[twins] = True
            for place in unsearched[first].tolist():
                queue.append(int(holders[place]))
                displaced_by[queue[-1]] = mover, columns[place]
