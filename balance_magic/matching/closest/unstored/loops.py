"""The compiled loops. Compiled code cannot call other compiled code, so each is whole.

They keep to single elements, since operations on arrays take numba several times as long to compile.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...._runtime.compiler import compiled
from ...._types import Bools, Floats, Ints

if TYPE_CHECKING:
    from .auction import Tiles, Traders
    from .sides import Side

TILE = 32  # subjects whose costs are computed together
REMEMBERED = 12  # best buys of each bidder
PRECISION = 2e-15  # a smaller share of a price might not change it


@compiled
def augment(
    seekers: Side, others: Side, first: Ints, last: Ints, unserved: Ints, holder: Ints, seen: Bools, backwards: bool
) -> int:
    """One round of depth-first searches that share no subject (Pothen and Fan). Returns how many found a partner."""
    path, taken, tried = np.empty(len(first), np.intp), np.empty(len(first), np.intp), np.empty(len(first), np.intp)
    n_served = 0
    for root in unserved:
        depth, path[0], tried[0] = 0, root, 0
        while depth >= 0:
            seeker, found = path[depth], -1
            width = last[seeker] - first[seeker] + 1
            # The window is passed twice: for a free partner, and then for one whose holder might move.
            for step in range(tried[depth], 2 * width):
                if step < width:
                    other = first[seeker] + step
                    if holder[other] >= 0:
                        continue
                else:
                    other = last[seeker] - (step - width) if backwards else first[seeker] + (step - width)
                    if seen[other]:
                        continue
                is_allowed = True
                for limit in range(1, len(seekers.low)):
                    is_allowed &= seekers.low[limit, seeker] <= others.high[limit, other]
                    is_allowed &= others.low[limit, other] <= seekers.high[limit, seeker]
                if is_allowed:
                    found, tried[depth] = other, step + 1
                    break
            if found < 0:
                depth -= 1
                continue
            seen[found], taken[depth] = True, found
            if holder[found] < 0:
                for link in range(depth + 1):
                    holder[taken[link]] = path[link]
                n_served += 1
                break
            depth += 1
            path[depth], tried[depth] = holder[found], 0
    return n_served


@compiled
def bid(
    waiting: Ints,
    bidders: Traders,
    goods: Traders,
    tiles: Tiles,
    cheapest: Floats,
    shape_of_cost: tuple[int, float, float],
    step: float,
    most_outlay: float,
    most_bids: int,
) -> int:
    """Each of the `waiting` takes its best buy, and raises the price until the next best is better by `step`.

    Whoever held it bids next. Nobody spends more than `most_outlay`. Prices only rise here, so a bidder's `floor` and a
    tile's `cheapest` price remain lower bounds. Returns how many still wait after `most_bids`.
    """
    power, caliper, penalty = shape_of_cost
    points, low, high, price = goods.points, goods.low, goods.high, goods.price
    known, known_cost, floor = bidders.known, bidders.known_cost, bidders.floor
    n_axes, n_limits = points.shape[1] - 1, low.shape[1]  # the score follows the axes
    costs, outlays = np.empty(TILE), np.empty(REMEMBERED)
    n_waiting = len(waiting)
    for _ in range(most_bids):
        if n_waiting == 0:
            break
        bidder = waiting[n_waiting - 1]
        best, second, worst, choice = np.inf, np.inf, -np.inf, 0
        for place in range(REMEMBERED):
            outlay = known_cost[bidder, place] + price[known[bidder, place]]
            worst = max(worst, outlay)
            if outlay < best:
                best, second, choice = outlay, best, place
            elif outlay < second:
                second = outlay

        if best > floor[bidder]:  # something that it does not remember may be better
            home, seat = bidder // TILE, bidder % TILE
            own = bidders.points[home, :, seat]
            own_low, own_high = bidders.low[home, :, seat], bidders.high[home, :, seat]
            bar = min(np.nextafter(worst, np.inf), most_outlay)
            for place in range(REMEMBERED):
                outlays[place], known_cost[bidder, place] = np.inf, np.inf
            for tile in range(bidders.first_tile[bidder], bidders.last_tile[bidder] + 1):
                gap = max(tiles.least_axis[tile] - own[0], own[0] - tiles.most_axis[tile], 0.0)
                least = gap * gap if power == 2 else gap
                if penalty > 0:
                    gap = max(tiles.least_score[tile] - own[n_axes], own[n_axes] - tiles.most_score[tile])
                    least += penalty * max(gap - caliper, 0.0)
                if least + cheapest[tile] >= bar:
                    continue
                is_near = True
                for limit in range(n_limits):
                    is_near &= own_low[limit] <= tiles.high[tile, limit] and tiles.low[tile, limit] <= own_high[limit]
                if not is_near:
                    continue
                for lane in range(TILE):
                    costs[lane] = 0.0
                for axis in range(n_axes):
                    at = own[axis]
                    for lane in range(TILE):
                        gap = abs(points[tile, axis, lane] - at)
                        costs[lane] += gap * gap if power == 2 else gap
                if penalty > 0:
                    at = own[n_axes]
                    for lane in range(TILE):
                        costs[lane] += penalty * max(abs(points[tile, n_axes, lane] - at) - caliper, 0.0)
                for limit in range(n_limits):
                    start, end = own_low[limit], own_high[limit]
                    for lane in range(TILE):
                        is_allowed = (start <= high[tile, limit, lane]) & (low[tile, limit, lane] <= end)
                        costs[lane] = costs[lane] if is_allowed else np.inf
                for lane in range(TILE):
                    outlay = costs[lane] + price[tile * TILE + lane]
                    if outlay < bar:
                        place = REMEMBERED - 1
                        while place > 0 and outlays[place - 1] > outlay:
                            outlays[place] = outlays[place - 1]
                            known[bidder, place] = known[bidder, place - 1]
                            known_cost[bidder, place] = known_cost[bidder, place - 1]
                            place -= 1
                        outlays[place], known[bidder, place] = outlay, tile * TILE + lane
                        known_cost[bidder, place] = costs[lane]
                        bar = min(bar, outlays[REMEMBERED - 1])
            best, second, choice, floor[bidder] = outlays[0], outlays[1], 0, bar

        if best >= most_outlay - step:
            bidders.price[bidder] = -most_outlay
            n_waiting -= 1
            continue
        good, cost = known[bidder, choice], known_cost[bidder, choice]
        outlay = min(second, floor[bidder], best + 1000 * step)  # there may be no second
        outlay = min(outlay + max(step, PRECISION * (abs(outlay) + cost)), most_outlay)
        price[good], bidders.price[bidder] = outlay - cost, -outlay
        tile = good // TILE
        least = np.inf
        for lane in range(TILE):
            least = min(least, price[tile * TILE + lane])
        cheapest[tile] = least
        outbid = goods.partner[good]
        goods.partner[good], bidders.partner[bidder] = bidder, good
        if outbid < 0:
            n_waiting -= 1
        else:
            bidders.partner[outbid], waiting[n_waiting - 1] = -1, outbid
    return n_waiting
