"""What `search="fast"` costs and keeps. Name the parts to run (speed, power, level); all take ten minutes.

The peer is faiss, the quickest of these libraries at listing 16 neighbours of Gaussian points in 50 dimensions, on two
cores, in one run. Recall is the share of 1,000 points (400 in the smaller sample) whose nearest neighbour was listed.
At a million, the time is that to build the index plus ten times that to ask for a tenth of the points, under the best
of a few settings.

    library                                       points   seconds  recall
    faiss-cpu 1.16, 500 lists of 4-bit codes   1,000,000       9.8    0.45
    lorann 1.0, padded to 64 columns           1,000,000      24      0.36
    scann 1.4                                  1,000,000      26      0.38
    faiss-cpu, inverted lists                    100,000       1.9    0.65
    pynndescent 0.8, once compiled               100,000       3.1    0.60
    faiss-cpu, HNSW                              100,000       4.3    0.49
    hnswlib 0.8                                  100,000       6.0    0.53
    usearch 2.26                                 100,000      11      0.56
"""

from __future__ import annotations

import sys
from functools import partial
from unittest.mock import patch

import numpy as np

import balance_magic as bm
from balance_magic.geometry.graphs.builder import GraphBuilder
from balance_magic.geometry.graphs.cost import approximates, grid_precision
from balance_magic.geometry.graphs.fast.near_graphs import NearGraphs
from balance_magic.geometry.metrics import embed
from balance_magic.geometry.space import Space
from balance_magic.stats.graph_tests.cross import cross_test
from balance_magic.stats.graph_tests.tally import tally
from balance_magic.stats.relabel import Plan
from balance_magic.stats.results import Result
from samples import gaussian_frame
from timing import header, machine, medians, row

TESTS = ("crossnn", "crossmst")
WIDTH = 16


def true_nearest(points: np.ndarray, probes: np.ndarray) -> np.ndarray:
    norms = np.einsum("ij,ij->i", points, points)
    found = []
    for few in np.array_split(probes, 100):
        lengths = norms - 2 * points[few] @ points.T
        lengths[np.arange(len(few)), few] = np.inf
        found.append(lengths.argmin(axis=1))
    return np.concatenate(found)


def faiss_neighbours(points: np.ndarray) -> np.ndarray:
    """Inverted lists of 4-bit codes, with the settings that reached our recall soonest."""
    import faiss

    x, cells = points.astype(np.float32), 500
    index = faiss.index_factory(x.shape[1], f"IVF{cells},PQ{x.shape[1] // 2}x4fs")
    index.cp.niter, index.nprobe = 4, 9
    index.train(x[:: len(x) // (40 * cells)])
    index.add(x)
    return np.vstack([index.search(part, WIDTH + 1)[1] for part in np.array_split(x, 50)])


def speed() -> None:
    machine("numba", "faiss-cpu")
    frames = [gaussian_frame(n, 50) for n in (100_000, 1_000_000)]
    check = partial(bm.balance_check, treatment="treated", search="fast", headline="graph")
    space = embed(frames[1].drop(columns="treated").to_numpy(), "rank_mahalanobis")
    probes = np.arange(0, space.n_nodes, 100)
    nearest = true_nearest(space.values, probes)[:, None]
    ours, peers = (
        float((lists[probes] == nearest).any(axis=1).mean())
        for lists in (NearGraphs(space, WIDTH, grid_precision(space), 0)._neighbours, faiss_neighbours(space.values))
    )
    works = [*(partial(check, frame) for frame in frames), partial(faiss_neighbours, space.values)]
    small, large, peer = medians(*works, repeats=7)
    header("work", "seconds", "ratio to the peer", "recall")
    row("peer: faiss, the neighbours alone", peer, 1.0, peers)
    row("both tests and the table, from a frame of 1,000,000 × 50", large, large / peer, ours)
    row("the same on 100,000 × 50", small, small / peer, "")
    print(f"Ten times the rows cost {large / small:.1f} times as much.")


def both_tests(space: Space, search: str, seed: int) -> list[Result]:
    """With the first half of the rows treated."""
    builder, n = GraphBuilder(space, search=search, seed=seed), len(space.node_of)
    graphs = [builder.graph(test, 1) for test in TESTS]
    tallies = tally(graphs, space.treated_counts(np.arange(n) < n // 2), Plan("asymptotic"))
    return [cross_test(test, counted, correction=True) for test, counted in zip(TESTS, tallies, strict=True)]


def power(samples: int = 10, n: int = 40_000, d: int = 30) -> None:
    changes = {
        "all means + 0.1": lambda x: x + 0.1,
        "all SDs × 1.03": lambda x: x * 1.03,
        "five pairs correlated by 0.3": lambda x: np.c_[0.3 * x[:, 5:10] + 0.91**0.5 * x[:, :5], x[:, 5:]],
    }
    header("the treated have", "test", "mean Z, exact", "mean Z, fast", "ratio")
    for name, change in changes.items():
        z = []
        for seed in range(samples):
            x = np.random.default_rng(seed).normal(size=(n, d))
            x[: n // 2] = change(x[: n // 2])
            space = embed(x, "rank_mahalanobis")
            assert all(approximates(space, test, 1) for test in TESTS)
            z.append([[result.statistic for result in both_tests(space, search, seed)] for search in ("exact", "fast")])
        for test, exact, fast in zip(TESTS, *np.mean(z, axis=0), strict=True):
            row(name, test, exact, fast, fast / exact)


@patch("balance_magic.geometry.graphs.fast.cells.CELL", 32)
@patch("balance_magic.geometry.graphs.builder.approximates", lambda *_: True)
def level(trials: int = 400, n: int = 6_000) -> None:
    """Small cells make these samples as approximate as one of 100,000 rows."""

    def factors(rng: np.random.Generator, count: int) -> np.ndarray:
        return np.eye(3)[rng.choice(3, (n, count), p=[0.6, 0.3, 0.1])].reshape(n, -1)

    designs = {
        "12 factors of three levels": lambda rng: factors(rng, 12),
        "4 rounded numbers, 4 factors and 16 flags": lambda rng: np.c_[
            rng.normal(0, 3, (n, 4)).round(), factors(rng, 4), rng.random((n, 16)) < 0.2
        ],
    }
    header("covariates, sorted by treatment", "trials", "CrossNN rejects at 0.05", "CrossMST")
    for name, make in designs.items():
        rejected = []
        for seed in range(trials):
            space = embed(make(np.random.default_rng(seed)), "rank_mahalanobis")
            rejected.append([result.pvalue <= 0.05 for result in both_tests(space, "fast", seed)])
        row(name, trials, *np.mean(rejected, axis=0))


if __name__ == "__main__":
    for part in (speed, power, level):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
