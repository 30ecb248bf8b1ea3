"""Rosenbaum's crossmatch test: pair all subjects by distance, and count the pairs that span both groups."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln, logsumexp

from ..._errors import BalanceError
from ..._limits import MAX_CROSSMATCH
from ..._types import Ints
from ...geometry.pairing import OPTIMAL_UP_TO, pair_nodes, pairing_seconds
from ...geometry.space import Space
from ..declaration import Size, Test
from ..results import Result, as_pvalue


def _check_size(size: Size) -> None:
    if size.n > MAX_CROSSMATCH:
        raise BalanceError(
            f"The crossmatch test's limit is {MAX_CROSSMATCH:,} subjects; got {size.n:,}. "
            "Use CrossNN and CrossMST, which have no such limit."
        )


def crossmatch(space: Space, treated_counts: Ints, seed: int) -> Result:
    counts = space.counts
    seats, optimal = pair_seats(space)
    labels = _seat_labels(counts, treated_counts, seed)[seats]
    n_pairs, n1 = len(labels), int(labels.sum())
    n2 = 2 * n_pairs - n1
    crossed = int(np.sum(labels[:, 0] != labels[:, 1]))
    notes = []
    if counts.sum() % 2:
        notes.append("The crossmatch test left out one subject, since their number is odd.")
    if not optimal:
        notes.append(
            f"With more than {OPTIMAL_UP_TO} distinct subjects the crossmatch pairs were chosen from a sparse "
            "graph of candidates, so they may not be optimal. The p-value is exact for these pairs."
        )
    return Result(
        "crossmatch",
        float(crossed),
        crossmatch_pvalue(crossed, n1, n2),
        "exact",
        n1,
        n2,
        observed=((n1 - crossed) / 2, (n2 - crossed) / 2),
        expected=(math.comb(n1, 2) / (n1 + n2 - 1), math.comb(n2, 2) / (n1 + n2 - 1)),
        notes=tuple(notes),
    )


def pair_seats(space: Space) -> tuple[Ints, bool]:
    """Pairs of seats, and whether they are optimal. Each node has one seat per copy; no label is seen.

    By the triangle inequality some optimal pairing puts copies together, which leaves at most one per node.
    """
    ends = np.cumsum(space.counts)
    odd = np.flatnonzero(space.counts % 2)
    among_copies = np.delete(np.arange(ends[-1]), ends[odd] - 1).reshape(-1, 2)
    assert space.power is not None
    pairs, optimal = pair_nodes(space.values[odd], space.power)
    return np.vstack([among_copies, ends[odd[pairs]] - 1]), optimal


def _seat_labels(counts: Ints, treated_counts: Ints, seed: int) -> Ints:
    """Seat each node's copies in random order.

    The counts enter the seed: one fixed shuffle would seat a large node much the same way in every study, and
    bias them all alike. Taking the groups in a fixed order keeps the result when their names are swapped.
    """
    flipped = (counts - treated_counts).tolist() < treated_counts.tolist()
    first = counts - treated_counts if flipped else treated_counts
    rng = np.random.default_rng([seed, 3, *counts.tolist(), *first.tolist()])
    node = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(node)) - (np.cumsum(counts) - counts)[node]
    labels: Ints = ((place < first[node]) ^ flipped).astype(int)
    return labels[np.lexsort((rng.random(len(node)), node))]


def crossmatch_pvalue(crossed: int, n1: int, n2: int) -> float:
    """P(at most `crossed` mixed pairs). With m mixed, t treated and c control pairs, ways go as 2^m / (m! t! c!)."""
    mixed = np.arange(n1 % 2, min(n1, n2) + 1, 2)
    treated_pairs, control_pairs = (n1 - mixed) / 2, (n2 - mixed) / 2
    log_ways = mixed * math.log(2) - gammaln(mixed + 1) - gammaln(treated_pairs + 1) - gammaln(control_pairs + 1)
    return as_pvalue(math.exp(logsumexp(log_ways[mixed <= crossed]) - logsumexp(log_ways)))


def _describe(result: Result) -> str:
    assert result.expected is not None
    expected = (result.n_treated + result.n_control) / 2 - sum(result.expected)
    return f"{result.statistic:,.0f} / {expected:,.1f} expected"


CROSSMATCH = Test(
    "crossmatch",
    "Crossmatch",
    "mixed pairs",
    run=lambda given: crossmatch(given.space, given.space.treated_counts(given.treated), given.seed),
    needs=("space", "seed"),
    check=_check_size,
    seconds=lambda size: pairing_seconds(size.n),
    describe=_describe,
)
