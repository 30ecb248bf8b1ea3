"""The level, power and cost of a check of arms, doses and subgroups.

    python benchmarks/contrasts.py level|power|cost|memory [--trials N] [--seed S] [--only TEXT]

With the default trials, the level takes about 15 minutes of one core, the power 8 and the others 2 each.
"""

from __future__ import annotations

import argparse
import itertools
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import balance_magic as bm
from contrast_designs import ALTERNATIVES, NULLS, Rng, normal
from timing import header, machine, row

_PERMUTATIONS = 199


def overall_pvalue(frame: pd.DataFrame, name: str) -> float:
    roles = {role: column for role, column in (("weights", "w"), ("by", "by"), ("subject", "id")) if column in frame}
    covariates = [column for column in frame if column != "t" and column not in roles.values()]
    kind = "dose" if "dose" in name else "groups"
    return bm.balance_check(frame, "t", covariates, treatment_kind=kind, **roles).overall.pvalue


def distance_pvalue(x: np.ndarray, t: np.ndarray, is_dose: bool, rng: Rng) -> float:
    """Distance covariance with the dose; for arms of one size, with their flags, which is the K-sample energy test."""
    distances = cdist(stats.zscore(x), stats.zscore(x)).astype(np.float32)
    distances += distances.mean() - distances.mean(axis=0) - distances.mean(axis=1, keepdims=True)
    orders = [t, *(rng.permutation(t) for _ in range(_PERMUTATIONS))]
    if is_dose:
        doses = np.array(orders, np.float32)
        found = np.array([np.vdot(distances, np.abs(each[:, None] - each)) for each in doses])
    else:
        flags = [(arm == np.array(orders).T).astype(np.float32) for arm in np.unique(t)]
        found = -sum(np.sum(each * (distances @ each), axis=0) for each in flags)
    return float(np.mean(found >= found[0]))


def linear_pvalue(x: np.ndarray, t: np.ndarray, is_dose: bool) -> float:
    """The F test of Pillai's trace: a linear regression for a dose, and MANOVA for arms."""
    y = t[:, None] if is_dose else t[:, None] == np.unique(t)[1:]
    first, second = (np.linalg.qr(each - each.mean(axis=0))[0] for each in (x, y))
    trace = np.sum((first.T @ second) ** 2)
    (n, d), rank = x.shape, y.shape[1]
    df = rank * d, rank * (n - d - 1)
    return float(stats.f.sf(trace / (rank - trace) * df[1] / df[0], *df))


def level(trials: int, seed: int, only: str) -> None:
    header("true null", "trials", "at 5%", "at 1%")
    for number, (name, design) in enumerate(NULLS.items()):
        if only in name:
            rng = np.random.default_rng([seed, number])
            pvalues = np.array([overall_pvalue(design(rng), name) for _ in range(trials)])
            row(name, trials, float(np.mean(pvalues <= 0.05)), float(np.mean(pvalues <= 0.01)))


def power(trials: int, seed: int, only: str) -> None:
    header("design", "overall", "energy or distance covariance", "MANOVA or regression")
    for number, (name, design) in enumerate(ALTERNATIVES.items()):
        if only not in name:
            continue
        rng, pvalues = np.random.default_rng([seed, 100 + number]), []
        for _ in range(trials):
            frame = design(rng)
            pvalues.append([overall_pvalue(frame, name)])
            if "w" not in frame:  # the peers take no weights
                given = frame.drop(columns="t").to_numpy(), frame["t"].to_numpy(), "dose" in name
                pvalues[-1] += [distance_pvalue(*given, rng), linear_pvalue(*given)]
        row(name, *np.mean(np.array(pvalues) <= 0.05, axis=0).tolist())


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def cost(table: str, seed: int, only: str) -> None:
    """100,000 rows of four covariates, in which the treated or the later arms are a little higher in one."""
    rng = np.random.default_rng(seed)
    frame, names = normal(100_000, rng).iloc[:, :4], ["x1", "x2", "x3", "x4"]
    frame = frame.assign(arm=rng.integers(0, 5, 100_000), site=rng.integers(0, 100, 100_000))
    frame = frame.assign(treated=frame["arm"] < 2, region=frame["site"] % 10, x1=frame["x1"] + 0.05 * frame["arm"])

    def check(rows: pd.DataFrame, treatment: str, by: str | None = None) -> float:
        return bm.balance_check(rows, treatment, names, by=by).overall.pvalue

    def pairs() -> list[Callable[[], float]]:
        return [
            lambda each=each: check(frame[frame["arm"].isin(each)], "arm")
            for each in itertools.combinations(range(5), 2)
        ]

    def subgroups(by: str) -> list[Callable[[], float]]:
        return [lambda value=value: check(frame[frame[by] == value], "treated") for value in frame[by].unique()]

    studies = {
        "five arms": (lambda: check(frame, "arm"), pairs()),
        "10 sites": (lambda: check(frame, "treated", "region"), subgroups("region")),
        "100 sites": (lambda: check(frame, "treated", "site"), subgroups("site")),
    }
    machine("pandas")
    header("study", *(("CPU seconds", "one by one", "ratio") if table == "cost" else ("peak MB", "one contrast alone")))
    for name, (together, each) in studies.items():
        if only not in name:
            continue
        each[0]()  # compiles
        if table == "cost":
            # In turns, so that a drift of the machine touches both alike.
            rounds = [(sum(map(seconds, each)), seconds(together)) for _ in range(3)]
            one_by_one, one_report = np.median(rounds, axis=0).tolist()
            row(name, one_report, one_by_one, one_report / one_by_one)
        else:
            row(name, megabytes(together), megabytes(each[0]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["level", "power", "cost", "memory"])
    parser.add_argument("--trials", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="run only the rows whose names hold this text")
    given = parser.parse_args()
    if given.table in ("cost", "memory"):
        cost(given.table, given.seed, given.only)
    elif given.table == "level":
        level(given.trials or 200, given.seed, given.only)
    else:
        power(given.trials or 150, given.seed, given.only)
