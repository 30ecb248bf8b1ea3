"""Tests of means: Hotelling's T-squared, and Hansen and Bowers' combined differences.

Both work on a basis of the covariates' span, so collinear columns only lower the degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from .._errors import BalanceError
from .._types import Bools, Floats, Ints
from ..geometry.linear import (
    check_interactions,
    orthonormal_basis,
    width_with_interactions,
    with_interactions,
    z_scores,
)
from .declaration import Inputs, Size, Test
from .results import Result, as_pvalue


def hotelling(test: str, x: Floats, treated: Bools) -> Result:
    n = len(x)
    explained, rank = _explained_share(x, treated)
    t_squared = (n - 2) * explained / max(1 - explained, 1e-15)
    residual_df = n - rank - 1
    f_ratio = t_squared * residual_df / (rank * (n - 2))
    return _result(test, t_squared, float(fdtrc(rank, residual_df, f_ratio)), rank, treated)


def combined_differences(test: str, x: Floats, treated: Bools, sets: Ints | None) -> Result:
    """With `sets`, treatment is taken as randomised within each; -1 marks a subject outside all sets."""
    if sets is None:
        explained, rank = _explained_share(x, treated)
        statistic = (len(x) - 1) * explained
        return _result(test, statistic, float(chdtrc(rank, statistic)), rank, treated)

    mixed_sets = np.intersect1d(sets[treated], sets[~treated])
    inside = np.isin(sets, mixed_sets[mixed_sets >= 0])
    if not inside.any():
        raise BalanceError("No matched set holds both a treated subject and a control. Check pairs=.")
    x, treated = z_scores(x[inside]), treated[inside]
    _, sets, sizes = np.unique(sets[inside], return_inverse=True, return_counts=True)
    averaging = sparse.csr_array((1 / sizes[sets], (sets, np.arange(len(x)))))
    share = (averaging @ treated.astype(float))[sets]
    # The null covariance of the treated sum is the Gram matrix of these scaled deviations.
    scale = np.sqrt(share * (1 - share) * sizes[sets] / (sizes[sets] - 1))
    basis = orthonormal_basis((x - (averaging @ x)[sets]) * scale[:, None])
    rank = basis.shape[1]
    if rank == 0:
        return _result(test, 0.0, 1.0, 0, treated)
    _check_rank(rank, len(x) - len(sizes), f"{len(sizes):,} matched sets")
    statistic = float(np.sum((basis.T @ ((treated - share) / scale)) ** 2))
    return _result(test, statistic, float(chdtrc(rank, statistic)), rank, treated)


def _explained_share(x: Floats, treated: Bools) -> tuple[float, int]:
    """R-squared of the labels on `x`, and the rank of `x`."""
    basis = orthonormal_basis(z_scores(x))
    _check_rank(basis.shape[1], len(x) - 1, f"{len(x):,} subjects")
    centred = treated - treated.mean()
    return float(np.sum((basis.T @ centred) ** 2) / (centred @ centred)), basis.shape[1]


def _check_rank(rank: int, available: int, units: str) -> None:
    if rank >= available:
        raise BalanceError(f"{rank:,} independent columns are too many for {units}. Use fewer covariates.")


def _result(test: str, statistic: float, pvalue: float, df: int, treated: Bools) -> Result:
    return Result(test, statistic, as_pvalue(pvalue), "asymptotic", int(treated.sum()), int((~treated).sum()), df=df)


def _within_sets(test: str, x: Floats, given: Inputs) -> Result:
    result = combined_differences(test, x, given.treated, given.sets)
    if given.sets is None:
        return result
    used = result.n_treated + result.n_control
    return replace(result, notes=(f"Combined differences were taken within matched sets, on {used:,} subjects.",))


def _declare(name: str, title: str, symbol: str, run: Callable[[str, Floats, Inputs], Result]) -> tuple[Test, Test]:
    """The test on main effects, and with all interactions."""

    def seconds(size: Size, width: int) -> float:
        return size.n * width * (3e-8 + width * 1e-10) + width**3 * 2e-10

    plain = Test(
        name,
        title,
        symbol,
        run=lambda given: run(name, np.hstack(given.blocks()), given),
        needs=("sample",),
        seconds=lambda size: seconds(size, sum(size.widths)),
    )
    return plain, replace(
        plain,
        name=f"{name}_interactions",
        title=f"{title}, interactions",
        run=lambda given: run(f"{name}_interactions", with_interactions(given.blocks()), given),
        check=lambda size: check_interactions(size.widths, size.n, "columns"),
        seconds=lambda size: seconds(size, width_with_interactions(size.widths)),
    )


HOTELLING, HOTELLING_INTERACTIONS = _declare(
    "hotelling", "Hotelling’s T²", "T²", lambda test, x, given: hotelling(test, x, given.treated)
)
COMBINED_DIFFERENCES, COMBINED_DIFFERENCES_INTERACTIONS = _declare(
    "combined_differences", "Combined differences", "d²", _within_sets
)
