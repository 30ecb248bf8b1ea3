"""Tables of counts: level and power at huge totals, and time and memory beside the repeated rows.

python benchmarks/counts.py graphs|overall [trials]
python benchmarks/counts.py cost
"""

import itertools
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd

import balance_magic as bm

COVARIATES = ["male", "region", "year"]
# Treated subjects, controls, years (times 8 gives the patterns), and the SD of the patterns' log shares.
TABLES = {
    "16 patterns": (5e8, 5e8, 2, 0.3),
    "160 patterns": (5e8, 5e8, 20, 0.3),
    "skewed": (5e9, 5e9, 20, 5),
    "1 in 1,000 treated": (1e6, 1e9, 20, 2),
    "1 in 1,000, 40 patterns": (1e6, 1e9, 5, 2),
    "500 treated": (500, 1e9, 20, 2),
}


def table(n_treated, n_control, years, skew, rng, smd=0.0):
    """Both groups are drawn from one distribution, but for a shift of about `smd` in the year."""
    patterns = pd.DataFrame(itertools.product([0, 1], "abcd", range(years)), columns=COVARIATES)
    shares = rng.lognormal(0, skew, len(patterns))
    centred = patterns["year"] - np.average(patterns["year"], weights=shares)
    tilted = shares * np.exp(smd * centred / np.sqrt(np.average(centred**2, weights=shares)))
    groups = [(1, n_treated, tilted), (0, n_control, shares)]
    return pd.concat(patterns.assign(treat=side, n=rng.multinomial(int(n), p / p.sum())) for side, n, p in groups)


def rejections(design, trials, errors, part):
    """The shift is so many standard errors of an SMD."""
    rng, found = np.random.default_rng(errors), []
    for seed in range(trials):
        cells = table(*design, rng, errors * np.sqrt(1 / design[0] + 1 / design[1]))
        report = bm.balance_check(cells, "treat", COVARIATES, frequency_weights="n", n_resamples=199, rng=seed)
        found.append((report.overall if part == "overall" else report).pvalue <= 0.05)
    return np.mean(found)


def cost(frame, **options):
    tracemalloc.start()
    start = time.process_time()
    _ = bm.balance_check(frame, "treat", COVARIATES, **options).overall
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.1f} s, {peak / 1e6:.0f} MB"


def main(part, trials="100"):
    if part != "cost":
        for name, design in TABLES.items():
            level, power = rejections(design, int(trials), 0, part), rejections(design, int(trials) // 5, 9, part)
            print(f"{name}: level {level:.3f}, power at 9 standard errors {power:.2f}", flush=True)
        return
    rng = np.random.default_rng(0)
    cost(table(500, 500, 20, 1, rng), frequency_weights="n")  # loads what a first check loads
    cells = table(1.5e6, 1.5e6, 20, 1, rng).reset_index(drop=True)
    print("3 million, as counts:", cost(cells, frequency_weights="n"))
    print("3 million, as rows:", cost(cells.loc[cells.index.repeat(cells["n"])].reset_index(drop=True)))
    print("a billion, as counts:", cost(table(5e8, 5e8, 20, 1, rng), frequency_weights="n"))


if __name__ == "__main__":
    main(*sys.argv[1:])
