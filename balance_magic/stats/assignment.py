"""Optimal matching without replacement."""

from __future__ import annotations

import numpy as np

from .._concurrency import call_isolated
from .._errors import BalanceError
from .._limits import MAX_MATCH_CELLS
from .._types import Bools, Floats, Ints
from .space import power_distances

# Each SD of the logit beyond the caliper costs this many average distances: more than any swap can save.
_CALIPER_PENALTY = 1000
_SEPARATED_LOGIT = 10


def check_match_size(n_treated: int, n_control: int, ratio: int) -> None:
    if n_control < ratio * n_treated:
        fix = (
            f"Use ratio={n_control // n_treated} or less."
            if n_control >= n_treated
            else "Match the smaller group to the larger by naming it in treated=."
        )
        raise BalanceError(
            f"Too few controls: 1:{ratio} matching of {n_treated:,} treated needs {ratio * n_treated:,}, but "
            f"there are {n_control:,}. {fix}"
        )
    if ratio * n_treated * n_control > MAX_MATCH_CELLS:
        raise BalanceError(
            f"The problem is too large: {ratio * n_treated:,} places by {n_control:,} controls exceed the limit "
            f"of {MAX_MATCH_CELLS:,} distances. Match within strata, such as sex or region, one at a time."
        )


def caliper_width(logit: Floats, caliper: float) -> tuple[float, float]:
    """The caliper on the logit's scale, and the logit's SD. Logits that ran off to infinity do not count."""
    moderate = logit[np.abs(logit) < _SEPARATED_LOGIT]
    sd = float(np.std(moderate if len(moderate) > 1 else logit, ddof=1))
    return caliper * sd, sd


def match_sets(
    points: Floats,
    power: int,
    treated: Bools,
    ratio: int,
    logit: Floats | None = None,
    caliper: float | None = None,
) -> Ints:
    """Each subject's set, numbered by its treated subject; -1 for an unused control.

    The total of distances raised to `power` is least, plus a penalty for logits further apart than the caliper.
    """
    n_treated = int(treated.sum())
    seconds = (ratio * n_treated) ** 2 * (len(treated) - n_treated) / 2e9
    return call_isolated("Matching", seconds, _solve, points, power, treated, ratio, logit, caliper)


def _solve(points: Floats, power: int, treated: Bools, ratio: int, logit: Floats | None, caliper: float | None) -> Ints:
    from scipy.optimize import linear_sum_assignment

    cost = power_distances(points[treated], points[~treated], power)
    if caliper is not None:
        assert logit is not None
        width, sd = caliper_width(logit, caliper)
        penalty = _CALIPER_PENALTY * cost.mean() / (sd or 1)
        controls = logit[~treated]
        for row, score in zip(cost, logit[treated], strict=True):
            row += penalty * np.maximum(np.abs(controls - score) - width, 0)
    places, chosen = linear_sum_assignment(np.repeat(cost, ratio, axis=0) if ratio > 1 else cost)
    sets = np.full(len(treated), -1)
    sets[treated] = np.arange(treated.sum())
    sets[np.flatnonzero(~treated)[chosen]] = places // ratio
    return sets
