"""`keep=`: the bias that it leaves, beside that of the hard caliper match with as many pairs.

python benchmarks/mending.py [folder with rhc.csv.gz and lalonde.csv]
"""

from __future__ import annotations

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from causaldata import black_politicians

import balance_magic as bm
from matching import KINDS, bias_of, random_outcomes, z_scores
from timing import header, machine, row

DRAWS = 100  # of 300 outcomes of each kind; a few outcomes on rare flags can sway a single draw


def long_tails(n: int = 3000) -> pd.DataFrame:
    """Skewed and heavy-tailed numbers, counts, flags and a factor, with a treatment that follows them closely."""
    rng = np.random.default_rng(0)
    frailty = rng.normal(size=n)
    frame = pd.DataFrame({f"cost{j}": np.exp(0.4 * frailty + 0.7 * rng.normal(size=n)) for j in range(3)})
    frame = frame.assign(**{f"lab{j}": 0.5 * frailty + rng.standard_t(4, n) for j in range(3)})
    frame = frame.assign(**{f"flag{j}": rng.logistic(size=n) < frailty - j for j in range(3)})
    frame = frame.assign(visits=rng.poisson(np.exp(0.5 * frailty)), site=rng.choice(list("abcd"), n))
    leaning = (
        0.8 * frame.cost0 + 0.6 * frame.lab0 + frame.flag1 + 0.3 * frame.visits * frame.flag0 + (frame.site == "a")
    )
    return frame.assign(treated=rng.logistic(size=n) < leaning - 2.6)


def cohorts(folder: str | None) -> dict[str, pd.DataFrame]:
    found = {}
    if folder is not None:
        rhc = pd.read_csv(Path(folder) / "rhc.csv.gz").drop(columns=["cat2", "adld3p", "urin1"])
        found["RHC"] = rhc.drop(columns="swang1").assign(treated=rhc["swang1"] == "RHC")
        lalonde = pd.read_csv(Path(folder) / "lalonde.csv").drop(columns=["id", "re78"])
        found["LaLonde, 614"] = lalonde.rename(columns={"treat": "treated"})
    legislators = black_politicians.load_pandas().data.drop(columns=["treat_out", "responded"])
    return {**found, "legislators": legislators.rename(columns={"leg_black": "treated"}), "long tails": long_tails()}


def squared_biases(cohort: pd.DataFrame, designs: list[pd.DataFrame]) -> np.ndarray:
    """By design, draw and kind of outcome; the last kind is all of them together."""
    z = z_scores(cohort).to_numpy()
    draws = (random_outcomes(z, seed) for seed in range(DRAWS))
    squares = np.stack([[bias_of(design, outcomes) ** 2 for design in designs] for outcomes in draws], axis=1)
    return np.dstack([squares, squares.mean(axis=2)])


def shares(squares: np.ndarray, reference: np.ndarray) -> list[str]:
    """For each kind, the ratio of the two biases, with its standard error by the delta method."""
    ours, theirs = squares.mean(axis=0), reference.mean(axis=0)
    ratios = np.sqrt(ours / theirs)
    errors = ratios / 2 * np.std(squares / ours - reference / theirs, axis=0, ddof=1) / np.sqrt(DRAWS)
    return [f"{ratio:.3f} ± {error:.3f}" for ratio, error in zip(ratios, errors, strict=True)]


def largest_smd(matched: pd.DataFrame, cohort: pd.DataFrame) -> str:
    return f"{bm.balance_check(matched, 'treated', before=cohort).table['smd'].abs().max():.3f}"


def main(folder: str | None = None) -> None:
    machine("pandas")
    header("cohort", "match", "pairs", *KINDS, "all", "largest SMD", "CPU seconds")
    for name, cohort in cohorts(folder).items():
        close = bm.match(cohort, "treated", caliper=0.2, drop_treated=True)
        pairs = int(close["treated"].sum())
        mended, elapsed = {}, {}
        for label, keep in (("keep=design, as a share", close), ("keep=number, as a share", pairs)):
            started = time.process_time()
            mended[label] = bm.match(cohort, "treated", method="balance", keep=keep)
            elapsed[label] = time.process_time() - started

        reference, *left = squared_biases(cohort, [close, *mended.values()])
        biases = [f"{bias:.3f}" for bias in np.sqrt(reference.mean(axis=0))]
        row(name, "caliper", f"{pairs} of {cohort['treated'].sum()}", *biases, largest_smd(close, cohort), "")
        for (label, design), squares in zip(mended.items(), left, strict=True):
            row(name, label, pairs, *shares(squares, reference), largest_smd(design, cohort), elapsed[label])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
