"""Awkward inputs within the limits. Each runs in its own process, to measure its memory. Takes about two minutes."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import balance_magic as bm
from balance_magic._runtime.progress import listening
from samples import gaussian, gaussian_frame
from timing import header, machine, peak_gigabytes, row, seconds

Work = Callable[[], object]


def many_levels(n: int, numbers: int, **options: str) -> Work:
    frame = gaussian_frame(n, numbers).assign(site=pd.Categorical(np.random.default_rng(1).integers(0, 900, n)))
    return lambda: repr(bm.balance_check(frame, "treated", **options))


def both_tests(x: np.ndarray, **options: object) -> Work:
    return lambda: [test(x, np.arange(len(x)) % 2, **options) for test in (bm.cross_nn, bm.cross_mst)]


def distances(tied: bool) -> Work:
    x = gaussian(8000, 3)
    matrix = cdist(x, x)
    if tied:
        np.sign(matrix, out=matrix)
        matrix[0, 1] = matrix[1, 0] = 0.5
    return both_tests(matrix, metric="precomputed")


def long_sweep() -> Work:
    report = bm.balance_check(gaussian_frame(60, 3), "treated", inference="permutation", n_resamples=1_000_000)
    return lambda: report.sweep(range(1, 26))


CASES: dict[str, Callable[[], Work]] = {
    "report: 500,000 rows, one factor of 900 levels": partial(many_levels, 500_000, 0),
    "report: 100,000 rows, 900 levels and two numbers": partial(many_levels, 100_000, 2),
    'the same, `headline="graph"`': partial(many_levels, 100_000, 2, headline="graph"),
    "both tests: 8,000 precomputed distances, untied": partial(distances, tied=False),
    "both tests: 8,000 precomputed distances, nearly all tied": partial(distances, tied=True),
    "both tests: 5,000 × 5, k = 1,000": lambda: both_tests(gaussian(5000, 5), k=1000),
    "CrossMST: `np.eye(2000)`, Euclidean": lambda: partial(
        bm.cross_mst, np.eye(2000), np.arange(2000) % 2, metric="euclidean"
    ),
    "sweep: 60 rows, k from 1 to 25, a million relabellings": long_sweep,
}


def measure(name: str) -> None:
    work = CASES[name]()
    ticks = [time.perf_counter()]
    with listening(lambda *_: ticks.append(time.perf_counter())):
        elapsed = seconds(work)
    row(name, elapsed, float(np.diff([*ticks, time.perf_counter()]).max()), peak_gigabytes())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        machine("pandas", "numba")
        header("input", "seconds", "longest wait for progress, s", "peak memory of the process, GB")
        for case in CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
