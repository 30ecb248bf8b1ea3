"""A graph's links within each group: seen, expected, and under relabelling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._errors import BalanceError
from ..._runtime.concurrency import map_chunks
from ..._runtime.progress import LONG_WAIT, announce, duration, expect, tick
from ..._types import Floats, Ints
from ...geometry.graphs.graph import Graph
from ..relabel import Plan, Relabeller
from ..results import Result
from .bitwise import BitLinks, packed, subject_links
from .null import Moments, excess_links, null_moments

_Value = TypeVar("_Value")

_MOST_BIT_LINKS = 20_000_000  # spelling them out takes memory
_MOST_SLACK = 1e-4  # in Z; rounding stays well below it up to the largest number of subjects


@dataclass(frozen=True, eq=False)
class Tally:
    """One graph's within-group counts, and their `excess` over those expected.

    `relabelled` is the excess under each relabelling of the plan.
    """

    k: int
    sizes: tuple[int, int]
    observed: Floats
    excess: Floats
    moments: Moments
    plan: Plan
    relabelled: Floats | None

    @property
    def z(self) -> Floats:
        return self.excess / self.moments.sd

    @property
    def relabelled_z(self) -> Floats:
        assert self.relabelled is not None
        return self.relabelled / self.moments.sd

    @property
    def slack(self) -> float:
        """Statistics closer than this differ by rounding only, and count as equal."""
        return float(np.clip(1e-11 * self.moments.mean.sum() / self.moments.sd.min(), 1e-9, _MOST_SLACK))

    def result(self, test: str, statistic: float, pvalue: float, z: Floats, df: int | None = None) -> Result:
        return Result(
            test=test,
            statistic=float(statistic),
            pvalue=pvalue,
            inference=self.plan.inference,
            n_treated=self.sizes[0],
            n_control=self.sizes[1],
            observed=_pair(self.observed),
            expected=_pair(self.moments.mean),
            z=_pair(z),
            correlation=self.moments.correlation,
            k=self.k,
            df=df,
            n_resamples=self.plan.size or None,
            mc_error=self.plan.mc_error(pvalue),
        )


def check_group_sizes(n1: int, n2: int) -> None:
    if min(n1, n2) < 2:
        raise BalanceError(
            f"Too few subjects: {n1:,} treated and {n2:,} controls. Each group needs at least 2; "
            "check the treatment labels, or pass more rows."
        )


def tally(graphs: Sequence[Graph], treated_counts: Ints, plan: Plan) -> list[Tally]:
    """Count links on graphs over the same nodes. All graphs see the same relabellings."""
    counts = graphs[0].counts
    n1 = int(treated_counts.sum())
    n2 = int(counts.sum()) - n1
    moments = [null_moments(graph, n1, n2) for graph in graphs]
    for graph, moment in zip(graphs, moments, strict=True):
        if not moment.sd.all():
            raise BalanceError(
                f"With k={graph.k} the graph links all subjects alike, so no labelling differs from another: "
                "k is too large, or all distances are equal. Use a smaller k, or another metric."
            )
    relabelled = None
    if plan.inference != "asymptotic":
        relabelled = np.concatenate(map_relabellings(lambda excess: excess, graphs, n1, n2, plan), axis=1)
    groups = np.column_stack([treated_counts, counts - treated_counts]).astype(float)
    smaller = groups[:, :1] if n1 <= n2 else groups[:, 1:]
    tallies = []
    for i, (graph, moment) in enumerate(zip(graphs, moments, strict=True)):
        (excess,) = excess_links(graph.within_and_touching(smaller), graph, n1, n2)
        own = None if relabelled is None else relabelled[i]
        tallies.append(Tally(graph.k, (n1, n2), graph.within(groups), excess, moment, plan, own))
    return tallies


def map_relabellings(
    reduce: Callable[[Floats], _Value], graphs: Sequence[Graph], n1: int, n2: int, plan: Plan
) -> list[_Value]:
    """`reduce` of each batch of `excess_links`, which are by graph, relabelling and group."""
    relabeller = Relabeller(plan, graphs[0].counts, min(n1, n2))
    links = sum(graph.across.nnz for graph in graphs)
    by_bits = relabeller.is_long and sum(map(subject_links, graphs)) <= min(3 * links, _MOST_BIT_LINKS)
    seconds = relabeller.seconds(links) / (4 if by_bits else 1)
    expect(seconds)
    if seconds / 2 > LONG_WAIT:
        announce(
            f"{plan.size:,} relabellings will take about {duration(seconds / 2)} on two cores. "
            "A smaller n_resamples, or inference='asymptotic', would be quicker."
        )
    spelled = [BitLinks(graph) for graph in graphs] if by_bits else []

    def reduced(links: list[Floats]) -> _Value:
        return reduce(np.stack([excess_links(own, graph, n1, n2) for own, graph in zip(links, graphs, strict=True)]))

    def count(batch: Floats) -> _Value:
        return reduced([graph.within_and_touching(batch) for graph in graphs])

    def count_random(start: int) -> _Value:
        if not by_bits:
            return count(relabeller.random_batch(start))
        labels = relabeller.random_labels(start)
        bits = packed(labels)
        return reduced([each.within_and_touching(bits)[: labels.shape[1]] for each in spelled])

    if plan.inference == "permutation":
        return map_chunks(count_random, relabeller.starts, "Relabelling")
    parts = []
    for start, batch in zip(relabeller.starts, relabeller.all_batches(), strict=True):
        tick("Relabelling", start / plan.size)
        parts.append(count(batch))
    return parts


def _pair(values: Floats) -> tuple[float, float]:
    return float(values[0]), float(values[1])
