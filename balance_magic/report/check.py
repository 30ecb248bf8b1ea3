"""The one-call interface."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from .._options import DEFAULTS, Options
from .._progress import progress_bar
from .._types import Seed
from ..frames.roles import Names, Roles
from .pipeline import Pipeline
from .report import BalanceReport


def balance_check(
    data: Any,
    treatment: Hashable,
    covariates: Names = None,
    *,
    exclude: Names = (),
    treated: Hashable = None,
    categorical: Names = (),
    before: Any = None,
    pairs: Hashable = None,
    weights: Hashable = None,
    subject: Hashable = None,
    tests: str | Sequence[str] = DEFAULTS.tests,
    metric: str = DEFAULTS.metric,
    k: int = DEFAULTS.k,
    inference: str = DEFAULTS.inference,
    n_resamples: int = DEFAULTS.n_resamples,
    rng: Seed = DEFAULTS.rng,
    correction: bool = DEFAULTS.correction,
    alpha: float = DEFAULTS.alpha,
    missing: str = DEFAULTS.missing,
    smd_denominator: str = DEFAULTS.smd_denominator,
) -> BalanceReport:
    """Test whether two matched groups differ in the joint distribution of their covariates.

    The null hypothesis is that the groups are as alike as random assignment would make them (Chen and Small).

    Parameters
    ----------
    data
        A pandas or Polars frame, or an Arrow table, with a row per subject. It is never changed.
    treatment, treated
        The column with two groups, and the label of the treated one if that is not evident.
    covariates, exclude
        The columns to compare (by default all usable ones), and those to leave out. Exclude outcomes.
    categorical
        Columns whose numbers are codes of a factor.
    before
        The sample before matching, for the table and the Love plot.
    pairs
        The column of matched sets. Combined differences are then taken within sets.
    weights, subject
        Columns of matching weights and of subject ids. If weights vary within a group or subjects repeat,
        the table is weighted and the verdict is "not applicable".
    tests
        Test names, or "all". Only "crossnn" and "crossmst" decide the verdict.
    metric
        "rank_mahalanobis", "mahalanobis", "standardized", "euclidean", "manhattan" or "gower".
    k, inference, n_resamples, rng, correction
        As in `cross_nn`.
    alpha
        The level of the verdict.
    missing
        "indicator" fills numbers with the pooled mean and marks them; "drop" drops such rows; "raise" refuses.
    smd_denominator
        "pooled" is sqrt((s1² + s2²) / 2); "treated" is MatchIt's convention.

    Raises
    ------
    BalanceError
        For input that cannot be analysed, with the cause and the way out.
    """
    options = Options(tests, metric, k, inference, n_resamples, rng, correction, alpha, missing, smd_denominator)
    roles = Roles(treatment, covariates, exclude, treated, categorical, pairs, weights, subject)
    with progress_bar():
        return Pipeline(data, before).report(roles, options.checked())
