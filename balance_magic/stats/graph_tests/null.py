"""The permutation null of a graph's within-group link counts: exact moments and the normal tail."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, owens_t

from ..._types import Floats
from ...geometry.graphs.graph import Graph
from ..results import as_pvalue


@dataclass(frozen=True, eq=False)
class Moments:
    """Moments of (R1, R2), the link weight within the treated and within the controls.

    Each count is its mean plus two uncorrelated parts:

        R1 - E R1 = C + (n1 - 1) / (N - 2) L        R2 - E R2 = C - (n2 - 1) / (N - 2) L

    L is the centred degree sum of the treated, and C is the clustering that degrees do not explain. Variances
    are then sums of positive terms, where the textbook form subtracts numbers of size N squared.
    """

    mean: Floats
    loadings: Floats
    clustering_variance: float
    degree_variance: float

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.clustering_variance + self.loadings**2 * self.degree_variance)

    @property
    def correlation(self) -> float:
        covariance = self.clustering_variance + self.loadings.prod() * self.degree_variance
        return float(np.clip(covariance / self.sd.prod(), -1, 1))


def null_moments(graph: Graph, n1: int, n2: int) -> Moments:
    n = n1 + n2
    total, squares = graph.total, graph.total_of_squares
    degree_squares = float(graph.counts @ (graph.degrees - 2 * total / n) ** 2)
    residual_squares = squares - 2 * total**2 / (n * (n - 1)) - degree_squares / (n - 2)
    if degree_squares < 1e-24 * total**2 / n:
        degree_squares = 0.0
    if residual_squares < 1e-11 * squares:
        residual_squares = 0.0
    pairs1, pairs2 = n1 * (n1 - 1), n2 * (n2 - 1)
    return Moments(
        mean=total * np.array([pairs1 / (n * (n - 1)), pairs2 / (n * (n - 1))]),
        loadings=np.array([n1 - 1, 1 - n2]) / (n - 2),
        clustering_variance=residual_squares * (pairs1 * pairs2 / math.perm(n, 4)),
        degree_variance=degree_squares * n1 * n2 / (n * (n - 1)),
    )


def excess_links(links: Floats, graph: Graph, n1: int, n2: int) -> Floats:
    """Rows of (R1 - E R1, R2 - E R2), from the smaller group's `Graph.within_and_touching`.

    The larger group has the links that do not touch the smaller. Its own count is never formed: among a billion
    subjects, the rounding in that could exceed its SD.
    """
    size, n = min(n1, n2), n1 + n2
    expected_within = graph.total * (size * (size - 1) / (n * (n - 1)))
    expected_touching = graph.total * (2 * size / n) - expected_within
    smaller, larger = links[:, 0] - expected_within, expected_touching - links[:, 1]
    return np.column_stack([smaller, larger] if n1 <= n2 else [larger, smaller])


def max_normal_tail(z: float, correlation: float) -> float:
    """P(max(Z1, Z2) >= z) for standard normals. Both terms are positive, so far tails keep their digits."""
    slope = math.sqrt((1 - correlation) / (1 + correlation)) if correlation > -1 else math.inf
    return as_pvalue(float(ndtr(-z) + 2 * owens_t(z, slope)))


def max_normal_density(z: Floats, correlation: float) -> Floats:
    slope = math.sqrt((1 - correlation) / max(1 + correlation, 1e-12))
    density: Floats = 2 * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) * ndtr(slope * z)
    return density


def max_normal_quantile(alpha: float, correlation: float) -> float:
    """The z whose `max_normal_tail` is `alpha`."""
    from scipy.optimize import brentq

    return float(brentq(lambda z: max_normal_tail(z, correlation) - alpha, -40, 40))
