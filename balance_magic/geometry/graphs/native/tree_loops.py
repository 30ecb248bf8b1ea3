"""The k-d tree's compiled loops.

Queries from one leaf walk the tree together, and leaves are stored by dimension and padded to a fixed size,
to suit vector instructions. Fast-math stays off: keys must equal those of the other back ends.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._runtime.compiler import compiled
from ...._types import Floats, Ints
from ..keys import SPLITTER, TIE_TOLERANCE
from .lanes import LANES as LEAF
from .lanes import at_most, box_lengths, lowest_bit

_ALL_LANES = (1 << LEAF) - 1
_TINY = 1e-300  # keeps a gap of zero within a reach of zero


@compiled
def split(points: Floats) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Sort `points` into tree order, in place, halving each cell's widest side.

    Returns the order, and for each cell the axis of its cut, its first point, its end, and its left child (0 for a
    leaf). The right child follows the left, and children follow their parent.
    """
    n, d = points.shape
    order = np.empty(n, np.int64)
    for i in range(n):
        order[i] = i
    start, end, left = np.empty(2 * n, np.int64), np.empty(2 * n, np.int64), np.empty(2 * n, np.int64)
    axes, stack = np.empty(2 * n, np.int64), np.empty(n + 1, np.int64)
    start[0], end[0], stack[0] = 0, n, 0
    n_cells, depth = 1, 1
    while depth:
        depth -= 1
        cell = stack[depth]
        first, last = start[cell], end[cell]
        left[cell] = 0
        if last - first <= LEAF:
            continue
        axis, widest, cut = 0, -1.0, 0.0
        for f in range(d):
            low, high = np.inf, -np.inf
            for i in range(first, last, 1 + (last - first) // 64):
                low, high = min(low, points[i, f]), max(high, points[i, f])
            if high - low > widest:
                axis, widest, cut = f, high - low, (low + high) / 2
        i, j = first, last - 1
        while i <= j:
            if points[i, axis] < cut:
                i += 1
            elif points[j, axis] >= cut:
                j -= 1
            else:
                order[i], order[j] = order[j], order[i]
                for f in range(d):
                    points[i, f], points[j, f] = points[j, f], points[i, f]
        if i in (first, last):
            i = (first + last) // 2
        left[cell], axes[cell] = n_cells, axis
        start[n_cells], end[n_cells], start[n_cells + 1], end[n_cells + 1] = first, i, i, last
        stack[depth], stack[depth + 1] = n_cells + 1, n_cells
        n_cells += 2
        depth += 2
    return order, axes[:n_cells], start[:n_cells], end[:n_cells], left[:n_cells]


@compiled
def pack(points: Floats, start: Ints, end: Ints, left: Ints) -> tuple[Floats, Floats, Ints, Floats]:
    """Each cell's bounding box, each point's leaf, and the leaves by dimension."""
    n, d = points.shape
    low, high = np.empty((len(start), d)), np.empty((len(start), d))
    leaf_of = np.empty(n, np.int64)
    leaves = np.empty(((len(start) + 1) // 2, d, LEAF))
    leaf = 0
    for cell in range(len(start) - 1, -1, -1):
        child = left[cell]
        if child:
            for f in range(d):
                low[cell, f] = min(low[child, f], low[child + 1, f])
                high[cell, f] = max(high[child, f], high[child + 1, f])
            continue
        members = points[start[cell] : end[cell]]
        for f in range(d):
            least, most = np.inf, -np.inf
            for j in range(len(members)):
                leaves[leaf, f, j] = value = members[j, f]
                least, most = min(least, value), max(most, value)
            for j in range(len(members), LEAF):
                leaves[leaf, f, j] = np.inf
            low[cell, f], high[cell, f] = least, most
        for i in range(start[cell], end[cell]):
            leaf_of[i] = leaf
        leaf += 1
    return low, high, leaf_of, leaves


@compiled
def owners(component: Ints, start: Ints, end: Ints, left: Ints) -> Ints:
    """For each cell the component that holds all its points, or -1."""
    owner = np.empty(len(start), np.int64)
    for cell in range(len(start) - 1, -1, -1):
        child = left[cell]
        if child:
            owner[cell] = owner[child] if owner[child] == owner[child + 1] else -1
            continue
        owner[cell] = component[start[cell]]
        for i in range(start[cell], end[cell]):
            if component[i] != owner[cell]:
                owner[cell] = -1
                break
    return owner


def limits(keys: Floats, slack: float) -> Floats:
    """Lengths in the tree beyond which a key must exceed `keys`."""
    return (keys + slack * (2 * np.sqrt(keys) + slack) if slack else keys) * (1 + TIE_TOLERANCE)


@compiled
def search(
    tree: tuple[Any, ...],
    points: Floats,
    nodes: Ints,
    power: int,
    slack: float,
    component: Ints,
    owner: Ints,
    limit: Floats,
    used_start: Ints,
    used: Ints,
    queries: Ints,
    index: Ints,
    keys: Floats,
) -> int:
    """Fill `index` and `keys` with each query's nearest points in other components. Returns points scanned.

    `limit`, per component, falls as full rows are found. Threads race on it, which is harmless: every value
    written is the bound of a real row.
    """
    start, end, left, low, high, leaf_of, leaves, axes = tree
    d, last = points.shape[1], index.shape[1] - 1
    packet = np.empty((LEAF, d))
    group, rows = np.empty(LEAF, np.int64), np.empty(LEAF, np.int64)
    reach, gaps, lengths = np.empty(LEAF), np.empty(LEAF), np.empty(LEAF)
    stack, apart = np.empty(len(start) + 1, np.int64), np.empty(len(start) + 1)
    path = np.empty(len(start), np.int64)
    scanned, row = 0, 0
    while row < len(queries):
        # The queries of one leaf keep their lanes; the other lanes reach nothing.
        home, offset = leaf_of[queries[row]], queries[row]
        while offset > 0 and leaf_of[offset - 1] == home:
            offset -= 1
        for q in range(LEAF):
            reach[q] = -1.0
        shared = component[queries[row]]
        while row < len(queries) and leaf_of[queries[row]] == home:
            point = queries[row]
            q = point - offset
            group[q], rows[q], reach[q] = component[point], row, limit[component[point]]
            shared = shared if group[q] == shared else -2
            for f in range(d):
                packet[q, f] = leaves[home, f, q]
            for place in range(last + 1):
                index[row, place], keys[row, place] = point, np.inf
            row += 1

        # The way home passes one other cell at each level. Its cut alone puts most of those out of reach.
        cell, depth = 0, 0
        while left[cell]:
            side = 1 if offset >= end[left[cell]] else 0
            stack[depth], path[depth] = left[cell] + 1 - side, axes[cell]
            cell = left[cell] + side
            depth += 1
        for level in range(depth):
            other, f = stack[level], path[level]
            gap = max(low[other, f] - high[cell, f], low[cell, f] - high[other, f], 0.0)
            apart[level] = (gap * gap if power == 2 else gap) * (1 - TIE_TOLERANCE) - _TINY
        stack[depth], apart[depth] = cell, -1.0
        depth += 1
        while depth:
            depth -= 1
            cell = stack[depth]
            if at_most(reach, apart[depth]) == _ALL_LANES or owner[cell] == shared:
                continue
            box_lengths(leaves, home, low, high, cell, power, gaps)
            wanted = at_most(gaps, reach)
            if wanted == 0:
                continue
            child = left[cell]
            if child:
                q, lead = lowest_bit(wanted), 0.0
                for f in range(d):
                    x = packet[q, f]
                    to_left = max(low[child, f] - x, x - high[child, f], 0.0)
                    to_right = max(low[child + 1, f] - x, x - high[child + 1, f], 0.0)
                    lead += to_left * to_left - to_right * to_right
                right_first = 1 if lead > 0 else 0
                stack[depth], stack[depth + 1] = child + 1 - right_first, child + right_first
                apart[depth] = apart[depth + 1] = -1.0
                depth += 2
                continue

            first, leaf = start[cell], leaf_of[start[cell]]
            filled = (1 << (end[cell] - first)) - 1
            while wanted:
                q = lowest_bit(wanted)
                wanted &= wanted - 1
                bound = reach[q] = min(reach[q], limit[group[q]])
                if gaps[q] > bound or group[q] == owner[cell]:
                    continue
                scanned += LEAF
                box_lengths(leaves, leaf, packet, None, q, power, lengths)
                near = at_most(lengths, bound) & filled
                point, out = offset + q, rows[q]
                while near:
                    j = lowest_bit(near)
                    near &= near - 1
                    other, length = first + j, lengths[j]
                    if length > bound or component[other] == group[q]:
                        continue
                    taken = False
                    for edge in range(used_start[point], used_start[point + 1]):
                        taken |= used[edge] == other
                    if taken:
                        continue
                    if slack:
                        length = 0.0
                        for f in range(d):
                            gap = points[other, f] - points[point, f]
                            length += gap * gap
                    key = length * SPLITTER
                    key -= key - length
                    place = last + 1
                    while place and (
                        key < keys[out, place - 1]
                        or (key == keys[out, place - 1] and nodes[other] < nodes[index[out, place - 1]])
                    ):
                        place -= 1
                        if place < last:
                            keys[out, place + 1], index[out, place + 1] = keys[out, place], index[out, place]
                    if place > last:
                        continue
                    keys[out, place], index[out, place] = key, other
                    worst = keys[out, last]
                    if worst < np.inf:
                        if slack:
                            worst += slack * (2 * np.sqrt(worst) + slack)
                        bound = min(bound, worst * (1 + TIE_TOLERANCE))
                if bound < reach[q]:
                    reach[q] = bound
                    limit[group[q]] = min(limit[group[q]], bound)
    return scanned
