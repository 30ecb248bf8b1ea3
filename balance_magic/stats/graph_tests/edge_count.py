"""Friedman and Rafsky's edge-count test, and Chen and Friedman's generalization, on the k-MST."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr

from ..._errors import BalanceError
from ..._types import Floats
from ..declaration import Test
from ..results import Result, as_pvalue
from .cross import CROSSMST
from .tally import Tally

_REJECTS_GOOD_MATCHES = (
    "The generalized edge-count test also rejects good matches, whose groups are closer than randomisation "
    "would give. Do not read a small p-value from it as imbalance."
)


def edge_count(counted: Tally) -> Result:
    """The Z-score of the links between the groups; too few are evidence of a difference."""
    moments = counted.moments
    sd = np.sqrt(4 * moments.clustering_variance + moments.loadings.sum() ** 2 * moments.degree_variance)
    if sd == 0:
        raise BalanceError("Every labelling has the same number of links between the groups. Use another k.")

    def score(excess: Floats) -> Floats:
        total: Floats = excess.sum(axis=-1) / sd
        return total

    observed = float(score(counted.excess))
    if counted.relabelled is None:
        pvalue = as_pvalue(float(ndtr(-observed)))
    else:
        pvalue = counted.plan.pvalue(int(np.sum(score(counted.relabelled) >= observed - counted.slack)))
    return counted.result("edge_count", -observed, pvalue, counted.z)


def generalized_edge_count(counted: Tally) -> Result:
    """The squared Mahalanobis distance of both within-group counts from their means."""
    moments = counted.moments
    first, second = moments.loadings
    # Solve the counts for their two uncorrelated parts; the loadings differ by exactly one.
    parts = [([-second, first], moments.clustering_variance), ([1, -1], moments.degree_variance)]
    axes = np.array([np.array(axis) / np.sqrt(variance) for axis, variance in parts if variance > 0])

    def distance(excess: Floats) -> Floats:
        length: Floats = np.linalg.norm(excess @ axes.T, axis=-1)
        return length

    observed = float(distance(counted.excess))
    if counted.relabelled is None:
        pvalue = as_pvalue(float(chdtrc(len(axes), observed**2)))
    else:
        pvalue = counted.plan.pvalue(int(np.sum(distance(counted.relabelled) >= observed - counted.slack)))
    result = counted.result("generalized_edge_count", observed**2, pvalue, counted.z, df=len(axes))
    return replace(result, notes=(_REJECTS_GOOD_MATCHES,))


def _declare(function: Callable[[Tally], Result], title: str, symbol: str) -> Test:
    return Test(
        function.__name__,
        title,
        symbol,
        run=lambda given: function(given.tallies[CROSSMST.name]),
        needs=("tally",),
        graph=CROSSMST.graph,
        check=CROSSMST.check,
    )


EDGE_COUNT = _declare(edge_count, "Edge count", "Z")
GENERALIZED_EDGE_COUNT = _declare(generalized_edge_count, "Generalized edge count", "S")
