"""Whether a graph links like with like, by tests that hold far into the tail, and under weights."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..._runtime.progress import expect, tick
from ..._types import Bools, Floats, Ints
from ...geometry.graphs.graph import Graph
from ..counts import times_counts
from ..relabel import Plan, Relabeller
from ..results import as_pvalue
from ..terms.resampling import sequential_pvalue
from .null import excess_links, max_normal_tail
from .tally import tally

_TRIANGLE_WORK = 3_000_000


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
        relabeller = Relabeller(Plan("permutation", plan.size, plan.seed), graph.counts, min(counted.sizes))
        expect(relabeller.seconds(graph.across.nnz))

        def as_extreme() -> Iterator[Bools]:
            for start in relabeller.starts:
                tick("Relabelling the dense graph", start / plan.size)
                links = graph.within_and_touching(relabeller.random_batch(start))
                yield (excess_links(links, graph, *counted.sizes) / moments.sd).max(axis=1) >= z.max() - counted.slack

        pvalue = sequential_pvalue(as_extreme())
    group = int(z.argmax())
    return Clustering(pvalue, float(counted.observed[group] / moments.mean[group] - 1), group)


def weighted_test(graph: Graph, node_of: Ints, signed: Floats, counts: Ints | None = None) -> Clustering:
    """The sum over links of the product of their ends' signed weights, against its law under random signs."""
    signed = signed / np.abs(signed).max()
    sums, sizes, squares, fourths = (
        np.bincount(node_of, times_counts(values, counts)).astype(float)
        for values in (signed, np.abs(signed), signed**2, signed**4)
    )

    def over_links(values: Floats) -> float:
        return float(values @ (graph.across @ values) + graph.inside @ (values**2 - squares) / 2)

    form = _quadratic_form(graph, squares, fourths)
    total, sd = over_links(sums), math.sqrt(float(form.data @ form.data) / 2)
    pvalue = as_pvalue(float(ndtr(-_unskewed(total / sd, _skewness(form))))) if sd else 1.0
    return Clustering(pvalue, total / (over_links(sizes) or 1), None)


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
    if skew <= 1e-6:
        return z
    cube_root = float(np.cbrt(1 + skew * z / 2))
    return 6 / skew * (cube_root - 1) + skew / 6
