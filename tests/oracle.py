"""The definitions written out naively, on subjects, sharing no code with the package."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata


def knn_weights(distances, k):
    n = len(distances)
    a = np.zeros((n, n))
    for i in range(n):
        others = np.delete(np.arange(n), i)
        d = distances[i, others]
        radius = np.sort(d)[k - 1]
        tied = np.isclose(d, radius, rtol=1e-9, atol=0)
        closer = (d < radius) & ~tied
        a[i, others] = closer + tied * (k - closer.sum()) / tied.sum()
    return a + a.T


def mst_weights(distances, k, kind):
    """Kruskal on distinct rows; `kind` numbers each subject's row, and its order breaks ties."""
    members = [np.flatnonzero(kind == u) for u in range(kind.max() + 1)]
    edges = sorted(
        (round(distances[members[u][0], members[v][0]], 9), u, v) for u, v in combinations(range(len(members)), 2)
    )
    w = np.zeros(distances.shape)
    for group in members:
        w[np.ix_(group, group)] = 2 / len(group)
    for _ in range(k):
        component, unused = list(range(len(members))), []
        for edge in edges:
            _, u, v = edge
            if component[u] == component[v]:
                unused.append(edge)
                continue
            component = [component[u] if c == component[v] else c for c in component]
            w[np.ix_(members[u], members[v])] = w[np.ix_(members[v], members[u])] = 1 / (
                len(members[u]) * len(members[v])
            )
        edges = unused
    np.fill_diagonal(w, 0)
    return w


def within(w, treated):
    treated = np.asarray(treated, bool)
    return np.array([w[np.ix_(group, group)].sum() / 2 for group in (treated, ~treated)])


def all_counts(w, n1):
    n = len(w)
    return np.array([within(w, np.isin(np.arange(n), chosen)) for chosen in combinations(range(n), n1)])


def distances(x, metric):
    if metric == "rank_mahalanobis":
        ranks = rankdata(x, axis=0)
        cov = np.cov(ranks.T)
        scale = np.sqrt(np.var(np.arange(len(x)), ddof=1) / np.diag(cov))
        return _quadratic(ranks, np.linalg.pinv(cov * np.outer(scale, scale), rcond=1e-10))
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    if metric == "mahalanobis":
        return _quadratic(z, np.linalg.pinv(np.cov(z.T), rcond=1e-10))
    if metric == "gower":
        return cdist(x / np.ptp(x, axis=0), x / np.ptp(x, axis=0), "cityblock")
    return {"standardized": cdist(z, z), "euclidean": cdist(x, x), "manhattan": cdist(x, x, "cityblock")}[metric]


def _quadratic(x, inverse):
    gaps = x[:, None] - x[None]
    return np.sqrt(np.einsum("ijk,kl,ijl->ij", gaps, inverse, gaps))
