"""Studies with arms, a dose or subgroups whose truth is known: from a Generator to a frame with the treatment `t`,
and any weights `w`, subgroups `by` and subjects `id`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from scipy.stats import norm

Rng = np.random.Generator
Covariates = Callable[[int, Rng], pd.DataFrame]
Design = Callable[[Rng], pd.DataFrame]


def normal(n: int, rng: Rng) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(n, 8)), columns=[f"x{i + 1}" for i in range(8)])


def skewed(n: int, rng: Rng) -> pd.DataFrame:
    """The first is symmetric, so that weights can depend on it and overlap."""
    return pd.DataFrame(
        {
            "x1": rng.normal(size=n),
            "x2": rng.lognormal(size=n),
            "x3": rng.exponential(size=n),
            "x4": rng.lognormal(size=n) * (rng.random(n) < 0.3),
            "x5": rng.random(n) < 0.05,
        }
    )


def tied(n: int, rng: Rng) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "x1": rng.integers(-1, 2, n),
            "x2": rng.poisson(1, n),
            "x3": rng.random(n) < 0.2,
            "x4": rng.choice(list("abcd"), n, p=[0.5, 0.3, 0.17, 0.03]),
        }
    )


def arms(covariates: Covariates, sizes: tuple[int, ...], slope: float, rng: Rng) -> pd.DataFrame:
    """With a slope, the arms follow x1, and `w` are the true inverse probabilities."""
    frame = covariates(sum(sizes), rng)
    if not slope:
        return frame.assign(t=np.repeat(np.arange(len(sizes)), sizes))
    chances = softmax(np.log(sizes) + np.outer(frame["x1"], slope * np.linspace(-1, 1, len(sizes))), axis=1)
    arm = (rng.random((len(frame), 1)) > chances.cumsum(axis=1)).sum(axis=1)
    return frame.assign(t=arm, w=1 / chances[np.arange(len(frame)), arm])


def dose(covariates: Covariates, n: int, shape: Callable[..., np.ndarray], slope: float, rng: Rng) -> pd.DataFrame:
    """The dose is the `shape` of a normal variable, which follows x1 by the slope. `w` undo that exactly."""
    frame = covariates(n, rng)
    latent = slope * frame["x1"] + rng.normal(size=n)
    frame["t"] = shape(latent)
    return frame.assign(w=norm.pdf(latent) / norm.pdf(latent - slope * frame["x1"])) if slope else frame


def mostly_zero(share: float, latent: np.ndarray) -> np.ndarray:
    return np.expm1(np.maximum(latent - norm.ppf(share), 0))


def few_values(latent: np.ndarray) -> np.ndarray:
    return np.clip(np.round(latent), -1, 2)


def sites(covariates: Covariates, sizes: tuple[int, ...], slope: float, rng: Rng) -> pd.DataFrame:
    """The sites differ in x1, and treat from a fifth to a half of their subjects."""
    site = np.repeat(np.arange(len(sizes)), sizes)
    frame = covariates(len(site), rng)
    chance = expit(np.linspace(-1.4, 0, len(sizes))[site] + slope * frame["x1"])
    treated = rng.random(len(site)) < chance
    frame = frame.assign(t=treated, by=site, x1=frame["x1"] + site % 3)
    return frame.assign(w=1 / np.where(treated, chance, 1 - chance)) if slope else frame


def visits(rng: Rng) -> pd.DataFrame:
    """150 subjects are treated at random at each of four visits. The last treatment is a covariate of the next."""
    people, frames = skewed(150, rng).assign(id=np.arange(150), last=np.nan), []
    for visit in range(4):
        frames.append(people.assign(t=rng.random(150) < 0.3, by=visit))
        people = people.assign(last=frames[-1]["t"].astype(float), x1=people["x1"] + frames[-1]["t"])
    return pd.concat(frames)


def dose_at_sites(rng: Rng) -> pd.DataFrame:
    return dose(skewed, 400, np.exp, 0, rng).assign(by=np.arange(400) % 3)


_SITES = (15, 20, 30, 45, 70, 120, 300)

NULLS: dict[str, Design] = {
    "arms; skewed; 3 × 100": partial(arms, skewed, (100,) * 3, 0),
    "arms; tied; 4 × 40": partial(arms, tied, (40,) * 4, 0),
    "arms; skewed; 15, 60, 400": partial(arms, skewed, (15, 60, 400), 0),
    "weighted arms; skewed; 40, 120, 400": partial(arms, skewed, (40, 120, 400), 0.5),
    "weighted arms; tied; 3 × 150": partial(arms, tied, (150,) * 3, 0.5),
    "log-normal dose; skewed; 400": partial(dose, skewed, 400, np.exp, 0),
    "four doses; tied; 400": partial(dose, tied, 400, few_values, 0),
    "dose 90% zero; skewed; 400": partial(dose, skewed, 400, partial(mostly_zero, 0.9), 0),
    "dose; skewed; 40": partial(dose, skewed, 40, np.exp, 0),
    "weighted dose, 60% zero; skewed; 400": partial(dose, skewed, 400, partial(mostly_zero, 0.6), 0.5),
    "four weighted doses; tied; 400": partial(dose, tied, 400, few_values, 0.5),
    "7 sites; skewed; 15 to 300": partial(sites, skewed, _SITES, 0),
    "7 sites; tied; 15 to 300": partial(sites, tied, _SITES, 0),
    "7 weighted sites; skewed; 15 to 300": partial(sites, skewed, _SITES, 0.5),
    "7 weighted sites; tied; 15 to 300": partial(sites, tied, _SITES, 0.5),
    "4 visits; skewed; 150": visits,
    "dose at 3 sites; skewed; 400": dose_at_sites,
}


def changed_arms(change: Callable[[np.ndarray, np.ndarray], object], rng: Rng) -> pd.DataFrame:
    frame, arm = normal(750, rng), np.repeat([0, 1, 2], 250)
    x = frame.to_numpy(copy=True)
    change(x, arm)
    return pd.DataFrame(x, columns=frame.columns).assign(t=arm)


def _shift(x: np.ndarray, arm: np.ndarray) -> None:
    x[arm == 2, 0] += 0.38


def _trend(x: np.ndarray, arm: np.ndarray) -> None:
    x[:, 0] += 0.21 * arm


def _scale(x: np.ndarray, arm: np.ndarray) -> None:
    x[arm == 2, 0] *= 1.35


def _correlate(x: np.ndarray, arm: np.ndarray) -> None:
    x[arm == 2, 1] = 0.4 * x[arm == 2, 0] + np.sqrt(1 - 0.4**2) * x[arm == 2, 1]


def dependent_dose(formula: Callable[[pd.DataFrame, np.ndarray], pd.Series], rng: Rng) -> pd.DataFrame:
    frame = normal(600, rng)
    return frame.assign(t=formula(frame, rng.normal(size=600)))


def omitted_square(rng: Rng) -> pd.DataFrame:
    """The weights come from a normal model of the dose that is fitted without x3²."""
    frame = dependent_dose(lambda x, e: e + 0.3 * (x["x1"] + x["x2"]) + 0.25 * x["x3"] ** 2, rng)
    x, t = np.column_stack([np.ones(600), frame.drop(columns="t")]), frame["t"].to_numpy()
    residual = t - x @ np.linalg.lstsq(x, t, rcond=None)[0]
    return frame.assign(w=norm.pdf(t, t.mean(), t.std()) / norm.pdf(residual, 0, residual.std()))


ALTERNATIVES: dict[str, Design] = {
    "one arm: a mean + 0.38": partial(changed_arms, _shift),
    "arms: a trend of 0.42": partial(changed_arms, _trend),
    "one arm: an SD × 1.35": partial(changed_arms, _scale),
    "one arm: a correlation of 0.4": partial(changed_arms, _correlate),
    "dose e + 0.18 x1": partial(dependent_dose, lambda x, e: e + 0.18 * x["x1"]),
    "dose e + 0.14 x1²": partial(dependent_dose, lambda x, e: e + 0.14 * x["x1"] ** 2),
    "dose e + 0.2 x1 x2": partial(dependent_dose, lambda x, e: e + 0.2 * x["x1"] * x["x2"]),
    "dose e exp(0.18 x1)": partial(dependent_dose, lambda x, e: e * np.exp(0.18 * x["x1"])),
    "dose weights omit 0.25 x3²": omitted_square,
}
