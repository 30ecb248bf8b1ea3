"""Who can have a partner, whatever the cost. In a graph, each row may take any column in which it has an entry."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from ..._types import Bools, Ints
from .allowed import Graph


def repeated(graph: Graph, ratio: int) -> Graph:
    """With a row for each place in a set."""
    return graph if ratio == 1 else graph[np.repeat(np.arange(graph.shape[0]), ratio)]


def contested(graph: Graph) -> tuple[Bools, Bools]:
    """The rows that some largest matching leaves out, and the fewer columns that they compete for.

    Every largest matching gives all those columns to those rows, and serves all the other rows from the other columns
    (Dulmage and Mendelsohn).
    """
    holder = maximum_bipartite_matching(graph, perm_type="row")
    rows, columns = np.ones(graph.shape[0], bool), np.zeros(graph.shape[1], bool)
    rows[holder[holder >= 0]] = False
    reached = np.flatnonzero(rows)
    while len(reached):  # each pass reaches new columns
        wanted = graph[reached].indices
        new = np.unique(wanted[~columns[wanted]])
        reached = holder[new]
        columns[new] = rows[reached] = True
    return rows, columns


class GrowingMatching:
    """Rows get columns in the order in which they ask. Earlier rows may be moved for them, but never go without.

    A row takes the first free one of its columns. `holder` has each column's row, or -1.
    """

    def __init__(self, graph: Graph) -> None:
        self._columns: list[Ints] = np.split(graph.indices, graph.indptr[1:-1])
        self.holder = np.full(graph.shape[1], -1)
        # Rows with the same columns are searched as one, which keeps heavily tied data quick.
        first_with: dict[int, int] = {}
        self._twin = np.array([first_with.setdefault(hash(c.tobytes()), row) for row, c in enumerate(self._columns)])
        self._searched = np.zeros(graph.shape[0], bool)

    def add(self, row: int) -> bool:
        """Whether a column could be found for `row`, by a breadth-first search for rows that can move."""
        queue, displaced_by = [row], {}
        for mover in queue:
            columns = self._columns[mover]
            holders = self.holder[columns]
            if holders.min(initial=0) < 0:
                self.holder[columns[holders.argmin()]] = mover
                while mover != row:
                    mover, column = displaced_by[mover]
                    self.holder[column] = mover
                self._searched[self._twin[queue[1:]]] = False
                return True
            unsearched = np.flatnonzero(~self._searched[self._twin[holders]] & (self._twin[holders] != self._twin[row]))
            twins, first = np.unique(self._twin[holders[unsearched]], return_index=True)
            self._searched[twins] = True
            for place in unsearched[first].tolist():
                queue.append(int(holders[place]))
                displaced_by[queue[-1]] = mover, columns[place]
        return False  # and the rows searched stay marked, since they lead to no free column

    def remove(self, row: int) -> None:
        columns = self._columns[row]
        self.holder[columns[self.holder[columns] == row]] = -1
