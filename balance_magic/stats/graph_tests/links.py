"""Whether a graph links like with like, by tests that hold far into the tail, and under weights."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ..._runtime.progress import expect, tick
from ..._types import Bools, Floats, Ints
from ...geometry.graphs.graph import Graph
from ..counts import times_counts
from ..relabel import Plan, Relabeller
from ..results import as_pvalue
from ..terms.resampling import sequential_pvalue
from .null import excess_links, max_normal_tail
from .tally import tally

EXPECTED_SHARES = (0.25, 0.25, 0.5)

_TRIANGLE_WORK = 3_000_000
_NO_SKEW = 1e-6


@dataclass(frozen=True)
class Clustering:
    """`excess` is the links within a group over those expected, less 1. The group is 0, 1, or None for both."""

    pvalue: float
    excess: float
    group: int | None


def dense_test(graph: Graph, treated_counts: Ints, plan: Plan) -> Clustering:
    """CrossNN's statistic. A dense graph has triangles, which skew it, so the normal tail is corrected for them."""
    (counted,) = tally([graph], treated_counts, Plan("asymptotic"))
    z, moments, n = counted.z, counted.moments, sum(counted.sizes)
    if plan.inference == "asymptotic":
        share = min(counted.sizes) / n
        # A small group's few links are skewed like a Poisson count, too.
        unequal = (1 - 2 * share) ** 2 / (share * (1 - share)) * 1.5 / math.sqrt(graph.total_of_squares)
        counts = graph.counts.astype(float)
        skew = _skewness(_quadratic_form(graph, counts, counts)) + unequal
        pvalue = max_normal_tail(_unskewed(float(z.max()), skew), moments.correlation)
    else:
        relabeller = Relabeller(plan, graph.counts, min(counted.sizes))
        expect(relabeller.seconds(graph.across.nnz))

        def as_extreme() -> Iterator[Bools]:
            for start in relabeller.starts:
                tick("Relabelling the dense graph", start / plan.size)
                links = graph.within_and_touching(relabeller.random_batch(start))
                yield (excess_links(links, graph, *counted.sizes) / moments.sd).max(axis=1) >= z.max() - counted.slack

        pvalue = sequential_pvalue(as_extreme())
    group = int(z.argmax())
    return Clustering(pvalue, float(counted.observed[group] / moments.mean[group] - 1), group)


@dataclass(frozen=True)
class WeightedLinks:
    """The sum over links of the product of their ends' signed weights, against its law under random signs.

    `z` is the sum over its `sd`. A link weighs the size of that product, and `shares` are those of all links' weight
    that lie among the treated, among controls, and across: in balanced groups, about `EXPECTED_SHARES`.
    """

    z: float
    sd: float
    skew: float
    excess: float
    shares: tuple[float, float, float]

    @property
    def pvalue(self) -> float:
        return as_pvalue(float(ndtr(-_unskewed(self.z, self.skew)))) if self.sd else 1.0

    def critical(self, alpha: float) -> float:
        """The Z whose p-value is `alpha`: `_unskewed`, solved for it."""
        normal, skew = float(-ndtri(alpha)), self.skew
        if skew <= _NO_SKEW:
            return normal
        cube_root = 1 + (normal - skew / 6) * skew / 6
        return (cube_root**3 - 1) * 2 / skew

    def density(self, z: Floats) -> Floats:
        """That of the tail formula, as the slope of its distribution function over a short step."""
        below, above = (ndtr([_unskewed(value + step, self.skew) for value in z]) for step in (-0.05, 0.05))
        return np.asarray((above - below) / 0.1)


def weighted_links(graph: Graph, node_of: Ints, signed: Floats, counts: Ints | None = None) -> WeightedLinks:
    signed = signed / np.abs(signed).max()

    def by_node(values: Floats) -> Floats:
        return np.bincount(node_of, times_counts(values, counts)).astype(float)

    def over_links(values: Floats) -> float:
        sums = by_node(values)
        return float(sums @ (graph.across @ sums) + graph.inside @ (sums**2 - by_node(values**2)) / 2)

    form = _quadratic_form(graph, by_node(signed**2), by_node(signed**4))
    total, sd = over_links(signed), math.sqrt(float(form.data @ form.data) / 2)
    whole = over_links(np.abs(signed)) or 1
    excess, treated = total / whole, over_links(np.maximum(signed, 0)) / whole
    across = (1 - excess) / 2
    shares = (treated, max(0.0, 1 - across - treated), across)
    return WeightedLinks(total / sd if sd else 0.0, sd, _skewness(form), excess, shares)


def weighted_test(graph: Graph, node_of: Ints, signed: Floats, counts: Ints | None = None) -> Clustering:
    links = weighted_links(graph, node_of, signed, counts)
    return Clustering(links.pvalue, links.excess, None)


def local_excess(graph: Graph, node_of: Ints, signed: Floats, counts: Ints | None = None) -> Floats:
    """For each subject, a Z-score of how far the treated outweigh the controls among those linked to them."""
    links = graph.across + graph.across.T

    def linked(weights: sparse.csr_array, inside: Floats, values: Floats) -> Floats:
        sums = np.bincount(node_of, times_counts(values, counts), len(inside))
        total: Floats = (weights @ sums + inside * sums)[node_of] - inside[node_of] * values
        return total

    variance = linked(links.power(2), graph.inside**2, null_spread(signed, counts))
    return standardized(linked(links, graph.inside, signed), variance)


def null_spread(signed: Floats, counts: Ints | None = None) -> Floats:
    """Each subject's part in a local variance. A few controls alone are no finding where the treated are rare."""
    spread: Floats = np.maximum(signed**2, np.abs(signed) * (times_counts(signed, counts) @ signed) / 2)
    return spread


def standardized(sums: Floats, variances: Floats) -> Floats:
    return sums / np.sqrt(np.where(variances > 0, variances, np.inf))


def _quadratic_form(graph: Graph, squares: Floats, fourths: Floats) -> sparse.csr_array:
    """The matrix M for which the sum over links is about (e'Me - trace M) / 2, in a standard normal e per node."""
    roots, half = np.sqrt(squares), graph.across.astype(float)
    half.data *= np.repeat(roots, np.diff(half.indptr))
    half.data *= roots.take(half.indices)
    inside = graph.inside * np.sqrt(np.maximum(squares**2 - fourths, 0))
    if len(copied := np.flatnonzero(inside)):
        half = sparse.csr_array(half + sparse.csr_array((inside[copied] / 2, (copied, copied)), shape=half.shape))
    return sparse.csr_array(half + half.T)


def _skewness(form: sparse.csr_array) -> float:
    """trace(M³) over the variance to the 3/2. On a large graph, evenly spaced rows stand for all."""
    n = form.shape[0]
    step = max(1, int(form.nnz**2 / n / _TRIANGLE_WORK))
    rows = form[np.arange(0, n, step)]
    whole, part = float(form.data @ form.data), float(rows.data @ rows.data)
    if not part:
        return 0.0
    trace = float((rows @ form).multiply(rows).sum()) / part * whole
    return float(trace / (whole / 2) ** 1.5)


def _unskewed(z: float, skew: float) -> float:
    """The normal score of a gamma variable with this skewness, by Wilson and Hilferty."""
    if skew <= _NO_SKEW:
        return z
    cube_root = float(np.cbrt(1 + skew * z / 2))
    return 6 / skew * (cube_root - 1) + skew / 6
