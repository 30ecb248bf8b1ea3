"""Guesses of what graphs cost on two cores. They choose between the searches, so they look at the data alone."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..space import Space, power_distances
from .fast.cells import CELL, PROBES
from .fast.grid import sharp_precision
from .fast.near_graphs import list_width
from .fast.near_lists import COMPILE_FROM
from .kruskal import BAND

# Up to these many nodes, by norm, exhaustive search is quicker than waiting for the compiler.
BLOCKS_UP_TO = {1: 10_000, 2: 25_000}
_TREE_COLUMNS = 64  # beyond these, boxes may prune far less than crowding suggests
_COMPILING = 1.5  # seconds
_COMPILED_GAIN = 3  # of the fast search over its NumPy form
_POOL = 32_768
_NOT_WORTH_APPROXIMATING = 0.5  # seconds

_shares: WeakKeyDictionary[Space, float] = WeakKeyDictionary()
_precisions: WeakKeyDictionary[Space, Any] = WeakKeyDictionary()


def graph_seconds(space: Space, test: str, k: int, search: str = "exact") -> float:
    if search == "fast" and approximates(space, test, k):
        return _fast_seconds(space, test, k)
    return exact_seconds(space, test, k)


def approximates(space: Space, test: str, k: int) -> bool:
    """Whether the fast search builds an approximate graph. It builds the exact one if that costs no more."""
    if space.power is None or space.n_nodes <= PROBES * max(CELL, 2 * list_width(test, k)):
        return False
    exact = exact_seconds(space, test, k)
    return exact > max(_NOT_WORTH_APPROXIMATING, _fast_seconds(space, test, k)) and grid_precision(space) is not None


def grid_precision(space: Space) -> Any:
    if space not in _precisions:
        _precisions[space] = sharp_precision(space.values)
    return _precisions[space]


def exact_seconds(space: Space, test: str, k: int, compiled: bool = True) -> float:
    if test == "crossnn":
        return _pass_seconds(space, compiled) + space.n_nodes * k * (2e-7 + len(space.values[0]) * 1e-9)
    in_turn = _trees_in_turn(space, k, compiled)
    return min(in_turn, _trees_at_once(space, k)) if compiled else in_turn


def grows_at_once(space: Space, k: int) -> bool:
    return _trees_at_once(space, k) < _trees_in_turn(space, k, compiled=True)


def _pass_seconds(space: Space, compiled: bool) -> float:
    """To find every node's nearest neighbours."""
    n, columns = space.values.shape
    if space.power is None:
        return float(n * n * 1e-8)
    if space.by_level is not None:
        sizes = np.bincount(space.by_level.level).astype(float)
        return float(n * 5e-6 + sizes @ sizes * 1e-8)
    if compiled and n > BLOCKS_UP_TO[space.power] and columns <= _TREE_COLUMNS:
        share = scanned_share(space)
        if share < tree_share(columns) or space.power == 1:
            return float(n * (1e-6 + share * n * _scan_seconds(columns)))
    return float(n * n * (_product_seconds(columns) if space.power == 2 else 6e-10 + columns * 2e-10))


def tree_share(columns: int) -> float:
    """A k-d tree that scans more of the points than this loses to matrix products."""
    return min(0.2, _product_seconds(columns) / _scan_seconds(columns))


def _scan_seconds(columns: int) -> float:
    return (columns + 2) * 2e-10


def _product_seconds(columns: int) -> float:
    return 7e-10 + columns * 6e-12


def _trees_in_turn(space: Space, k: int, compiled: bool) -> float:
    n, one_pass = space.n_nodes, _pass_seconds(space, compiled)
    if space.power is None:
        return k * one_pass
    if space.by_level is not None:
        # Levels that are as near as the nearest must all be searched, in each of a few rounds.
        between = space.by_level.between
        nearest = np.partition(between, 1, axis=1)[:, 1:2]
        searched_share = float(np.mean(between <= 1.0001 * nearest))
        searches = k * (one_pass + n * n * searched_share * 1e-8)
    else:
        # Beyond the first thirty trees, the lists are used up.
        searches = one_pass * (0.2 * k + max(0, k - 30))
    return one_pass + searches + n * k * (2e-6 + k * 5e-8)


def _trees_at_once(space: Space, k: int) -> float:
    n, columns = (space.values if space.by_level is None else space.by_level.within).shape
    links = min(k * n, n * n / 2)
    one_scan = n * n / 2 * (4e-9 + (0 if space.power is None else columns * 4e-10))
    return float(_COMPILING + one_scan * (2 + links / BAND) + links * 8e-7)


def _fast_seconds(space: Space, test: str, k: int) -> float:
    n, columns = space.values.shape
    width = list_width(test, k) * (1 if space.power == 2 else 3)
    size = max(CELL, 2 * width)
    comparisons = PROBES * size + 4 * n / size  # of one point: with the members of its cells, and with the centres
    lists = n * (comparisons * _product_seconds(columns) + width * (4e-7 + columns * 1e-9))
    seconds = lists + n * k * (1e-7 if test == "crossnn" else width * 1e-7)
    return float(seconds / _COMPILED_GAIN if n >= COMPILE_FROM else seconds)


def scanned_share(space: Space) -> float:
    """About what share of the points a k-d tree would scan for one query.

    It follows the crowd within twice a point's sixth neighbour's distance: few on a plane, and all in many dimensions.
    """
    if space not in _shares:
        assert space.power is not None
        n = space.n_nodes
        pool = space.values[:: max(1, n // _POOL)]
        lengths = power_distances(pool[len(pool) // 32 :: len(pool) // 16], pool, space.power)
        reach = np.partition(lengths, 6, axis=1)[:, 6] * 2**space.power
        crowd = np.count_nonzero(lengths <= reach[:, None]) / len(lengths)
        # A small crowd stays the same in a larger sample; one that fills the pool grows with it.
        growth = (np.log(crowd / 6) / np.log(len(pool) / 6)) ** 3
        _shares[space] = min(1.0, 2.5 * crowd * (n / len(pool)) ** growth / n)
    return _shares[space]
