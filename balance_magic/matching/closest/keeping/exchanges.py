"""Let treated subjects who were left out take the place of others, so that the number of sets never falls."""

from __future__ import annotations

import inspect

import numpy as np

from ...._runtime.compiler import CannotCompile, compiled
from ...._types import Bools, Ints
from ..allowed import Graph
from ..bipartite import largest_matching

STAGE = "Choosing whom to keep"

_REACH_IN_ALL, _LEAST_REACH, _MOST_REACH = 30_000_000, 3000, 30_000  # pairs that a search looks at


class Exchanges:
    """Holds the rows that are `kept`, each with a complete set."""

    def __init__(self, graph: Graph, ratio: int, kept: Bools) -> None:
        self._starts, self._columns, self._ratio = graph.indptr.astype(np.intp), graph.indices.astype(np.intp), ratio
        self.kept = kept.copy()
        self._holder = np.full(graph.shape[1], -1)
        if kept.any():
            holder = largest_matching(graph[kept], ratio)
            self._holder[holder >= 0] = np.flatnonzero(kept)[holder[holder >= 0]]

    @property
    def reaches(self) -> tuple[int, int, int]:
        """A far search finds the best row to put out, but fewer controls can be passed back from there."""
        far = int(np.clip(_REACH_IN_ALL / (1 + np.sum(~self.kept)), _LEAST_REACH, _MOST_REACH))
        return far, far // 10, 1

    def offer(self, rows: Ints, rank: Ints, reach: int) -> int:
        """Each of `rows` in turn comes in if it can, if need be for a row of a higher `rank`. Returns how many did."""
        arguments = self._starts, self._columns, self._ratio, self._holder, self.kept, rows, rank, reach
        try:
            return _offer(*arguments)
        except CannotCompile:
            return int(inspect.unwrap(_offer)(*arguments))


@compiled
def _offer(
    starts: Ints, columns: Ints, ratio: int, holder: Ints, kept: Bools, rows: Ints, rank: Ints, reach: int
) -> int:
    """A column is free if its `holder` is -1. While a row comes in, those of the row that goes out are free too."""
    n = len(kept)
    queue, displaced_by, gives_up = np.empty(n, np.intp), np.empty(n, np.intp), np.empty(n, np.intp)
    seen_in, n_searches, n_entered = np.zeros(n, np.intp), 0, 0
    for row in rows:
        if kept[row]:
            continue
        moves = [(0, 0) for _ in range(0)]  # each column that changed hands, and from whom; numba needs the type
        n_held, goes_out = 0, -1
        while n_held < ratio:
            # Breadth first, for a row that can move to a free column.
            n_searches += 1
            queue[0], seen_in[row] = row, n_searches
            n_done, n_queued, n_looked_at, mover, free = 0, 1, 0, row, -1
            while free < 0 and n_done < n_queued and n_looked_at < reach:
                mover = queue[n_done]
                n_done += 1
                n_looked_at += starts[mover + 1] - starts[mover]
                for pair in range(starts[mover], starts[mover + 1]):
                    other = holder[columns[pair]]
                    if other < 0 or other == goes_out:
                        free = columns[pair]
                        break
                    if seen_in[other] != n_searches:
                        seen_in[other], displaced_by[other], gives_up[other] = n_searches, mover, columns[pair]
                        queue[n_queued] = other
                        n_queued += 1
            if free >= 0:
                while True:  # back along the path, to `row`
                    moves.append((free, holder[free]))
                    holder[free] = mover
                    if mover == row:
                        break
                    free, mover = gives_up[mover], displaced_by[mover]
                n_held += 1
                continue
            last = row
            for place in range(n_queued):
                if rank[queue[place]] > rank[last]:
                    last = queue[place]
            if goes_out >= 0 or last == row:
                break
            goes_out = last

        if n_held < ratio:
            for column, earlier in moves[::-1]:
                holder[column] = earlier
            continue
        kept[row] = True
        n_entered += 1
        if goes_out >= 0:
            kept[goes_out] = False
            for pair in range(starts[goes_out], starts[goes_out + 1]):
                if holder[columns[pair]] == goes_out:
                    holder[columns[pair]] = -1
    return n_entered
