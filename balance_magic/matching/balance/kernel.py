"""The likeness of two subjects, whose total over signed weights is the distance that a balance match makes small.

With x and y the d z-scores over √d, r = |x - y|, g = x·y, and m the share of octile cuts that leave both on one side,
it is -r + (12 + 180 / d) g + 6 g² + 12 m⁴ + 3 / (1 + 100 r²)². The first term feels any difference between
distributions. The next give weight to means, to second moments, and to the shares of boxes in up to four covariates.
The last keeps the controls that mend those from coming in clumps.

In g² the d squares count for little among the d² products. `with_spreads` gives them a term of their own: 9 m⁴ + 3 s
takes the place of 12 m⁴, where s is g for the squared z-scores, standardized in their turn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._runtime.concurrency import map_chunks
from ..._types import Floats, Ints
from ...geometry.space import Space

_MOMENTS, _BOXES, _CLUMPS = 6.0, 12.0, 3.0
_SPREADS = 3.0  # taken from the boxes
_REACH = 0.1  # of a clump
_CUTS = (np.arange(8) + 0.5) / 8
# On this grid the matrix products are exact, so no choice depends on BLAS or on its threads.
_GRID = 2.0**-16
_ROWS, _COLUMNS = 128, 512  # a tile that stays in the cache; the first divides the second


class _Features(NamedTuple):
    points: Floats
    half_squares: Floats
    sides: Floats
    spreads: Floats | None


def _on_grid(scores: Floats) -> Floats:
    """Over the root of their number, so that the product of two rows is a mean."""
    points: Floats = np.round(scores / (np.sqrt(scores.shape[1]) * _GRID)) * _GRID
    return points


def _standardized_squares(space: Space) -> Floats:
    """They are never scaled up: the squares of an evenly split flag differ by rounding alone."""
    squares = space.values**2
    squares -= np.average(squares, axis=0, weights=space.counts)
    variances = np.average(squares**2, axis=0, weights=space.counts)
    squares /= np.sqrt(np.maximum(variances, 1))
    return squares


class Kernel:
    """Between the nodes of a space of z-scores."""

    def __init__(self, space: Space, with_spreads: bool = False) -> None:
        width = space.values.shape[1]
        self._means = 12 + 180 / width  # among few columns each product weighs more, and would crowd out the means
        self._points = _on_grid(space.values)
        self._spreads = _on_grid(_standardized_squares(space)) if with_spreads else None
        self._boxes = _BOXES - _SPREADS if with_spreads else _BOXES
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
        half_squares = np.einsum("ij,ij->i", points, points) / 2
        spreads = None if self._spreads is None else self._spreads[nodes]
        return _Features(points, half_squares, np.where(self._sides[nodes], repeats, -repeats), spreads)

    def _between(self, rows: _Features, columns: _Features) -> Floats:
        cuts = self._repeats.sum()
        # In place, for speed. Sides are ±1, so (their product + cuts) / (2 cuts) is m; squaring twice gives m⁴.
        boxes = rows.sides @ columns.sides.T
        boxes += cuts
        boxes *= np.float32(self._boxes**0.25 / 2) / cuts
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
        if rows.spreads is not None and columns.spreads is not None:
            likeness += _SPREADS * (rows.spreads @ columns.spreads.T)
        return likeness
