"""How often the overall check finds a shift of `overall.detectable_smd` in one covariate.

    python benchmarks/detectable.py [--trials 200] [part of a design's name ...]

Each trial draws a sample without a difference, shifts one covariate of the treated, and checks it. The shift is the
median of the detectable SMDs of five such samples.
"""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
import pandas as pd

import balance_magic as bm
import designs
import timing  # noqa: F401  # hides the progress bars
from balance_magic.report.overall.overall import Overall


def normal(n1: int, n2: int, width: int, rng: np.random.Generator) -> pd.DataFrame:
    return designs.frame_of(rng.normal(size=(n1 + n2, width)), np.arange(n1 + n2) < n1)


def skewed(rng: np.random.Generator) -> pd.DataFrame:
    return designs.frame_of(rng.exponential(size=(300, 5)), np.arange(300) < 150)


def mixed(rng: np.random.Generator) -> pd.DataFrame:
    return normal(150, 150, 3, rng).assign(flag=rng.random(300) < 0.2, level=rng.choice(list("abcde"), 300))


def survey(n: int, sd: float, rng: np.random.Generator) -> pd.DataFrame:
    return normal(n, n, 5, rng).assign(w=rng.lognormal(0, sd, 2 * n))


def modelled(kind: str, slope: float, rng: np.random.Generator) -> pd.DataFrame:
    """x1 is a covariate that the model of the weights has not seen."""
    frame = designs.weighted(kind, 600, slope, 0, rng)
    return frame.assign(x7=frame["x1"], x1=rng.normal(size=len(frame)))


def imputed(rng: np.random.Generator) -> pd.DataFrame:
    """x1 is complete."""
    return designs.imputed(0, rng, n=200, copies=3).rename(columns={"x1": "x2", "x2": "x1"})


def arms(rng: np.random.Generator) -> pd.DataFrame:
    return normal(120, 120, 4, rng).assign(t=np.resize(list("ABC"), 240))


def sites(rng: np.random.Generator) -> pd.DataFrame:
    return normal(120, 120, 4, rng).assign(site=np.arange(240) % 2)


def dose(rng: np.random.Generator) -> pd.DataFrame:
    return normal(120, 120, 4, rng).assign(t=rng.normal(size=240))


def planted(frame: pd.DataFrame, size: float) -> pd.DataFrame:
    """x1 is shifted among the treated (at one site), or in one arm; or else it is correlated with the dose."""
    if frame["t"].dtype == float:
        return frame.assign(x1=size * frame["t"] + np.sqrt(1 - size**2) * frame["x1"])
    is_shifted = frame["t"].isin([True, "A"]) & (frame.get("site", 0) == 0)
    return frame.assign(x1=frame["x1"] + size * is_shifted)


SIZES = [(15, 15, 3), (40, 40, 1), (40, 40, 5), (100, 100, 2), (100, 100, 30), (600, 600, 5), (30, 400, 5)]
DESIGNS = {f"{n1} : {n2}, {width} normal": partial(normal, n1, n2, width) for n1, n2, width in SIZES} | {
    "150 : 150, skewed": skewed,
    "150 : 150, with a flag and a factor": mixed,
    "survey weights, 60 : 60": partial(survey, 60, 0.5),
    "heavy survey weights, 300 : 300": partial(survey, 300, 1),
    "ATE weights, 600": partial(modelled, "ATE", designs.MODERATE),
    "ATT weights, 600": partial(modelled, "ATT", designs.MODERATE),
    "ATE weights, poor overlap, 600": partial(modelled, "ATE", designs.POOR),
    "three imputations, 100 : 100": imputed,
    "three arms of 80": arms,
    "two sites of 60 : 60": sites,
    "a dose, 240": dose,
}


def overall(frame: pd.DataFrame) -> Overall:
    weights, by = (name if name in frame else None for name in ("w", "site"))
    return bm.balance_check(frame, "t", weights=weights, by=by, n_resamples=999).overall


def found(name: str, trials: int) -> tuple[float, float]:
    """The median detectable SMD, and the share of trials that find it."""
    frames = (DESIGNS[name](np.random.default_rng([trial, *name.encode()])) for trial in range(5 + trials))
    smd = float(np.median([overall(next(frames)).detectable_smd for _ in range(5)]))
    pvalues = [overall(planted(frame, smd)).pvalue for frame in frames]
    return smd, float(np.mean(np.array(pvalues) <= 0.05))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    for design in (each for each in DESIGNS if any(name in each for name in arguments.names)):
        print("{} | {:.2f} | {:.2f}".format(design, *found(design, arguments.trials)), flush=True)
