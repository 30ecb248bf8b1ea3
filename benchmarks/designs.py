"""Studies whose truth is known: from a Generator to a frame with the treatment `t`, and any weights `w`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

import balance_magic as bm

Rng = np.random.Generator


def frame_of(x: np.ndarray, treated: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x, columns=[f"x{i + 1}" for i in range(x.shape[1])]).assign(t=treated)


def changed(change: Callable[[np.ndarray, Rng], object], rng: Rng) -> pd.DataFrame:
    """Groups of 300 with ten standard normal covariates; `change` alters the treated in place."""
    x = rng.normal(size=(600, 10))
    change(x[:300], rng)
    return frame_of(x, np.arange(600) < 300)


def pocket(x: np.ndarray, rng: Rng) -> None:
    x[:25] = 0.35 * x[:25] + rng.choice([-0.5, 0.5], 10)


def three_way(x: np.ndarray, _: Rng) -> None:
    x[:180, 2] = np.abs(x[:180, 2]) * np.sign(x[:180, 0] * x[:180, 1])


def scenario_ii(rng: Rng, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        matched = bm.match(bm.datasets.simulated("ii", rng=rng), "treated", **options)
    return matched.drop(columns="pair").rename(columns={"treated": "t"})


_CHANGES = {
    "no difference": lambda x, _: None,
    "one mean + 0.33": lambda x, _: np.copyto(x[:, 0], x[:, 0] + 0.33),
    "all means + 0.12": lambda x, _: np.copyto(x, x + 0.12),
    "one SD × 1.3": lambda x, _: np.copyto(x[:, 0], x[:, 0] * 1.3),
    "all SDs × 1.09": lambda x, _: np.copyto(x, x * 1.09),
    "one correlation of 0.35": lambda x, _: np.copyto(x[:, 1], 0.35 * x[:, 0] + np.sqrt(1 - 0.35**2) * x[:, 1]),
    "one covariate is gamma(1.5)": lambda x, rng: np.copyto(x[:, 0], (rng.gamma(1.5, size=300) - 1.5) / np.sqrt(1.5)),
    "a pocket of 25": pocket,
    "a pocket of 40 in three covariates": lambda x, _: np.copyto(x[:40, :3], 0.25 * x[:40, :3] + 1),
    "three-way": three_way,
}
DIFFERENCES = {name: partial(changed, change) for name, change in _CHANGES.items()} | {
    "scenario ii, propensity match": scenario_ii,
    "scenario ii, Mahalanobis match": partial(scenario_ii, distance="rank_mahalanobis", caliper=0.2),
}


def covariates(kind: str, n: int, rng: Rng) -> pd.DataFrame:
    if kind in ("continuous", "skewed"):
        x = rng.normal(size=(n, 6)) + 0.5 * rng.normal(size=(n, 1))
        return pd.DataFrame(x if kind == "continuous" else np.exp(x))
    frame = pd.DataFrame(
        {
            "male": rng.integers(0, 2, n),
            "rare": rng.random(n) < 0.04,
            "region": rng.choice(list("abcde"), n, p=[0.55, 0.25, 0.12, 0.06, 0.02]),
            "stage": rng.choice(list("xyz"), n),
        }
    )
    if kind == "categorical":
        return frame
    frame = frame.assign(age=rng.integers(20, 80, n), income=rng.lognormal(3, 1, n).round() * (rng.random(n) < 0.7))
    return frame.mask(rng.random(frame.shape) < 0.1) if kind == "mixed with gaps" else frame


def randomised(kind: str, n1: int, n2: int, rng: Rng) -> pd.DataFrame:
    return covariates(kind, n1 + n2, rng).assign(t=np.arange(n1 + n2) < n1)


def halves(cohort: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return cohort.assign(t=rng.permutation(len(cohort)) % 2)


KINDS = ("continuous", "skewed", "categorical", "mixed", "mixed with gaps")
NULLS = {
    f"{kind}, {n1:,} : {n2:,}": partial(randomised, kind, n1, n2)
    for n1, n2, kinds in [(200, 200, KINDS), (20, 20, KINDS[::2] + KINDS[1:2]), (50, 5000, KINDS[1::2])]
    for kind in kinds
}


def fitted_score(x: np.ndarray, treated: np.ndarray) -> np.ndarray:
    design, slopes = np.column_stack([np.ones(len(x)), x]), np.zeros(x.shape[1] + 1)
    for _ in range(8):
        score = expit(design @ slopes)
        information = (design.T * (score * (1 - score))) @ design + 1e-3 * np.eye(len(slopes))
        slopes += np.linalg.solve(information, design.T @ (treated - score))
    return np.clip(expit(design @ slopes), 1e-9, 1 - 1e-9)


def entropy_weights(x: np.ndarray, treated: np.ndarray) -> np.ndarray:
    gaps = x[~treated] - x[treated].mean(axis=0)
    fit = minimize(lambda b: (logsumexp(gaps @ b), softmax(gaps @ b) @ gaps), np.zeros(x.shape[1]), jac=True)
    weights = np.ones(len(x))
    weights[~treated] = softmax(gaps @ fit.x)
    return weights


def set_weights(sets: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """For the effect on the treated. A set that lacks a group, and the set -1, get none."""
    n1, n2 = (np.bincount(sets + 1, group)[sets + 1] for group in (treated, ~treated))
    return np.where(treated, 1, n1 / np.maximum(n2, 1)) * (n1 * n2 > 0) * (sets >= 0)


def weights_of(kind: str, x: np.ndarray, treated: np.ndarray, true: np.ndarray) -> np.ndarray:
    score = true if kind == "true ATE" else fitted_score(x, treated)
    logit = np.log(score / (1 - score))
    if kind.endswith("ATE"):
        return np.where(treated, 1 / score, 1 / (1 - score))
    if kind in ("ATT", "overlap"):
        return np.where(treated, 1, score / (1 - score)) * (1 - score if kind == "overlap" else 1)
    if kind == "entropy":
        return entropy_weights(x, treated)
    if kind == "ten strata":
        return set_weights(pd.qcut(score, 10, labels=False, duplicates="drop"), treated)
    if kind == "CEM":
        cells = np.digitize(x[:, :3], [-1.5, -0.9, -0.3, 0.3, 0.9, 1.5]) @ [1, 7, 49]
        return set_weights(cells, treated)
    gaps = np.abs(logit[treated, None] - logit[~treated])
    if kind == "replacement":
        weights = np.ones(len(x))
        weights[~treated] = np.bincount(gaps.argmin(axis=1), minlength=gaps.shape[1])
        return weights
    sets = np.full(len(x), -1)
    if kind == "varying ratio":  # each control joins the nearest treated subject, within a caliper
        sets[treated] = np.arange(treated.sum())
        sets[~treated] = np.where(gaps.min(axis=0) < 0.2 * logit.std(), gaps.argmin(axis=0), -1)
    else:  # as in full matching: all are used, in the shortest runs of the score that hold both groups
        number, seen = 0, set()
        for subject in np.argsort(-logit):
            sets[subject] = number
            seen.add(treated[subject])
            if len(seen) == 2:
                number, seen = number + 1, set()
        sets[sets == number] = number - 1
    return set_weights(sets, treated)


def weighted(kind: str, n: int, slope: float, omitted: float, rng: Rng, skewed: bool = False) -> pd.DataFrame:
    """Six covariates, of which three drive treatment. The model of the weights has all six, and no more."""
    x = rng.normal(size=(n, 6))
    if skewed:
        x[:, [0, 3]], x[:, [1, 4]] = rng.exponential(size=(n, 2)) - 1, 3 * (rng.random((n, 2)) < 0.1)
    true = expit(-0.6 + slope * x[:, :3].sum(axis=1) + omitted * (x[:, 0] ** 2 - 1 + x[:, 1] * x[:, 2]))
    treated = rng.random(n) < true
    return frame_of(x, treated).assign(w=weights_of(kind, x, treated, true))


def with_flag(kind: str, shares: tuple[float, float], rng: Rng) -> pd.DataFrame:
    """2,000 subjects, and a flag that the weights know nothing of, with these shares of the treated and controls."""
    if kind == "survey":
        frame = frame_of(rng.normal(size=(2000, 1)), rng.random(2000) < 0.35).assign(w=rng.lognormal(size=2000))
    else:
        frame = weighted(kind, 2000, MODERATE, 0, rng)
    return frame.assign(flag=rng.random(2000) < np.where(frame["t"], *shares))


def driven_by(kind: str, count: int, logit: Callable[[np.ndarray], np.ndarray], share: float, rng: Rng) -> pd.DataFrame:
    """A true null: 1,000 subjects with the true weights, and six covariates, of which the first `count` are flags."""
    x = np.column_stack([rng.random((1000, count)) < share, rng.normal(size=(1000, 6 - count))])
    true = expit(logit(x))
    treated = rng.random(1000) < true
    return frame_of(x, treated).assign(w=np.where(treated, 1, true / (1 - true)) / (true if kind == "ATE" else 1))


def trimmed(rng: Rng) -> pd.DataFrame:
    """2,000 subjects, and a flag of 10% that nearly decides treatment. The scores are clipped to 0.1 and 0.9."""
    x = np.column_stack([rng.random(2000) < 0.1, rng.normal(size=(2000, 4))])
    treated = rng.random(2000) < expit(-1 + 4.5 * x[:, 0] + 0.5 * x[:, 1])
    score = np.clip(fitted_score(x, treated), 0.1, 0.9)
    return frame_of(x, treated).assign(w=np.where(treated, 1 / score, 1 / (1 - score)))


def undersampled(rng: Rng) -> pd.DataFrame:
    """A true null: a survey of about 1,100 from 4,000, which takes the controls' tails at a tenth of the rate."""
    x, treated = rng.normal(size=(4000, 3)), rng.random(4000) < 0.5
    rate = np.where(~treated & (np.abs(x[:, 0]) > 1.6), 0.03, 0.3)
    return frame_of(x, treated).assign(w=1 / rate)[rng.random(4000) < rate]


def _three_flags(x: np.ndarray) -> np.ndarray:
    return -0.5 + 2.5 * x[:, :3].sum(axis=1)


THIN_OVERLAP = {
    "true ATE; three flags of 2% each multiply the odds by 12": partial(driven_by, "ATE", 3, _three_flags, 0.02),
    "true ATT; the same": partial(driven_by, "ATT", 3, _three_flags, 0.02),
    "true ATT; the logit has 0.6 (x1² + x2 x3)": partial(
        driven_by, "ATT", 0, lambda x: -1.5 + 0.6 * (x[:, 0] ** 2 + x[:, 1] * x[:, 2]), 0
    ),
    "true ATT; three flags of 30% together multiply the odds by 55": partial(
        driven_by, "ATT", 3, lambda x: -1 + 4 * x[:, :3].prod(axis=1), 0.3
    ),
    "true ATT; the odds are 21 times as high where x1 is beyond ±1.9": partial(
        driven_by, "ATT", 0, lambda x: np.log(np.where(np.abs(x[:, 0]) > 1.9, 9, 3 / 7)), 0
    ),
    "true survey weights; controls with x1 beyond ±1.6 are sampled at a tenth of the rate": undersampled,
    "ATT omit a flag: 4% of the treated, no control": partial(with_flag, "ATT", (0.04, 0)),
    "ATE omit a flag: 6% against 0.5%": partial(with_flag, "ATE", (0.06, 0.005)),
    "replacement omits a flag: 6% against 0.5%": partial(with_flag, "replacement", (0.06, 0.005)),
    "survey weights; a flag of 5% against none": partial(with_flag, "survey", (0.05, 0)),
    "ATE from clipped scores leave a flag uneven": trimmed,
}


WEIGHTS = (
    *("true ATE", "ATE", "ATT", "overlap", "entropy"),
    *("full matching", "ten strata", "CEM", "varying ratio", "replacement"),
)
MODERATE, POOR = 0.4, 1.0


def imputed(shift: float, rng: Rng, n: int = 400, copies: int = 5) -> pd.DataFrame:
    """Stacked as mice stacks them. A fifth of x1, which is `shift` higher among the treated, is drawn anew in each."""
    x, treated = rng.normal(size=(n, 4)), np.arange(n) < n // 2
    x[treated, 0] += shift
    frame, gaps = frame_of(x, treated), rng.random(n) < 0.2
    draws = (frame["x1"].mask(gaps, rng.choice(x[~gaps, 0], n)) for _ in range(copies))
    return pd.concat([frame.assign(x1=x1, **{".imp": i}) for i, x1 in enumerate(draws, 1)], ignore_index=True)
