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
from .counts import group_sizes, of_rows, times_counts
from .declaration import Inputs, Size, Test
from .results import Result, as_pvalue


def hotelling(test: str, x: Floats, given: Inputs) -> Result:
    treated, counts = given.treated, given.space.copies
    sizes = group_sizes(treated, counts)
    n = sum(sizes)
    explained, rank = _explained_share(x, treated, counts)
    t_squared = (n - 2) * explained / max(1 - explained, 1e-15)
    residual_df = n - rank - 1
    f_ratio = t_squared * residual_df / (rank * (n - 2))
    return _result(test, t_squared, float(fdtrc(rank, residual_df, f_ratio)), rank, sizes)


def combined_differences(test: str, x: Floats, given: Inputs) -> Result:
    """With matched sets, treatment is taken as randomised within each; -1 marks a subject outside all sets."""
    treated, sets, counts = given.treated, given.sets, given.space.copies
    if sets is None:
        explained, rank = _explained_share(x, treated, counts)
        groups = group_sizes(treated, counts)
        statistic = (sum(groups) - 1) * explained
        return _result(test, statistic, float(chdtrc(rank, statistic)), rank, groups)

    mixed_sets = np.intersect1d(sets[treated], sets[~treated])
    inside = np.isin(sets, mixed_sets[mixed_sets >= 0])
    if not inside.any():
        raise BalanceError("No matched set holds both a treated subject and a control. Check pairs=.")
    counts = of_rows(counts, inside)
    x, treated = z_scores(x[inside], counts), treated[inside]
    groups, subjects = group_sizes(treated, counts), times_counts(np.ones(len(x)), counts)
    sets = np.unique(sets[inside], return_inverse=True)[1]
    sizes = np.bincount(sets, subjects)
    averaging = sparse.csr_array((subjects / sizes[sets], (sets, np.arange(len(x)))))
    share = (averaging @ treated.astype(float))[sets]
    # The null covariance of the treated sum is the Gram matrix of these scaled deviations.
    scale = np.sqrt(subjects * share * (1 - share) * sizes[sets] / (sizes[sets] - 1))
    basis = orthonormal_basis((x - (averaging @ x)[sets]) * scale[:, None])
    rank = basis.shape[1]
    note = f"Combined differences were taken within matched sets, on {sum(groups):,} subjects."
    if rank == 0:
        return _result(test, 0.0, 1.0, 0, groups, note)
    _check_rank(rank, sum(groups) - len(sizes), f"{len(sizes):,} matched sets")
    statistic = float(np.sum((basis.T @ (subjects * (treated - share) / scale)) ** 2))
    return _result(test, statistic, float(chdtrc(rank, statistic)), rank, groups, note)


def _explained_share(x: Floats, treated: Bools, counts: Ints | None) -> tuple[float, int]:
    """R-squared of the labels on `x`, and the rank of `x`."""
    n1, n2 = group_sizes(treated, counts)
    n = n1 + n2
    basis = orthonormal_basis(z_scores(x, counts), None if counts is None else counts.astype(float))
    _check_rank(basis.shape[1], n - 1, f"{n:,} subjects")
    centred = times_counts(treated - n1 / n, counts)
    return float(np.sum((basis.T @ centred) ** 2) / (n1 * n2 / n)), basis.shape[1]


def _check_rank(rank: int, available: int, units: str) -> None:
    if rank >= available:
        raise BalanceError(f"{rank:,} independent columns are too many for {units}. Use fewer covariates.")


def _result(test: str, statistic: float, pvalue: float, df: int, sizes: tuple[int, int], *notes: str) -> Result:
    return Result(test, statistic, as_pvalue(pvalue), "asymptotic", *sizes, df=df, notes=notes)


def _declare(name: str, title: str, symbol: str, run: Callable[[str, Floats, Inputs], Result]) -> tuple[Test, Test]:
    """The test on main effects, and with all interactions."""

    def seconds(size: Size, width: int) -> float:
        return size.rows * width * (3e-8 + width * 1e-10) + width**3 * 2e-10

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
        check=lambda size: check_interactions(size.widths, size.rows, "columns"),
        seconds=lambda size: seconds(size, width_with_interactions(size.widths)),
    )


HOTELLING, HOTELLING_INTERACTIONS = _declare("hotelling", "Hotelling’s T²", "T²", hotelling)
COMBINED_DIFFERENCES, COMBINED_DIFFERENCES_INTERACTIONS = _declare(
    "combined_differences", "Combined differences", "d²", combined_differences
)
