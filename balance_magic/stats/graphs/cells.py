"""Approximate neighbours: k-means cuts the points into cells, and each point searches the cells nearest to it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._concurrency import map_chunks
from ..._progress import part_of, tick
from ..._types import Floats, Ints
from ..space import row_blocks
from .grid import as_targets, extended, on_grid
from .search import smallest_columns

CELL = 512  # points, on average
PROBES = 24  # cells that a point searches
_FIRST_PROBES = 4  # these go first, and leave the rest few neighbours to improve on
_TRAINING, _ROUNDS = 48, 4  # points per cell that place the centres, and passes over them
_PRODUCT = 150_000  # entries of one product, to stay in cache
_CHUNK = 50_000  # queries that share their visits to cells; their places must fit in 16 bits
_STAGE = "Finding near neighbours"

# An offer is a squared distance, as the bits of a single-precision number, followed by a point's number.
_NOBODY = np.int64(np.float32(np.inf).view(np.int32)) << 32


def near_points(points: Floats, width: int, precision: Any, rng: np.random.Generator) -> Ints:
    """For each point, `width` others that are near it. Unused places hold the point itself."""
    n = len(points)
    # Ties go to low numbers. Nodes are numbered from the centre outwards, which would make hubs.
    shuffle = rng.permutation(n)
    rows = on_grid(points, precision, shuffle)
    size = max(CELL, 2 * width)
    with part_of(_STAGE, 0, 0.1):
        cells = _Cells(rows, _partition(rows, size))
    near = np.empty((n, width), np.int32)

    def search(part: slice) -> None:
        queries = cells.order[part]
        near[shuffle[queries]] = shuffle[cells.search(queries, width)]

    step = min(_CHUNK * 16 // max(16, width, points.shape[1] // 8), max(2048, -(-n // 8)))
    with part_of(_STAGE, 0.1, 1):
        map_chunks(search, [slice(start, start + step) for start in range(0, n, step)], _STAGE, blas=True)
    return near


def _partition(rows: Floats, size: int) -> list[Ints]:
    """The members of each cell, of which none has more than twice `size`."""
    n_cells = -(-len(rows) // size)
    training, centres = rows[: n_cells * _TRAINING], rows[:n_cells]
    for _ in range(_ROUNDS):
        with part_of(_STAGE, 0, 0):
            centres = _centres(training, _members(training, centres))
    cells, pending = [], _members(rows, centres)
    while pending:
        members = pending.pop()
        if len(members) <= 2 * size:
            cells.append(members)
            continue
        tick(_STAGE, 1)
        ends = as_targets(rows[members[:2]])
        along = np.concatenate([rows[members[part]] @ ends for part in row_blocks(len(members), rows.shape[1])])
        halves = np.array_split(members[np.argsort(along[:, 0] - along[:, 1], kind="stable")], 2)
        pending += map(np.sort, halves)
    return cells


def _members(rows: Floats, centres: Floats) -> list[Ints]:
    """The rows that are closest to each centre, for the centres that have any."""
    targets = as_targets(centres)

    def closest(part: slice) -> Ints:
        chunk = rows[part]
        return np.concatenate([(chunk[few] @ targets).argmin(axis=1) for few in _products(len(chunk), len(centres))])

    cell = np.concatenate(map_chunks(closest, row_blocks(len(rows), 1, 4096), _STAGE, blas=True))
    order = np.argsort(cell, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)


def _centres(rows: Floats, cells: list[Ints]) -> Floats:
    means = [rows.take(members, axis=0)[:, :-2].mean(axis=0, dtype=float) for members in cells]
    return extended(np.rint(means)).astype(rows.dtype)


def _products(n_rows: int, n_columns: int) -> list[slice]:
    return row_blocks(n_rows, n_columns, max(_PRODUCT, 128 * n_columns))


class _Cells:
    def __init__(self, rows: Floats, members: list[Ints]) -> None:
        self._rows, self._members = rows, members
        self._targets = [as_targets(rows.take(cell, axis=0)) for cell in members]
        self._centres = as_targets(_centres(rows, members))
        self.order = np.concatenate(members)
        self._home = np.empty(len(rows), np.intp)
        self._home[self.order] = np.repeat(np.arange(len(members)), list(map(len, members)))

    def search(self, queries: Ints, width: int) -> Ints:
        rows, home = self._rows.take(queries, axis=0), self._home[queries]
        best: Ints = np.full((len(queries), width + 1), _NOBODY)  # a point finds itself too
        for asker, cell in [(np.arange(len(queries)), home), *self._probes(rows, home)]:
            visits = sparse.csr_array((np.ones(len(cell), bool), (cell, asker)), (len(self._members), len(rows)))
            best = self._improved(best, rows, visits)
        found = np.where(best == _NOBODY, queries[:, None], best & 0xFFFFFFFF)
        others_first = np.argsort(found == queries[:, None], axis=1, kind="stable")
        return np.take_along_axis(found, others_first[:, :width], axis=1)

    def _probes(self, rows: Floats, home: Ints) -> list[tuple[Ints, Ints]]:
        """Pairs of a row and another cell that it searches: the closest few, and the rest."""
        n_cells = len(self._members)
        chosen = np.empty((len(rows), min(PROBES, n_cells) - 1), np.intp)
        count = chosen.shape[1]
        if count == 0:
            return []
        for part in _products(len(rows), n_cells):
            lengths = rows[part] @ self._centres
            lengths[np.arange(len(lengths)), home[part]] = np.inf
            chosen[part] = np.sort(_shortest(lengths, np.arange(n_cells), count), axis=1) & 0xFFFFFFFF
        waves = chosen[:, :_FIRST_PROBES], chosen[:, _FIRST_PROBES:]
        return [(np.repeat(np.arange(len(rows)), wave.shape[1]), wave.ravel()) for wave in waves if wave.size]

    def _improved(self, best: Ints, rows: Floats, visits: sparse.csr_array) -> Ints:
        """The best offers for each row, once the cells have been searched by their visitors."""
        width = best.shape[1]
        limit = (best.max(axis=1) >> 32).astype(np.int32).view(np.float32).astype(rows.dtype)
        unlimited = bool(np.isinf(limit).all())
        askers, offers = [], []
        for cell in np.flatnonzero(np.diff(visits.indptr)):
            members, visitors = self._members[cell], visits.indices[visits.indptr[cell] : visits.indptr[cell + 1]]
            for part in _products(len(visitors), len(members)):
                asking = visitors[part]
                lengths = rows.take(asking, axis=0) @ self._targets[cell]
                hits = None if unlimited else np.flatnonzero(lengths < limit.take(asking)[:, None])
                if hits is None or len(hits) > 3 * width * len(asking):
                    shortest = _shortest(lengths, members, width)
                    askers.append(np.repeat(asking, shortest.shape[1]))
                    offers.append(shortest.ravel())
                else:
                    row = hits // len(members)
                    askers.append(asking.take(row))
                    offers.append(_offers(lengths.take(hits), members.take(hits - row * len(members))))
        return _merged(best, np.concatenate(askers), np.concatenate(offers))


def _offers(lengths: Floats, numbers: Ints) -> Ints:
    offers = np.abs(lengths, dtype=np.float32).view(np.int32).astype(np.int64)  # a zero may come with a sign
    offers <<= 32
    offers |= numbers
    return offers


def _shortest(lengths: Floats, numbers: Ints, count: int) -> Ints:
    """Each row's `count` best offers, in no order. `numbers` ascend."""
    columns = smallest_columns(lengths, count)
    return _offers(np.take_along_axis(lengths, columns, 1), numbers[columns])


def _merged(best: Ints, askers: Ints, offers: Ints) -> Ints:
    """Each row of `best`, improved by the offers made to it."""
    n, width = best.shape
    order = np.argsort(askers.astype(np.uint16), kind="stable")
    offers = np.append(offers.take(order), _NOBODY)
    counts = np.bincount(askers, minlength=n)
    starts = np.cumsum(counts) - counts
    taken, span = 0, 2 * width
    while len(waiting := np.flatnonzero(counts > taken)):
        places = taken + np.arange(span)
        new = offers.take(np.where(places < counts[waiting, None], starts[waiting, None] + places, -1))
        best[waiting] = np.sort(np.hstack([best[waiting], new]), axis=1)[:, :width]
        taken, span = taken + span, 2 * span
    return best
