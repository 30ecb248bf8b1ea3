"""CrossNN and CrossMST under weights: the tail formula of `links`, or its statistic under random signs.

If the weights balance the groups, each subject's signed weight has mean zero given the covariates. Relabelling would
ignore that the weights belong to the labels, so the null keeps every weight's size and draws its sign anew.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._runtime.concurrency import map_chunks
from ..._runtime.progress import expect
from ..._types import Floats, Ints
from ...geometry.graphs.graph import Graph
from ..relabel import Plan
from ..results import as_pvalue
from .links import WeightedLinks, weighted_links

_BATCH_CELLS = 400_000


@dataclass(frozen=True, eq=False)
class WeightedTests:
    """One entry per graph, and a `pvalue` for having looked at them all. `null` has each draw's Z, by graph."""

    links: Sequence[WeightedLinks]
    pvalues: Sequence[float]
    pvalue: float
    plan: Plan
    null: Floats | None = None


def plan_signs(inference: str, n_resamples: int, seed: int) -> Plan:
    """The tail formula allows for skew, so it is the default at any size, as it is in the overall check."""
    return Plan("asymptotic") if inference in ("auto", "asymptotic") else Plan("permutation", n_resamples, seed)


def weighted_tests(
    graphs: Sequence[Graph], node_of: Ints, signed: Floats, counts: Ints | None, plan: Plan
) -> WeightedTests:
    links = [weighted_links(graph, node_of, signed, counts) for graph in graphs]
    if plan.inference == "asymptotic":
        pvalues = [each.pvalue for each in links]
        return WeightedTests(links, pvalues, as_pvalue(len(links) * min(pvalues)), plan)
    null = _under_random_signs(graphs, node_of, signed, counts, links, plan)
    observed = np.array([each.z - slack(each.z) for each in links])
    pvalues = [plan.pvalue(int(count)) for count in np.sum(null >= observed[:, None], axis=1)]
    return WeightedTests(links, pvalues, plan.pvalue(int(np.sum(null.max(axis=0) >= observed.max()))), plan, null)


def slack(z: float) -> float:
    """Covers single precision, so that a draw as extreme as the sample counts."""
    return 1e-6 * (1 + abs(z))


def _under_random_signs(
    graphs: Sequence[Graph],
    node_of: Ints,
    signed: Floats,
    counts: Ints | None,
    links: Sequence[WeightedLinks],
    plan: Plan,
) -> Floats:
    # Subjects of one node and one weight are drawn together, and in sorted order, whatever the frame's rows were.
    cells, cell_of = np.unique(node_of + 1j * np.abs(signed) / np.abs(signed).max(), return_inverse=True)
    n, nodes, sizes = len(cells), cells.real.astype(np.intp), cells.imag
    subjects = np.bincount(cell_of, counts).astype(np.int64)
    shared = np.flatnonzero(subjects > 1)
    by_node = sparse.csr_array((sizes, (nodes, np.arange(n))))
    totals, squares = by_node @ subjects, by_node @ (subjects * sizes)
    width = max(8, _BATCH_CELLS // n)

    def draw(start: int) -> Floats:
        count = min(width, plan.size - start)
        rng = np.random.default_rng([plan.seed, 5, start])
        random_bytes = rng.integers(0, 256, (n, math.ceil(count / 8)), np.uint8)
        n_positive = np.unpackbits(random_bytes, axis=1, count=count).astype(float)
        n_positive[shared] = rng.binomial(subjects[shared, None], 0.5, (len(shared), count))
        sums = 2 * (by_node @ n_positive) - totals[:, None]
        z = np.empty((len(graphs), count), np.float32)
        for row, (graph, each) in enumerate(zip(graphs, links, strict=True)):
            across = np.einsum("ij,ij->j", sums, graph.across @ sums)
            among_copies = (np.einsum("i,ij,ij->j", graph.inside, sums, sums) - graph.inside @ squares) / 2
            z[row] = (across + among_copies) / (each.sd or math.inf)
        return z

    expect(plan.size * (6 * n + 50 * len(shared) + sum(graph.across.nnz + 3 * len(totals) for graph in graphs)) * 1e-9)
    return np.hstack(map_chunks(draw, range(0, plan.size, width), "Drawing random signs"))
