"""`within` with `ratio` and `drop_treated`: the sets kept and their distance, beside a greedy match and the optimum.

python benchmarks/keeping.py [folder with rhc.csv.gz and lalonde.csv]
"""

from __future__ import annotations

import sys
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import balance_magic as bm
from matching import z_scores
from mending import cohorts
from timing import header, machine, row

TREATED, CONTROLS = 180, 330  # too few controls for either ratio, and few enough for the integer program
SECONDS = 30  # for each integer program; if they run out, its bound stands for the optimum
LIMITED = {
    "RHC": ["age", "aps1"],
    "LaLonde, 614": ["age", "educ"],
    "legislators": ["medianhhincom", "blackpercent"],
    "long tails": ["lab0", "lab1"],
}
WIDTHS = {1: 0.4, 2: 0.8}  # in standard deviations, by the number of limits


def sample_of(cohort: pd.DataFrame) -> pd.DataFrame:
    treated = cohort["treated"].astype(bool)
    frame = z_scores(cohort).assign(treated=treated)
    return pd.concat([frame[treated].sample(TREATED, random_state=0), frame[~treated].sample(CONTROLS, random_state=0)])


def greedy(cost: np.ndarray, ratio: int) -> tuple[int, float]:
    """Each treated subject in turn takes the nearest free controls, if there are enough."""
    is_free, totals = np.ones(cost.shape[1], bool), []
    for costs in cost:
        offered = np.where(is_free, costs, np.inf)
        nearest = np.argsort(offered)[:ratio]
        if np.isfinite(offered[nearest]).all():
            is_free[nearest] = False
            totals.append(offered[nearest].sum())
    return len(totals), sum(totals)


def bounds(cost: np.ndarray, ratio: int, n_sets: int) -> tuple[int, float]:
    """No match has more sets than the first, and none with `n_sets` has less distance than the second."""
    rows, columns = np.nonzero(np.isfinite(cost))
    (n, m), pairs = cost.shape, np.arange(len(rows))
    of_rows = sparse.csr_matrix((np.ones(len(pairs)), (rows, pairs)), (n, len(pairs)))
    of_columns = sparse.csr_matrix((np.ones(len(pairs)), (columns, pairs)), (m, len(pairs)))
    is_row = np.r_[np.ones(n), np.zeros(len(pairs))]
    constraints = [
        LinearConstraint(sparse.hstack([-ratio * sparse.identity(n), of_rows]), 0, 0),
        LinearConstraint(sparse.hstack([sparse.csr_matrix((m, n)), of_columns]), ub=1),
    ]

    def least(objective: np.ndarray) -> float:
        options = {"time_limit": SECONDS, "mip_rel_gap": 0}
        found = milp(objective, integrality=is_row, bounds=Bounds(0, 1), constraints=constraints, options=options)
        return found.mip_dual_bound or np.nan

    most = int(1e-6 - least(-is_row))
    constraints.append(LinearConstraint(sparse.hstack([-of_rows.T, sparse.identity(len(pairs))]), ub=0))
    constraints.append(LinearConstraint(is_row, lb=n_sets))
    return most, least(np.r_[np.zeros(n), cost[rows, columns]])


def squared_distance(matched: pd.DataFrame) -> float:
    points, treated = matched.drop(columns="treated").set_index("pair"), matched["treated"].to_numpy()
    return float(((points[~treated] - points[treated].loc[points.index[~treated]]) ** 2).to_numpy().sum())


def main(folder: str | None = None) -> None:
    machine()
    header(
        "cohort", "limits", "ratio", "pairs", "sets", "most", "greedy", "distance ÷ least", "greedy ÷ ours", "seconds"
    )
    for (name, cohort), n_limits, ratio in product(cohorts(folder).items(), WIDTHS, (2, 3)):
        frame, within = sample_of(cohort), dict.fromkeys(LIMITED[name][:n_limits], WIDTHS[n_limits])
        covariates = list(frame.columns.drop("treated"))
        started = time.perf_counter()
        options = {"distance": "euclidean", "within": within, "ratio": ratio, "drop_treated": True}
        matched = bm.match(frame, "treated", covariates=covariates, **options)
        elapsed = time.perf_counter() - started

        treated, controls = frame[:TREATED], frame[TREATED:]
        cost = cdist(treated[covariates], controls[covariates], "sqeuclidean")
        cost[cdist(treated[list(within)], controls[list(within)], "chebyshev") > WIDTHS[n_limits]] = np.inf
        n_sets, distance = int(matched["treated"].sum()), squared_distance(matched)
        (most, least), (n_greedy, greedy_distance) = bounds(cost, ratio, n_sets), greedy(cost, ratio)
        shares = f"{distance / least:.3f}", greedy_distance / n_greedy / (distance / n_sets)
        row(name, n_limits, ratio, np.isfinite(cost).sum(), n_sets, most, n_greedy, *shares, elapsed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
