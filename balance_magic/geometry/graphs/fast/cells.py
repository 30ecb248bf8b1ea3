"""Approximate neighbours: k-means cuts the points into cells, and each point searches the cells nearest to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ...._runtime.chunks import row_blocks
from ...._runtime.concurrency import map_chunks
from ...._runtime.progress import held_at, part_of, tick
from ...._types import Floats, Ints
from .grid import as_queries, as_targets, on_grid

CELL = 512  # points, on average
PROBES = 24  # cells that a point searches
_WAVES = (slice(0, 1), slice(1, 5), slice(5, None))  # near cells go first, and leave the rest little to improve on
_TRAINING, _ROUNDS = 48, 4  # points per cell that place the centres, and passes over them
_CHUNK = 50_000  # queries that share their visits to cells
_STAGE = "Finding near neighbours"


class Scan(Protocol):
    """Cells of points on a grid, ready to be searched."""

    def nearest(self, queries: Ints, waves: Sequence[Ints], width: int) -> Ints:
        """For each query, the `width` nearest points in the cells that its row of any wave names.

        They are in order of squared distance, in single precision, and then of number. Unused places hold -1.
        """


# From the points, and the ascending members of each cell.
Scanner = Callable[[Ints, Sequence[Ints]], Scan]


def near_points(points: Floats, width: int, precision: Any, rng: np.random.Generator, scanner: Scanner) -> Ints:
    """For each point, `width` others that are near it. Unused places hold the point itself."""
    n = len(points)
    # Ties go to low numbers. Nodes are numbered from the centre outwards, which would make hubs.
    shuffle = rng.permutation(n).astype(np.int32)
    with part_of(_STAGE, 0, 0.05):
        rows = on_grid(points, precision, shuffle)
    with part_of(_STAGE, 0.05, 0.15):
        members = _partition(rows, max(CELL, 2 * width), scanner)
    with held_at(_STAGE, 0.15):
        cells, centres = scanner(rows, members), _Centres(_means(rows, members), scanner)
    order, homes = np.concatenate(members), np.repeat(np.arange(len(members)), list(map(len, members)))
    near = np.empty((n, width), np.int32)

    def search(part: slice) -> None:
        own, home = order[part, None], homes[part, None]
        queries = rows.take(order[part], axis=0)
        probes = np.hstack([home, _without(home, centres.nearest(queries, min(PROBES, len(members))))])
        found = _without(own, cells.nearest(queries, [probes[:, wave] for wave in _WAVES], width + 1))
        near[shuffle[order[part]]] = shuffle.take(np.where(found < 0, own, found))

    step = min(_CHUNK * 16 // max(16, width, points.shape[1] // 8), max(2048, math.ceil(n / 8)))
    with part_of(_STAGE, 0.15, 1):
        map_chunks(search, row_blocks(n, 1, step), _STAGE, blas=True)
    return near


class _Centres:
    def __init__(self, centres: Ints, scanner: Scanner) -> None:
        self._scan = scanner(centres, [np.arange(len(centres))])

    def nearest(self, queries: Ints, count: int) -> Ints:
        return self._scan.nearest(queries, [np.zeros((len(queries), 1), np.int32)], count)

    def members(self, rows: Ints) -> list[Ints]:
        """The rows that are closest to each centre, for the centres that have any."""
        parts = row_blocks(len(rows), 1, 4096)
        cell = np.concatenate(map_chunks(lambda part: self.nearest(rows[part], 1)[:, 0], parts, _STAGE, blas=True))
        order = np.argsort(cell.astype(np.min_scalar_type(cell.max())), kind="stable")  # short numbers sort by radix
        return np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)


def _partition(rows: Ints, size: int, scanner: Scanner) -> list[Ints]:
    """The members of each cell, of which none has more than twice `size`."""
    n_cells = math.ceil(len(rows) / size)
    training, centres = rows[: n_cells * _TRAINING], rows[:n_cells]
    for _ in range(_ROUNDS):
        with held_at(_STAGE, 0):
            centres = _means(training, _Centres(centres, scanner).members(training))
    cells, pending = [], _Centres(centres, scanner).members(rows)
    while pending:  # a cell that is too large is halved
        members = pending.pop()
        if len(members) <= 2 * size:
            cells.append(members)
            continue
        tick(_STAGE, 1)
        ends, parts = as_targets(rows[members[:2]]), row_blocks(len(members), rows.shape[1])
        along = np.concatenate([as_queries(rows[members[part]]) @ ends for part in parts])
        halves = np.array_split(members[np.argsort(along[:, 0] - along[:, 1], kind="stable")], 2)
        pending += map(np.sort, halves)
    return cells


def _means(rows: Ints, cells: list[Ints]) -> Ints:
    sums = [rows.take(members, axis=0).sum(axis=0, dtype=np.int64) for members in cells]
    means: Ints = np.rint(np.array(sums) / np.array([[len(members)] for members in cells])).astype(rows.dtype)
    return means


def _without(unwanted: Ints, lists: Ints) -> Ints:
    """Each list less its `unwanted` entry, or else less its last."""
    is_past = np.logical_or.accumulate(lists[:, :-1] == unwanted, axis=1)
    return np.where(is_past, lists[:, 1:], lists[:, :-1])
