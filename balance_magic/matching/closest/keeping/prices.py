"""Closer sets, as many as before.

Suppose that controls had prices, each row bought its best ones, and the rows with the least outlay were kept. If every
control with a price were then bought just once, no choice could be closer (Lagrangian relaxation). Prices near those
are found with choices that are soft at first and then harden. Rows then come in for others whose outlay is higher.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.special import expit

from ...._runtime.progress import tick
from ...._types import Bools, Floats, Ints
from ..allowed import Graph
from ..pool import tied
from .exchanges import STAGE, Exchanges

_HOTTEST = 0.3  # temperature, as a share of the mean cost
_COOLING, _STEPS, _MOMENTUM = 0.8, 12, 0.8
_SPARE = 20  # controls on a row's shortlist, beyond twice its places
_TRUST = 3  # temperatures by which a price may move before the shortlists are out of date
_BLURS = np.geomspace(0.3, 0.003, 21)  # as shares of the spread of the outlays
_TOLL = 0.1  # at most, as such a share
_MOST_PASSES = 5


def closer_than(start: Bools, cost: Graph, ratio: int, cluster: Ints, row_order: Ints) -> Bools:
    outlay, spread = _outlays(start, cost, ratio, cluster)
    if (tolls := _TOLL * spread / ratio * _lots_among_alike(cost, ratio)).any():
        tolled = cost.copy()
        tolled.data += np.repeat(tolls, np.diff(cost.indptr))
        outlay, spread = _outlays(start, tolled, ratio, cluster)
    exchanges, rng = Exchanges(cost, ratio, start), np.random.RandomState(0)

    # Some gains need a worse exchange first, so the outlays are blurred to begin with.
    for done, blur in enumerate(_BLURS * spread):
        tick(STAGE, done / len(_BLURS))
        order = np.lexsort((row_order, outlay + blur * rng.normal(size=len(outlay))))
        exchanges.offer(order, np.argsort(order), exchanges.reaches[done % 3])
    order = np.lexsort((row_order, outlay))
    for _ in range(_MOST_PASSES):
        tick(STAGE, 1)
        if sum(exchanges.offer(order, np.argsort(order), reach) for reach in exchanges.reaches) == 0:
            break
    return exchanges.kept


def _outlays(kept: Bools, cost: Graph, ratio: int, cluster: Ints) -> tuple[Floats, float]:
    """Each row's outlay at the prices found, and how far those of the `kept` spread above their cluster's least."""
    n_kept = np.bincount(cluster[kept])
    outlay = _least_outlays(cost, ratio, _prices(cost, ratio, cluster, n_kept))
    outlay = tied(outlay, 1e-8 * float(np.median(outlay)))
    least = np.full(len(n_kept), np.inf)
    np.minimum.at(least, cluster, outlay)
    return outlay, float(np.mean((outlay - least[cluster])[kept]))


def _lots_among_alike(cost: Graph, ratio: int) -> Floats:
    """Prices would keep all or none of the rows that are alike, so those draw lots for a toll. Other rows get 0."""
    nearest = _least_outlays(cost, ratio, np.zeros(cost.shape[1]))
    _, level, sizes = np.unique(tied(nearest, 1e-12 * cost.data.mean()), return_inverse=True, return_counts=True)
    lots: Floats = (1 - 1 / sizes[level]) * np.random.RandomState(0).random_sample(len(level))
    return lots


def _prices(cost: Graph, ratio: int, cluster: Ints, n_kept: Ints) -> Floats:
    """A price rises if more than one buyer wants the control, and falls otherwise."""
    price = earlier = np.zeros(cost.shape[1])
    rng, hottest = np.random.RandomState(0), _HOTTEST * cost.data.mean()
    if hottest <= np.finfo(float).tiny * 2:
        return price
    coldest = np.clip(0.01 * np.median(_least_outlays(cost, ratio, price)) / ratio / hottest, 1e-7, 0.01)
    temperatures = hottest * _COOLING ** np.arange(np.log(coldest) / np.log(_COOLING))
    for done, temperature in enumerate(temperatures):
        tick(STAGE, done / len(temperatures))
        # With Gumbel noise, a shortlist is a sample of what the row would buy at this temperature.
        outlays = cost.data + price[cost.indices] - temperature * rng.gumbel(size=cost.nnz)
        pairs = _least_in_each_row(cost, outlays, 2 * ratio + _SPARE)
        columns, costs = cost.indices[pairs], np.where(pairs < 0, np.inf, cost.data[pairs])
        low, high = np.maximum(price - _TRUST * temperature, 0), price + _TRUST * temperature
        for _ in range(_STEPS):
            ahead = np.clip(price + _MOMENTUM * (price - earlier), low, high)
            bought = _soft_purchases((costs + ahead[columns]) / temperature, ratio, cluster, n_kept)
            demand = np.bincount(columns.ravel(), bought.ravel(), len(price))
            earlier, price = price, np.clip(ahead + temperature * np.log(np.maximum(demand, 0.2)), low, high)
    return price


def _soft_purchases(outlays: Floats, ratio: int, cluster: Ints, n_kept: Ints) -> Floats:
    """How much of each control on its shortlist a row buys. `outlays` are in units of the temperature."""
    least = np.sort(outlays, axis=1)
    last, first_passed_over = least[:, ratio - 1], least[:, ratio]
    margin = np.minimum((last + first_passed_over) / 2, last + 10)
    shares = expit(margin[:, None] - outlays)
    shares *= ratio / shares.sum(axis=1, keepdims=True)

    outlay, sizes = least[:, :ratio].mean(axis=1), np.bincount(cluster)
    ascending, ends = outlay[np.lexsort((outlay, cluster))], np.cumsum(sizes)
    first_out = ends - sizes + n_kept
    margin = (ascending[first_out - 1] + ascending[np.minimum(first_out, ends - 1)]) / 2
    is_kept = expit(margin[cluster] - outlay)
    is_kept *= (n_kept / np.bincount(cluster, is_kept))[cluster]
    bought: Floats = shares * is_kept[:, None]
    return bought


def _least_outlays(cost: Graph, ratio: int, price: Floats) -> Floats:
    outlays = cost.data + price[cost.indices]
    least: Floats = outlays[_least_in_each_row(cost, outlays, ratio)].sum(axis=1)
    return least


def _least_in_each_row(graph: Graph, values: Floats, count: int) -> Ints:
    """As positions among the graph's entries, filled up with -1."""
    least: Ints = graph.indptr[:-1, None] + np.arange(count)
    least[least >= graph.indptr[1:, None]] = -1
    for row, (start, end) in enumerate(pairwise(graph.indptr.tolist())):
        if end - start > count:
            least[row] = start + np.argpartition(values[start:end], count)[:count]
    return least
