"""`match`: the bias that it leaves, and its time and memory.

python benchmarks/matching.py bias [the source of bm.datasets.nhanes_smoking]; pybalance joins in if it is installed.
python benchmarks/matching.py speed
"""

from __future__ import annotations

import logging
import os
import resource
import subprocess
import sys
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import logit

import balance_magic as bm
from timing import header, machine, medians, row, seconds

KINDS = ("linear", "quadratic", "steps")
OUTCOMES, COHORTS, PEER_SECONDS = 300, 20, 15
METHODS = {
    "propensity": {},
    "rank Mahalanobis, caliper 0.2": {"distance": "rank_mahalanobis", "caliper": 0.2},
    "balance": {"method": "balance"},
}
# Rows, the pull of the covariates on the treatment, and options. The stronger pull leaves too little overlap.
SIZES = {
    "default": (20_000, 0.3, {}),
    "default, long": (1_000_000, 0.3, {}),
    "replacement": (1_000_000, 0.3, {"replace": True}),
    "within, 3 million pairs": (100_000, 0.3, {"within": {"x9": 0.003}, "drop_treated": True}),
    "within, 460 million pairs": (100_000, 0.3, {"within": {"x9": 0.45}}),
    "within, ratio 3, every control needed": (100_000, 0.3, {"within": {"x9": 0.45}, "ratio": 3, "drop_treated": True}),
    "hard caliper, ratio 2": (1_000_000, 0.3, {"caliper": 0.2, "drop_treated": True, "ratio": 2}),
    "balance": (20_000, 0.3, {"method": "balance"}),
    "balance, long": (100_000, 0.3, {"method": "balance"}),
    "balance, dropping treated": (100_000, 1.0, {"method": "balance", "drop_treated": True}),
}


def z_scores(cohort: pd.DataFrame) -> pd.DataFrame:
    x = pd.get_dummies(cohort.drop(columns="treated")).astype(float)
    x = x.fillna(x.mean()).join(x.isna().astype(float).add_suffix(" missing"))
    return ((x - x.mean()) / x.std()).dropna(axis=1)


def random_outcomes(z: np.ndarray, seed: int = 0) -> np.ndarray:
    """By kind, outcome and subject, each with an SD of 1."""
    rng, (n, d) = np.random.default_rng(seed), z.shape

    def pair() -> np.ndarray:
        return z[:, rng.choice(d, 2, replace=False)]

    def box(columns: np.ndarray) -> np.ndarray:
        return (columns > columns[rng.integers(n, size=2), [0, 1]]).all(axis=1)

    makers = (
        lambda: z @ rng.normal(size=d),
        lambda: sum(rng.normal() * pair().prod(axis=1) for _ in range(4)) + rng.normal() * pair()[:, 0] ** 2,
        lambda: sum(rng.normal() * box(pair()) for _ in range(8)),
    )

    def varying(make) -> np.ndarray:
        while not (outcome := make()).std():
            pass
        return outcome / outcome.std()

    return np.array([[varying(make) for _ in range(OUTCOMES)] for make in makers])


def by_pybalance(cohort: pd.DataFrame) -> pd.DataFrame:
    from pybalance.lp import ConstraintSatisfactionMatcher
    from pybalance.utils import MatchingData, MatchingHeaders

    z = z_scores(cohort)
    frame = z.assign(population=np.where(cohort["treated"], "target", "pool"), row=cohort.index)
    data = MatchingData(frame, MatchingHeaders(categoric=[], numeric=list(z)))
    matcher = ConstraintSatisfactionMatcher(data, "beta", time_limit=PEER_SECONDS, num_workers=2, verbose=False)
    return cohort.loc[matcher.match().data["row"]]


def bias_of(matched: pd.DataFrame, outcomes: np.ndarray) -> np.ndarray:
    """For each kind of outcome, the root mean square of the differences between the groups."""
    treated, controls = (outcomes[..., matched.index[matched["treated"] == group]].mean(axis=2) for group in (1, 0))
    return np.sqrt(np.mean((treated - controls) ** 2, axis=1))


def biases(cohort: pd.DataFrame, with_peer: bool) -> pd.DataFrame:
    outcomes, found = random_outcomes(z_scores(cohort).to_numpy()), {}
    for name in [*METHODS, *(["pybalance"] if with_peer else [])]:
        matched = bm.match(cohort, "treated", **METHODS[name]) if name in METHODS else by_pybalance(cohort)
        found[name] = bias_of(matched, outcomes)
    return pd.DataFrame(found, KINDS).T


def share_left(table: pd.DataFrame) -> pd.Series:
    return table.loc["balance"] / table.iloc[:2].min()


def bias(*source: str) -> None:
    with_peer = find_spec("pybalance") is not None
    machine("pandas", *["pybalance"] * with_peer)
    logging.disable(logging.WARNING)
    real = {
        "NHANES": (bm.datasets.nhanes_smoking(*source), "smoker", ["seqn", "lead"]),
        "NHEFS": (bm.datasets.nhefs(), "qsmk", ["seqn", "wt82_71"]),
        "LaLonde, CPS": (bm.datasets.lalonde(), "treat", ["re78"]),
    }
    cohorts = {name: f.drop(columns=others).rename(columns={t: "treated"}) for name, (f, t, others) in real.items()}
    scenarios = ("i", "ii", "iii", "iv")
    cohorts |= {f"scenario {scenario}": bm.datasets.simulated(scenario) for scenario in scenarios}
    header("cohort", *METHODS, *["pybalance"] * with_peer)
    for name, cohort in cohorts.items():
        table = biases(cohort.reset_index(drop=True), with_peer)
        row(name, *(", ".join(f"{figures[kind]:.3f}" for kind in KINDS) for _, figures in table.iterrows()))

    header(f"share left over {COHORTS} cohorts: median (largest)", *KINDS)
    for scenario in scenarios:
        shares = pd.DataFrame(
            [share_left(biases(bm.datasets.simulated(scenario, rng=i), False)) for i in range(COHORTS)]
        )
        row(f"scenario {scenario}", *(f"{shares[kind].median():.2f} ({shares[kind].max():.2f})" for kind in KINDS))


def long_cohort(n: int, pull: float) -> pd.DataFrame:
    """Twenty normal covariates, and a quarter treated."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 20))).add_prefix("x")
    leaning = pull * (frame.iloc[:, :6].sum(axis=1) + frame["x0"] ** 2 / 2) + rng.logistic(size=n)
    return frame.assign(treated=leaning > leaning.quantile(0.75))


def measure(name: str) -> None:
    """In a process of its own, for the memory."""
    n, pull, options = SIZES[name]
    frame, match = long_cohort(n, pull), bm.match
    before = os.times()
    sets = match(frame, "treated", **options)["treated"].sum()
    *cpu, elapsed = np.subtract(os.times(), before)
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    row(name, f"{n:,}", f"{sets:,}", elapsed, sum(cpu), peak * (1 if sys.platform == "darwin" else 1024) / 1e9)


def speed() -> None:
    machine("pandas")
    header("match", "rows", "sets", "seconds", "CPU seconds", "peak memory, GB")
    for name in SIZES:
        subprocess.run([sys.executable, __file__, "measure", name], check=True)
    frame = long_cohort(20_000, 0.3)
    score = logit(bm.propensity_score(frame, "treated").to_numpy())
    cost = np.subtract.outer(score[frame["treated"]], score[~frame["treated"]]) ** 2
    peer = seconds(lambda: linear_sum_assignment(cost))
    (ours,) = medians(lambda: bm.match(frame, "treated"))
    print(
        f"\n20,000 rows: SciPy's assignment solver takes {peer:.3g} s, and the whole match {ours / peer:.2g} of that."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"bias": bias, "speed": speed, "measure": measure}[sys.argv[1]](*sys.argv[2:])
