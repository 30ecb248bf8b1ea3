"""Near neighbours from `cells`, put in order of their true keys: by compiled loops if that pays, or else by NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._runtime.chunks import row_blocks
from ...._runtime.compiler import CannotCompile
from ...._runtime.concurrency import map_chunks
from ...._runtime.progress import held_at, part_of, tick
from ...._types import Floats, Ints
from ..keys import pair_keys, to_keys
from .cells import Scanner, near_points
from .list_forest import list_forest
from .product_scan import ProductScan

COMPILE_FROM = 30_000  # points; fewer are searched sooner than numba loads
_STAGE = "Finding near neighbours"


def is_compiled(points: Floats, precision: Any) -> bool:
    """Whether compiled loops pay, and work. A trial compiles them on this thread, where an interrupt can reach it."""
    if len(points) < COMPILE_FROM:
        return False
    try:
        with held_at(_STAGE, 0):
            tick(_STAGE, 0)
            neighbours, keys = near_lists(points[:2], 2, 1, precision, np.random.default_rng(0), is_compiled=True)
            list_forest(neighbours, keys, is_compiled=True)
    except CannotCompile:
        return False
    return True


def near_lists(
    points: Floats, power: int, width: int, precision: Any, rng: np.random.Generator, is_compiled: bool
) -> tuple[Ints, Floats]:
    """Each point's neighbours and their keys. Unused places hold the point itself, with an infinite key."""
    n = len(points)
    width = min(width, n - 1)
    # The cells know Euclidean distances only, so Manhattan's nearest are picked from more of those.
    wanted = width if power == 2 else min(3 * width, n - 1)
    scanner: Scanner = ProductScan
    if is_compiled:
        from ..native import VectorScan as scanner
    with part_of(_STAGE, 0, 0.85):
        near = near_points(points, wanted, precision, rng, scanner)
    neighbours = near if wanted == width else np.empty((n, width), np.int32)
    keys = np.empty((n, width))
    keys_of = _compiled_keys if is_compiled else _plain_keys

    def measure(part: slice) -> None:
        own = np.arange(*part.indices(n))
        found = keys_of(points, power, part.start, near[part])
        found[near[part] == own[:, None]] = np.inf
        order = np.argsort(found, axis=1, kind="stable")[:, :width] + wanted * np.arange(len(own))[:, None]
        neighbours[part], keys[part] = near[part].take(order), found.take(order)

    with part_of(_STAGE, 0.85, 1):
        map_chunks(measure, row_blocks(n, wanted * points.shape[1], 4_000_000), _STAGE)
    return neighbours, keys


def _plain_keys(points: Floats, power: int, first: int, near: Ints) -> Floats:
    own = np.repeat(first + np.arange(len(near)), near.shape[1])
    return pair_keys(points, power, own, near.ravel()).reshape(near.shape)


def _compiled_keys(points: Floats, power: int, first: int, near: Ints) -> Floats:
    from ..native import fill_lengths

    lengths = np.empty(near.shape)
    fill_lengths(points, power, first, near, lengths)
    return to_keys(lengths)
