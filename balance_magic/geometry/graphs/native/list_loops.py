"""Compiled passes over lists of neighbours."""

from __future__ import annotations

import numpy as np

from ...._runtime.compiler import compiled
from ...._types import Floats, Ints
from .tiles import fetch_soon


@compiled
def fill_lengths(points: Floats, power: int, first: int, near: Ints, lengths: Floats) -> None:
    """From point `first + i` to each of `near[i]`."""
    n, width = near.shape
    d = points.shape[1]
    for i in range(n):
        own = first + i
        for place in range(0, width, 2):
            other = min(place + 1, width - 1)
            # Waiting for memory would take longer than the sums.
            coming, also_coming = near[min(i + 1, n - 1), place], near[min(i + 1, n - 1), other]
            for f in range(0, min(d + 7, 128), 8):
                fetch_soon(points, coming, f)
                fetch_soon(points, also_coming, f)
            a, b, to_a, to_b = np.uint32(near[i, place]), np.uint32(near[i, other]), 0.0, 0.0
            for f in range(d):
                gap_a, gap_b = points[own, f] - points[a, f], points[own, f] - points[b, f]
                to_a += gap_a * gap_a if power == 2 else abs(gap_a)
                to_b += gap_b * gap_b if power == 2 else abs(gap_b)
            lengths[i, place], lengths[i, other] = to_a, to_b


@compiled
def lower_ranks(first: int, neighbours: Ints, marks: Ints, component: Ints, best: Ints) -> None:
    """As `list_forest._lower_ranks`."""
    width = neighbours.shape[1]
    for i in range(len(neighbours)):
        own = component[first + i]
        least = best[own]
        for place in range(width):
            other = np.uint32(component[np.uint32(neighbours[i, place])])
            rank = np.int64(marks[i, place]) << 32 | ((first + i) * width + place)
            if other != own:
                least = min(least, rank)
                best[other] = min(best[other], rank)
        best[own] = least
