"""The likeness of two subjects, whose total over signed weights is the distance that a balance match makes small.

With x and y the d z-scores over √d, r = |x - y|, g = x·y, and m the share of octile cuts that leave both on one side,
it is -r + (12 + 180 / d) g + 6 g² + 12 m⁴ + 3 / (1 + 100 r²)². The first term feels any difference between
distributions. The next give weight to means, to second moments, and to the shares of boxes in up to four covariates.
The last keeps the controls that mend those from coming in clumps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._runtime.concurrency import map_chunks
from ..._types import Floats, Ints
from ...geometry.space import Space

_MOMENTS, _BOXES, _CLUMPS = 6.0, 12.0, 3.0
_REACH = 0.1  # of a clump
_CUTS = (np.arange(8) + 0.5) / 8
# On this grid the matrix products are exact, so no choice depends on BLAS or on its threads.
_GRID = 2.0**-16
_ROWS, _COLUMNS = 128, 512  # a tile that stays in the cache; the first divides the second


class _Features(NamedTuple):
    points: Floats
    half_squares: Floats
    sides: Floats


class Kernel:
    """Between the nodes of a space of z-scores."""

    def __init__(self, space: Space) -> None:
        width = space.values.shape[1]
        self._means = 12 + 180 / width  # among few columns each product weighs more, and would crowd out the means
        self._points = np.round(space.values / (np.sqrt(width) * _GRID)) * _GRID
        sides, repeats = [], []
        for column in space.values.T:
            rank = np.unique(column, return_inverse=True)[1]
            sizes = np.bincount(rank, space.counts)
            midranks = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
            cuts, counts = np.unique(np.searchsorted(midranks, _CUTS, "right"), return_counts=True)
            sides.append(rank[:, None] >= cuts)
            repeats.append(counts)
        self._sides = np.hstack(sides)
        self._repeats = np.concatenate(repeats).astype(np.float32)

    def seconds(self, entries: float) -> float:
        return entries * (4e-9 + 2e-11 * len(self._repeats))

    def among(self, nodes: Ints, stage: str) -> Floats:
        matrix = np.empty((len(nodes), len(nodes)))
        tiles = self._tiles(nodes)

        def fill(start: int) -> None:
            rows = self._features(nodes[start : start + _ROWS], self._repeats)
            for left, columns in tiles[start // _COLUMNS :]:
                tile = matrix[start : start + _ROWS, left : left + _COLUMNS] = self._between(rows, columns)
                if left > start:
                    matrix[left : left + _COLUMNS, start : start + _ROWS] = tile.T

        map_chunks(fill, range(0, len(nodes), _ROWS), stage, blas=True)
        return matrix

    def potential(self, nodes: Ints, sources: Ints, weights: Floats, stage: str) -> Floats:
        """For each of `nodes`, its likeness to `sources`, weighted and summed."""
        tiles = self._tiles(sources)

        def total(start: int) -> Floats:
            rows = self._features(nodes[start : start + _ROWS], self._repeats)
            sums = np.zeros(len(rows.points))
            for left, columns in tiles:
                sums += np.einsum("ij,j->i", self._between(rows, columns), weights[left : left + _COLUMNS])
            return sums

        return np.concatenate(map_chunks(total, range(0, len(nodes), _ROWS), stage, blas=True))

    def _tiles(self, nodes: Ints) -> list[tuple[int, _Features]]:
        ones = np.ones_like(self._repeats)
        return [(left, self._features(nodes[left : left + _COLUMNS], ones)) for left in range(0, len(nodes), _COLUMNS)]

    def _features(self, nodes: Ints, repeats: Floats) -> _Features:
        points = self._points[nodes]
        return _Features(
            points, np.einsum("ij,ij->i", points, points) / 2, np.where(self._sides[nodes], repeats, -repeats)
        )

    def _between(self, rows: _Features, columns: _Features) -> Floats:
        cuts = self._repeats.sum()
        # In place, for speed. Sides are ±1, so (their product + cuts) / (2 cuts) is m; squaring twice gives 12 m⁴.
        boxes = rows.sides @ columns.sides.T
        boxes += cuts
        boxes *= np.float32(_BOXES**0.25 / 2) / cuts
        boxes *= boxes
        boxes *= boxes
        product = rows.points @ columns.points.T
        distance = rows.half_squares[:, None] - product
        distance += columns.half_squares
        distance *= 2  # r²
        likeness: Floats = product * _MOMENTS
        likeness += self._means
        likeness *= product  # (6 g + the weight of the means) g
        near = np.add(distance, _REACH**2, out=product)
        np.divide(_CLUMPS**0.5 * _REACH**2, near, out=near)
        likeness += np.square(near, out=near)  # 3 / (1 + 100 r²)²
        likeness -= np.sqrt(distance, out=distance)
        likeness += boxes
        return likeness
