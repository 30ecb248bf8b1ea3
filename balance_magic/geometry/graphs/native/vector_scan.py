"""Cells searched by compiled loops, which pick the nearest while the distances are still in registers.

The lists equal those of `product_scan`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._runtime.chunks import by_rows
from ...._runtime.compiler import compiled
from ...._types import Ints
from .lanes import LANES, lowest_bit
from .tiles import GROUP, STRIDE, compare_tile, fetch_soon, insert_sorted

# An offer is a mark followed by a point's number. Nobody's lies beyond all real ones, and an empty lane beyond that.
_NOBODY = 0x7000_0000 << 32 | 0xFFFFFFFF
_EMPTY_NORM = {np.dtype(np.int32): 0x7800_0000, np.dtype(np.float64): np.inf}
_SHUT = -(2**31)  # a limit that no mark is within
_BATCH = 32  # offers that wait to be inserted together, since a branch for each would often be mispredicted
_CACHE_LINE = 64


class VectorScan:
    def __init__(self, rows: Ints, members: Sequence[Ints]) -> None:
        self._first = np.cumsum([0, *(math.ceil(len(cell) / LANES) for cell in members)])
        self._numbers = np.full((self._first[-1], LANES), -1, np.int32)
        for first, cell in zip(self._first, members, strict=False):
            self._numbers[first:].reshape(-1)[: len(cell)] = cell
        like = _words(rows[:1])
        self._blocks = _aligned((len(self._numbers), like.shape[1], LANES), like.dtype)

        def fill(part: slice) -> None:
            numbers = self._numbers[part].ravel()
            words = _words(rows.take(numbers, axis=0), -2)
            words[numbers < 0] = [0] * (like.shape[1] - 1) + [_EMPTY_NORM[like.dtype]]
            self._blocks[part] = words.reshape(-1, LANES, like.shape[1]).transpose(0, 2, 1)

        by_rows(fill, self._blocks.reshape(len(self._blocks), -1), "Finding near neighbours")

    def nearest(self, queries: Ints, waves: Sequence[Ints], width: int) -> Ints:
        words, best = _words(queries), _aligned((len(queries), width + -width % STRIDE), np.int64)
        best[:] = _NOBODY
        for wave in waves:
            visits = _by_cell(np.ascontiguousarray(wave, np.int32), len(self._first) - 1)
            _scan(self._blocks, self._numbers, self._first, words, *visits, width, best)
        return best[:, :width].astype(np.int32)


def _words(rows: Ints, factor: int = 1) -> NDArray[Any]:
    """The coordinates times `factor`, and then the squared norm."""
    n, d = rows.shape
    is_paired = rows.dtype == np.int16
    words = np.zeros((n, math.ceil(d / 2) + 1), np.int32) if is_paired else np.empty((n, d + 1))
    np.multiply(rows, factor, out=(words.view(np.int16) if is_paired else words)[:, :d])
    words[:, -1] = np.einsum("ij,ij->i", rows, rows, dtype=words.dtype)
    return words


def _aligned(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """So that no vector straddles two cache lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _CACHE_LINE)


@compiled
def _by_cell(wave: Ints, n_cells: int) -> tuple[Ints, Ints]:
    """Where each cell's visitors start, and the visitors."""
    starts = np.empty(n_cells + 1, np.int64)
    for cell in range(n_cells + 1):
        starts[cell] = 0
    for query in range(len(wave)):
        for cell in wave[query]:
            starts[cell] += 1
    for cell in range(n_cells):
        starts[cell + 1] += starts[cell]
    visitors = np.empty(wave.size, np.int32)
    for query in range(len(wave)):
        for cell in wave[query]:
            starts[cell] -= 1
            visitors[starts[cell]] = query
    return starts, visitors


@compiled
def _scan(
    blocks: NDArray[Any],
    numbers: Ints,
    first: Ints,
    words: NDArray[Any],
    starts: Ints,
    visitors: Ints,
    width: int,
    best: Ints,
) -> None:
    query_ids, limits = np.empty(GROUP, np.int64), np.empty(GROUP, np.int32)
    marks, hits = np.empty((_BATCH + GROUP, LANES), np.int32), np.empty((_BATCH + GROUP, 3), np.int64)
    used = waiting = 0

    def insert_hits(used: int) -> None:
        for row in range(used):
            bits, query, block = hits[row, 0], hits[row, 1], hits[row, 2]
            while bits:
                lane = lowest_bit(bits)
                bits &= bits - 1
                insert_sorted(best, query, np.int64(marks[row, lane]) << 32 | numbers[block, lane])

    for cell in range(len(first) - 1):
        end = starts[cell + 1]
        for group in range(starts[cell], end, GROUP):
            for slot in range(GROUP):
                query_ids[slot] = visitors[min(group + slot, end - 1)]
                limits[slot] = best[query_ids[slot], width - 1] >> 32 if group + slot < end else _SHUT
                coming = visitors[min(group + slot + GROUP, len(visitors) - 1)]
                fetch_soon(best, coming, width - 1)
                for word in range(0, words.shape[1] + 15, 16):
                    fetch_soon(words, coming, word)
            for block in range(first[cell], first[cell + 1]):
                used, found = compare_tile(blocks, block, words, query_ids, limits, marks, hits, used)
                waiting += found
                if waiting >= _BATCH:
                    insert_hits(used)
                    used = waiting = 0
                    for slot in range(GROUP):
                        limits[slot] = min(limits[slot], best[query_ids[slot], width - 1] >> 32)
    insert_hits(used)
