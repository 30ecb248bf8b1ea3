"""The steps of `assignment` for one stratum, without its stored pairs."""

from __future__ import annotations

import numpy as np

from ...._types import Ints
from ..pool import Distances, Pool, Score, Shortfall, Solution
from ..solver import improved
from .auction import auction
from .most import contested
from .shortlist import shortlist
from .sides import Costs, Side, sides_of


def shortfall_unstored(pool: Pool) -> Shortfall:
    treated, controls = sides_of(pool)
    able = treated.n_partners(controls) >= pool.ratio
    places = treated.take(able).repeated(pool.ratio)
    rivals, scarce = contested(places, controls)
    return Shortfall(treated.rows[~able], np.unique(places.rows[rivals]), controls.rows[scarce])


def solve_unstored(distances: Distances, score: Score, pool: Pool, shortfall: Shortfall) -> Solution:
    """Controls who are scarce choose among the places that compete for them. All other places choose their controls."""
    treated, controls = sides_of(pool)
    costs = Costs.of(distances, score, treated, controls)
    places = treated.take(~np.isin(treated.rows, shortfall.lonely)).repeated(pool.ratio)
    rivals, scarce = np.isin(places.rows, shortfall.competing), np.isin(controls.rows, shortfall.scarce)
    partner, is_settled = np.full(places.size, -1), True
    if scarce.any():
        chosen, is_settled = _assign(controls.take(scarce), places.take(rivals), costs)
        partner[np.flatnonzero(rivals)[chosen]] = controls.rows[scarce]
    if not rivals.all():
        chosen, also_settled = _assign(places.take(~rivals), controls.take(~scarce), costs)
        partner[~rivals] = controls.rows[~scarce][chosen]
        is_settled &= also_settled
    return Solution(pool.sets(places.rows[partner >= 0][:: pool.ratio], partner[partner >= 0]), is_settled)


def _assign(seekers: Side, others: Side, costs: Costs) -> tuple[Ints, bool]:
    sale = auction(seekers, others, costs)
    if (cost := shortlist(seekers, others, costs, sale)) is None:
        return sale.partner, False
    return improved(cost, sale.partner, seekers.rows, others.rows, costs.slack)
