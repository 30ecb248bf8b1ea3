"""The paper's four simulated cohorts."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from .._checks import check_choice, check_count, seed_from
from .._docs import REFERENCES, filling
from .._errors import BalanceError, shown
from .._types import Floats, Seed


class _Scenario(NamedTuple):
    main: float
    square: float
    correlation: float


SCENARIOS = {
    "i": _Scenario(0.4, 0, 0),
    "ii": _Scenario(0.4, 0.4, 0),
    "iii": _Scenario(0, 0.4, 0),
    "iv": _Scenario(0.4, 0.4, 0.1),
}
COVARIATES = [f"x{i}" for i in range(1, 7)]


@filling(references=REFERENCES)
def simulated(scenario: str = "ii", n: int = 1000, *, treated_share: float = 0.15, rng: Seed = 0) -> pd.DataFrame:
    """A cohort with standard normal covariates `x1` to `x6` and a 0/1 column `treated`.

    Treatment follows a logistic model with coefficients of 0.4 on: "i", the covariates; "ii", those and the
    squares of the first four; "iii", the squares alone; "iv", as "ii" with correlations of 0.1^|i - j|.
    The intercept is set so that `treated_share` are treated on average.

    Parameters
    ----------
    scenario : {"i", "ii", "iii", "iv"}, default "ii"
        The model of treatment.
    n : int, default 1000
        Subjects.
    treated_share : float, default 0.15
        The expected share that is treated.
    rng : int, numpy.random.Generator or None, default 0
        The seed.

    Returns
    -------
    pandas.DataFrame

    See Also
    --------
    match : Matches such a cohort.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> bm.datasets.simulated("i", 50).shape
    (50, 7)
    """
    check_choice("scenario", scenario, list(SCENARIOS))
    n = check_count("n", n, 50_000_000)
    if not isinstance(treated_share, float) or not 0.001 <= treated_share <= 0.999:
        raise BalanceError(f"treated_share must lie from 0.001 to 0.999; got {shown(treated_share)}.")
    generator = np.random.default_rng(seed_from(rng))
    x, logit = _draw(SCENARIOS[scenario], n, generator)
    treated = generator.random(n) < expit(logit + _intercept(scenario, treated_share))
    return pd.DataFrame({"treated": treated.astype(int), **dict(zip(COVARIATES, x.T, strict=True))})


def _draw(scenario: _Scenario, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    x = rng.normal(size=(n, 6)) @ np.linalg.cholesky(scenario.correlation**lags).T
    return x, scenario.main * x.sum(axis=1) + scenario.square * (x[:, :4] ** 2).sum(axis=1)


@cache
def _intercept(scenario: str, share: float) -> float:
    """The paper does not give it; a large fixed sample stands in for the population."""
    logit = _draw(SCENARIOS[scenario], 200_000, np.random.default_rng(0))[1]
    return float(brentq(lambda intercept: expit(logit + intercept).mean() - share, -40, 40))
