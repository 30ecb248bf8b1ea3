"""Our whole test against a peer's graph alone, and how the cost grows. Takes about four minutes."""

from __future__ import annotations

from functools import partial

import numpy as np
import quitefastmst
from sklearn.neighbors import NearestNeighbors

import balance_magic as bm
from samples import gaussian, whitened_survey
from timing import header, machine, medians, row


def ours(x: np.ndarray, test: str = "cross_mst", k: int = 1) -> None:
    getattr(bm, test)(x, np.arange(len(x)) % 2, metric="euclidean", k=k, inference="asymptotic")


def main() -> None:
    machine("numba", "quitefastmst", "scikit-learn")
    ours(gaussian(30_000, 3))  # load the compiled search
    header("work", "ours, s", "peer, s", "ratio")
    samples = {
        f"{n:,} × 12 survey, {axes}": partial(whitened_survey, n, tilted=axes == "principal axes")
        for n in (200_000, 1_000_000)
        for axes in ("principal axes", "Cholesky")
    }
    samples |= {f"{n:,} × {d} Gaussian": partial(gaussian, n, d) for n, d in [(100_000, 6), (20_000, 50)]}
    for name, make in samples.items():
        x = make()
        mine, peer = medians(
            partial(ours, x), partial(quitefastmst.mst_euclid, x), repeats=9 if "Cholesky" in name else 3
        )
        row(f"CrossMST, {name}", mine, peer, mine / peer)
    x = gaussian(20_000, 50)
    mine, peer = medians(lambda: ours(x, "cross_nn", 5), lambda: NearestNeighbors(n_neighbors=5).fit(x).kneighbors())
    row("CrossNN, k = 5, 20,000 × 50 Gaussian", mine, peer, mine / peer)

    header("growth", "from, s", "to, s", "ratio")
    for name, x in [
        ("200,000 × 12 survey", whitened_survey(200_000, True)),
        ("100,000 × 6 Gaussian", gaussian(100_000, 6)),
    ]:
        for test in ("cross_mst", "cross_nn"):
            small, large = medians(partial(ours, x, test), partial(ours, x, test, 5))
            row(f"`{test}`, k from 1 to 5, {name}", small, large, large / small)
    for name, make in [("12 survey", partial(whitened_survey, tilted=True)), ("3 Gaussian", partial(gaussian, d=3))]:
        small, large = medians(partial(ours, make(100_000)), partial(ours, make(1_000_000)))
        row(f"`cross_mst`, from 100,000 to 1,000,000 × {name}", small, large, large / small)


if __name__ == "__main__":
    main()
