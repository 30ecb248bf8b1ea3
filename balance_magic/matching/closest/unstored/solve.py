"""The steps of `assignment` for one stratum, without its stored pairs."""

from __future__ import annotations

import numpy as np

from ...._limits import MAX_STORED_PAIRS
from ...._types import Ints
from ..allowed import AllowedPairs
from ..complete_sets import whom_to_keep
from ..pool import Distances, Pool, Score, Shortfall, Solution
from ..solver import improved
from .auction import auction
from .most import complete_sets, contested
from .shortlist import shortlist
from .sides import Costs, Side, sides_of


def shortfall_unstored(pool: Pool) -> Shortfall:
    treated, controls = sides_of(pool)
    able = treated.n_partners(controls) >= pool.ratio
    places = treated.take(able).repeated(pool.ratio)
    rivals, scarce = contested(places, controls)
    return Shortfall(treated.rows[~able], np.unique(places.rows[rivals]), int(scarce.sum()))


def solve_unstored(distances: Distances, score: Score, pool: Pool, pairs: AllowedPairs) -> Solution:
    """Controls who are scarce choose among the places that compete for them. All other places choose their controls."""
    treated, controls = sides_of(pool)
    costs, is_best = Costs.of(distances, score, treated, controls), True
    treated = treated.take(treated.n_partners(controls) >= pool.ratio)
    places = treated.repeated(pool.ratio)
    rivals, scarce = contested(places, controls)
    if pool.ratio > 1 and rivals.any():
        if pool.ratio * pairs.estimated_count() <= MAX_STORED_PAIRS:
            kept, is_best = whom_to_keep(pairs.graph(distances.costs), pool.ratio, pairs.treated)
            places = places.take(np.isin(places.rows, pairs.treated[kept]))
        else:
            competing = treated.take(rivals[:: pool.ratio])
            lucky = competing.rows[complete_sets(competing, controls.take(scarce), pool.ratio)]
            places, is_best = places.take(~rivals | np.isin(places.rows, lucky)), False
        rivals, scarce = np.zeros(places.size, bool), np.zeros(controls.size, bool)
    partner, is_settled = np.full(places.size, -1), True
    if scarce.any():
        chosen, is_settled = _assign(controls.take(scarce), places.take(rivals), costs)
        partner[np.flatnonzero(rivals)[chosen]] = controls.rows[scarce]
    if not rivals.all():
        chosen, also_settled = _assign(places.take(~rivals), controls.take(~scarce), costs)
        partner[~rivals] = controls.rows[~scarce][chosen]
        is_settled &= also_settled
    return Solution(pool.sets(places.rows[partner >= 0][:: pool.ratio], partner[partner >= 0]), is_best, is_settled)


def _assign(seekers: Side, others: Side, costs: Costs) -> tuple[Ints, bool]:
    sale = auction(seekers, others, costs)
    if (cost := shortlist(seekers, others, costs, sale)) is None:
        return sale.partner, False
    return improved(cost, sale.partner, seekers.rows, others.rows, costs.slack)
