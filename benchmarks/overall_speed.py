"""The overall check's time beside that of the graph tests' report, which is its peer. Takes about two minutes.

The argument, if any, is the `source` of `bm.datasets.nhanes_smoking`.
"""

from __future__ import annotations

import statistics
import sys

import numpy as np
import pandas as pd

import balance_magic as bm
from samples import gaussian, survey
from timing import header, machine, row, seconds


def measure(name: str, frame: pd.DataFrame, repeats: int, **options: object) -> None:
    reports, graphs, overall = [], [], []
    for _ in range(repeats):
        graphs.append(seconds(lambda: reports.append(bm.balance_check(frame, "treated", **options))))
        overall.append(seconds(lambda: reports.pop().overall))
    row(name, *map(statistics.median, (graphs, overall)), statistics.median(overall) / statistics.median(graphs))


if __name__ == "__main__":
    machine("pandas", "numba")
    cohort = (
        bm.datasets.nhanes_smoking(*sys.argv[1:]).drop(columns=["seqn", "lead"]).rename(columns={"smoker": "treated"})
    )
    wide = pd.DataFrame(gaussian(5000, 70)).assign(treated=np.arange(5000) < 2500)
    uneven = wide.copy()
    uneven.loc[:2499, [0, 1]] = wide.loc[:2499, [0, 1]] + wide.loc[:2499, [2]].to_numpy() + 0.5
    header("sample", "graph tests and table, s", "overall check, s", "ratio")
    measure("the paper's 1,358, matched on the propensity score", bm.match(cohort, "treated"), 7)
    measure("5,000 × 70, no difference", wide, 3)
    measure("5,000 × 70, where every part resamples to the end", uneven, 3)
    measure("5,000 × 70, weighted", wide.assign(w=np.exp(wide[0] / 3)), 3, weights="w", covariates=range(70))
    measure("1,000,000 survey rows", survey(1_000_000), 3)
