"""Seeded samples for the benchmarks."""

from __future__ import annotations

import numpy as np
import pandas as pd


def survey(n: int) -> pd.DataFrame:
    """Age in years, a skewed income, sex, two five-level factors and a rare flag."""
    rng = np.random.default_rng(0)
    levels = np.array(list("ABCDE"))
    return pd.DataFrame(
        {
            "treated": np.arange(n) < n // 2,
            "age": rng.integers(18, 86, n),
            "income": rng.lognormal(10.5, 0.8, n).round(),
            "male": rng.integers(0, 2, n),
            "education": rng.choice(levels, n, p=[0.1, 0.15, 0.3, 0.25, 0.2]),
            "region": rng.choice(levels, n, p=[0.55, 0.2, 0.12, 0.08, 0.05]),
            "flag": rng.random(n) < 0.02,
        }
    )


def whitened_survey(n: int, tilted: bool) -> np.ndarray:
    """Twelve columns, whitened by principal axes (`tilted`) or by a Cholesky factor, which keeps axes."""
    x = pd.get_dummies(survey(n).drop(columns="treated"), drop_first=True).to_numpy(float)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    if tilted:
        values, vectors = np.linalg.eigh(np.cov(x.T))
        return np.ascontiguousarray(x @ (vectors / np.sqrt(values)))
    return np.ascontiguousarray(x @ np.linalg.cholesky(np.linalg.inv(np.cov(x.T))))


def gaussian(n: int, d: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(n, d))


def gaussian_frame(n: int, d: int) -> pd.DataFrame:
    frame = pd.DataFrame(gaussian(n, d), columns=[f"x{j}" for j in range(d)], copy=False)
    frame["treated"] = np.arange(n) < n // 2
    return frame
