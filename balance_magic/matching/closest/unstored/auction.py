"""Prices at which every seeker's partner is all but its best buy, by Bertsekas's auction with falling steps.

In each round the seekers bid until all have a partner. Then those of the others who have a price but no partner bid for
seekers in the same way, which lowers their own price, to 0 if they stay alone. A seeker's price is minus its outlay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._runtime.progress import held_at, tick
from ...._types import Floats, Ints
from .loops import PRECISION, REMEMBERED, TILE, bid
from .sides import Costs, Side

_FALL, _MOST_ROUNDS = 5, 60
_GAP = 1e-7  # of the mean cost of a pair; a smaller gap only shortens the list for the exact solver
_BIDS_AT_ONCE = 20_000
_SLABS_IN_WINDOW = 6


class Traders(NamedTuple):
    """One side, seated in tiles of neighbours. `points`, `low` and `high` go by tile, axis or limit, and seat.

    Each remembers its best buys, as `known` seats and their costs. No other outlay is below its `floor`.
    """

    points: Floats
    low: Floats
    high: Floats
    first_tile: Ints
    last_tile: Ints
    price: Floats
    partner: Ints
    known: Ints
    known_cost: Floats
    floor: Floats


class Tiles(NamedTuple):
    """What each tile spans: on the first axis, on the score, and on each limit."""

    least_axis: Floats
    most_axis: Floats
    least_score: Floats
    most_score: Floats
    low: Floats
    high: Floats


class Sale(NamedTuple):
    """Each seeker's `partner` and the others' `price`. The total cost is within `gap` of the least."""

    partner: Ints
    price: Floats
    gap: float


def auction(seekers: Side, others: Side, costs: Costs) -> Sale:
    """It must be possible to give every seeker a partner."""
    own_slab, their_slab = _slab_size(others, seekers), _slab_size(seekers, others)
    buyers, buyer_at = _seated(seekers, others, costs, own_slab, their_slab)
    goods, good_at = _seated(others, seekers, costs, their_slab, own_slab)
    shape_of_cost = costs.distances.power, float(costs.score.caliper), costs.penalty

    def trade(waiting: Ints, bidders: Traders, offered: Traders, step: float, most_outlay: float) -> None:
        tiles, cheapest = _spans(offered), offered.price.reshape(-1, TILE).min(axis=1)
        before = bidders.price.copy()
        while len(waiting):  # each bid raises a price by a step
            tick("Matching", 0)
            left = bid(waiting, bidders, offered, tiles, cheapest, shape_of_cost, step, most_outlay, _BIDS_AT_ONCE)
            waiting = waiting[:left]
        offered.floor[:] -= (before - bidders.price).max(initial=0)

    spans = np.ptp(costs.distances.points, axis=0) ** costs.distances.power
    step = float(spans.sum() + costs.penalty * np.ptp(costs.score.values)) or 1.0
    for done in range(_MOST_ROUNDS):
        step /= _FALL
        buyers.partner[:], goods.partner[:] = -1, -1
        with held_at("Matching", 1 - 0.9**done):
            trade(np.arange(seekers.size), buyers, goods, step, np.inf)
            trade(np.flatnonzero((goods.partner < 0) & (goods.price > 0)), goods, buyers, step, 0.0)
        partner = good_at[buyers.partner[: seekers.size]][np.argsort(buyer_at)]
        mean_cost = costs.between(seekers.rows, others.rows[partner]).mean()
        if mean_cost == 0:
            return Sale(partner, np.zeros(others.size), 0.0)
        rounding = 4 * PRECISION * np.abs(buyers.price).sum()
        if seekers.size * step <= max(_GAP * mean_cost, rounding):
            break
    return Sale(partner, goods.price[np.argsort(good_at)], seekers.size * step + rounding)


def _slab_size(bidders: Side, offered: Side) -> int:
    """A slab is a run along the first limit. It is seated by score, so that few of its tiles interest a bidder."""
    first, last = bidders.windows(offered)
    return TILE * (1 + int(np.mean(last - first + 1)) // (TILE * _SLABS_IN_WINDOW))


def _seated(side: Side, others: Side, costs: Costs, slab: int, their_slab: int) -> tuple[Traders, Ints]:
    """Also the position in `side` of each seat's subject."""
    points = np.vstack([costs.distances.points[side.rows].T, costs.score.values[side.rows]])
    order = np.lexsort((points[0], points[-1], np.arange(side.size) // slab))
    n_seats = side.size + -side.size % TILE

    def tiled(values: Floats, filler: Floats | float) -> Floats:
        seated = np.empty((len(values), n_seats))
        seated[:, : side.size], seated[:, side.size :] = values[:, order], filler
        return np.ascontiguousarray(seated.reshape(len(values), -1, TILE).swapaxes(0, 1))

    first, last = (ends[order] // their_slab for ends in side.windows(others))
    traders = Traders(
        points=tiled(points, points[:, order[-1:]]),
        low=tiled(side.low, np.inf),
        high=tiled(side.high, -np.inf),
        first_tile=first * their_slab // TILE,
        last_tile=(np.minimum((last + 1) * their_slab, others.size) - 1) // TILE,
        price=np.zeros(n_seats),
        partner=np.full(n_seats, -1),
        known=np.zeros((n_seats, REMEMBERED), np.intp),
        known_cost=np.full((n_seats, REMEMBERED), np.inf),
        floor=np.full(n_seats, -np.inf),
    )
    return traders, order


def _spans(traders: Traders) -> Tiles:
    axis, score = traders.points[:, 0], traders.points[:, -1]
    return Tiles(axis.min(1), axis.max(1), score.min(1), score.max(1), traders.low.min(2), traders.high.max(2))
