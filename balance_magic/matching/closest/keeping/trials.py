"""Closer sets by trial and error. Prices mislead most among few subjects, where a trial is also cheap."""

from __future__ import annotations

import numpy as np

from ...._runtime.progress import tick
from ...._types import Bools
from ..allowed import Graph
from .exchanges import STAGE, Exchanges

_CELLS_IN_ALL = 30_000_000  # in the tables of all trials together
_LEAST_TRIALS, _TRIALS_PER_ROW = 50, 10
_REACHES = 1, 30, 300


def improved_by_trials(kept: Bools, cost: Graph, ratio: int, share_of_work: float) -> Bools:
    """Each trial lets one or two rows in at random. It stands if the best sets are then more, or closer."""
    from scipy.optimize import linear_sum_assignment

    columns = np.unique(cost.indices)
    affordable = int(share_of_work * _CELLS_IN_ALL / (ratio * kept.sum() * len(columns)))
    if affordable < _LEAST_TRIALS:
        return kept
    table = cost[:, columns].toarray()
    table[table == 0] = np.inf

    def total(rows: Bools) -> float:
        places = np.repeat(table[rows], ratio, axis=0)
        return float(places[linear_sum_assignment(places)].sum())

    least, rng, n_trials = total(kept), np.random.RandomState(0), min(affordable, _TRIALS_PER_ROW * len(kept))
    for done in range(n_trials):
        tick(STAGE, done / n_trials)
        exchanges, order = Exchanges(cost, ratio, kept), rng.permutation(len(kept))
        if exchanges.offer(order[~kept[order]][: 1 + done % 2], np.argsort(order), _REACHES[done % 3]):
            found = total(exchanges.kept)
            if exchanges.kept.sum() > kept.sum() or found < least * (1 - 1e-9):
                kept, least = exchanges.kept, found
    return kept
