"""Weights from a propensity model: the target's density over that of the treatment that a subject had."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from .._errors import BalanceError
from .._types import Floats
from ..geometry.linear import RANK_TOLERANCE
from .problem import Problem, Solution

_LARGEST_LOG = 300  # of a weight; beyond it sums of squares would overflow


def log_overlap(log_scores: Floats) -> Floats:
    """The log of each subject's share of the overlap population, from the log probability of each group.

    It is 1 / Σ (1 / probability) (Li and Li 2019), which for two groups is e (1 - e).
    """
    logs: Floats = -logsumexp(-log_scores, axis=1)
    return logs


def propensity_weights(problem: Problem, log_scores: Floats, estimand: str, trim: float | None) -> Solution:
    own = log_scores[np.arange(len(log_scores)), problem.group]
    if estimand == "ato":
        return _from_logs(problem, log_overlap(log_scores) - own, trim)
    if problem.focal is not None:
        return _from_logs(problem, log_scores[:, problem.focal] - own, trim)
    return _from_logs(problem, -own, trim)


def dose_weights(problem: Problem, trim: float | None) -> Solution:
    """The dose's normal density, over its normal density about a linear regression (Robins and others 2000)."""
    assert problem.dose is not None
    n, shares = len(problem.dose), problem.target
    z, dose = problem.z - problem.target_means, problem.dose - shares @ problem.dose
    slopes = np.linalg.lstsq((z.T * shares) @ z, (shares * dose) @ z, rcond=RANK_TOLERANCE)[0]
    residual = dose - z @ slopes
    if shares @ residual**2 < RANK_TOLERANCE:
        raise BalanceError(
            "The covariates determine the dose exactly, so it has no propensity model. Exclude what restates the "
            "dose, or use fewer covariates."
        )
    dose_variance = shares @ dose**2 * n / (n - 1)
    residual_variance = shares @ residual**2 * n / (n - 1)  # as in WeightIt, with no allowance for the slopes
    return _from_logs(problem, (residual**2 / residual_variance - dose**2 / dose_variance) / 2, trim)


def _from_logs(problem: Problem, logs: Floats, trim: float | None) -> Solution:
    ratio = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
    if trim is not None:
        varies = problem.group != problem.focal
        ratio[varies] = np.minimum(ratio[varies], np.quantile(ratio[varies], trim))
    return Solution(ratio * problem.base)
