"""The overall check's power and level. Rewrites its tables in docs/methods/overall.md.

    python benchmarks/overall.py [power] [level] [weights] [overlap] [imputations] [--nhanes SOURCE]

Together they take about an hour of one core. No seed here was used in choosing the parts or their shares.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import mannwhitneyu, zscore
from sklearn.ensemble import ExtraTreesClassifier

import balance_magic as bm
import designs
import timing  # noqa: F401  # hides the progress bars
from balance_magic.views.content.headline import banner

PAGE = Path(__file__).resolve().parents[1] / "docs" / "methods" / "overall.md"
Rows = Iterator[list[str]]


def energy(x: np.ndarray, treated: np.ndarray, rng: np.random.Generator) -> float:
    labels = np.column_stack([treated, *(rng.permutation(treated) for _ in range(399))])
    signed = np.where(labels, 1 / treated.sum(), -1 / (~treated).sum())
    statistics = -np.sum(signed * (cdist(zscore(x), zscore(x)) @ signed), axis=0)
    return float(np.mean(statistics >= statistics[0]))


def trees(x: np.ndarray, treated: np.ndarray, rng: np.random.Generator) -> float:
    train = rng.permutation(len(x)) % 2 == 0
    forest = ExtraTreesClassifier(50, min_samples_leaf=3, random_state=int(rng.integers(2**31)))
    score = forest.fit(x[train], treated[train]).predict_proba(x[~train])[:, 1]
    return float(mannwhitneyu(score[treated[~train]], score[~treated[~train]], alternative="greater").pvalue)


def all_tests(frame: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    report = bm.balance_check(frame, "t", tests=["crossnn", "crossmst", "hotelling"])
    x, treated = frame.drop(columns="t").to_numpy(), frame["t"].to_numpy(bool)
    return {
        "**overall**": report.overall.pvalue,
        "`report.pvalue`": report.pvalue,
        "CrossNN, k = 20": report.overall.parts["pvalue"]["dense graph"],
        "Hotelling": report["hotelling"].pvalue,
        "`explain`": report.explain().terms["adjusted_pvalue"][0],
        "energy": energy(x, treated, rng),
        "trees": trees(x, treated, rng),
    }


def overall(frame: pd.DataFrame, _: object) -> dict[str, float]:
    if "w" not in frame:
        return {"overall": bm.balance_check(frame, "t", n_resamples=999).overall.pvalue}
    report = bm.balance_check(frame, "t", weights="w", inference="asymptotic")  # the unweighted tests play no part
    return {"overall": report.overall.pvalue, "explain": report.explain().terms["adjusted_pvalue"][0]}


def simulate(name: str, make: Callable, tests: Callable, trials: int = 500) -> pd.DataFrame:
    generators = (np.random.default_rng([trial, *name.encode()]) for trial in range(trials))
    return pd.DataFrame([tests(make(rng), rng) for rng in generators])


def rate(pvalues: pd.Series, alpha: float = 0.05) -> str:
    return f"{(pvalues <= alpha).mean():.3f}"


def power(_: argparse.Namespace) -> Rows:
    rates = []
    for name, make in designs.DIFFERENCES.items():
        pvalues = simulate(name, make, all_tests)
        if not rates:
            yield ["design", *pvalues]
        rates.append((pvalues <= 0.05).mean())
        yield [name, *(f"{each:.2f}" for each in rates[-1])]
    yield ["mean, where there is a difference", *(f"{each:.2f}" for each in np.mean(rates[1:], axis=0))]


def level(arguments: argparse.Namespace) -> Rows:
    cohorts = {
        "NHANES' smokers": bm.datasets.nhanes_smoking(arguments.nhanes)
        .query("smoker == 1")
        .drop(columns=["seqn", "smoker", "lead"]),
        "NHEFS": bm.datasets.nhefs().drop(columns=["seqn", "qsmk", "wt82_71"]),
        "LaLonde's experiment": bm.datasets.lalonde("experiment").drop(columns=["treat", "re78"]),
    }
    halves = {f"random halves of {name}": partial(designs.halves, cohort) for name, cohort in cohorts.items()}
    yield ["true null", "trials", "at 5%", "at 1%"]
    for name, make in (designs.NULLS | halves).items():
        pvalues = simulate(name, make, overall, 1000 if "20 : 20" in name else 500)["overall"]
        yield [name, f"{len(pvalues):,}", rate(pvalues), rate(pvalues, 0.01)]


def weights(_: argparse.Namespace) -> Rows:
    yield ["weights", "overlap", "at 5%", "at 1%", "`explain` at 5%", "power", "`explain`'s power"]
    cases = [(kind, "moderate", 1000, designs.MODERATE, False) for kind in designs.WEIGHTS]
    cases += [(kind, "poor", 1000, designs.POOR, False) for kind in ("true ATE", "ATE", "ATT")]
    cases += [("true ATE", "poor; skewed; 300", 300, designs.POOR, True), ("true ATE", "moderate; 40", 40, 0.4, False)]
    for kind, label, n, slope, skewed in cases:
        make = partial(designs.weighted, kind, n, slope, skewed=skewed)
        null = simulate(kind + label, partial(make, 0), overall)
        row = [kind, label, rate(null["overall"]), rate(null["overall"], 0.01), rate(null["explain"]), "", ""]
        if label == "moderate" and kind not in ("true ATE", "CEM"):  # those two need no model to be wrong
            wrong = simulate(f"{kind} omitted", partial(make, 0.4), overall)
            row[-2:] = rate(wrong["overall"]), rate(wrong["explain"])
        yield row


def overlap(_: argparse.Namespace) -> Rows:
    def tests(frame: pd.DataFrame, _: object) -> dict[str, float]:
        report = bm.balance_check(frame, "t", weights="w", inference="asymptotic")
        return {"overall": report.overall.pvalue, "calm": banner(report).tone == "calm"}

    yield ["weights", "rejects at 5%", "at 1%", "neither rejects nor says “Check first”"]
    for name, make in designs.THIN_OVERLAP.items():
        found = simulate(name, make, tests)
        yield [name, rate(found["overall"]), rate(found["overall"], 0.01), f"{found['calm'].mean():.3f}"]


def imputations(_: argparse.Namespace) -> Rows:
    def tests(frame: pd.DataFrame, _: object) -> dict[str, float]:
        report = bm.balance_check(frame, "t")
        return {
            "pooled": report.overall.pvalue,
            "first": bm.balance_check(frame[frame[".imp"] == 1], "t").overall.pvalue,
        }

    yield ["difference in one mean", "pooled, at 5%", "pooled, at 1%", "one imputation alone, at 5%"]
    for shift in (0, 0.5):
        pvalues = simulate(f"imputed {shift}", partial(designs.imputed, shift), tests, 200)
        yield [f"{shift:g}", rate(pvalues["pooled"]), rate(pvalues["pooled"], 0.01), rate(pvalues["first"])]


if __name__ == "__main__":
    sections = {section.__name__: section for section in (power, level, weights, overlap, imputations)}
    parser = argparse.ArgumentParser()
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--nhanes")
    arguments = parser.parse_args()
    for key in arguments.sections:
        lines = []
        for cells in sections[key](arguments):
            lines += ["| " + " | ".join(cells) + " |"] + ["| --- " * len(cells) + "|"] * (not lines)
            print(*cells, sep=" | ", flush=True)
        table = "\n".join(lines)
        text = re.sub(
            rf"(<!-- {key} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", PAGE.read_text("utf-8"), flags=re.S
        )
        PAGE.write_text(text, "utf-8")
