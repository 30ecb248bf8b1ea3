"""How large a difference the overall check could have missed."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy.special import betaln, ndtri, stdtrit

from ..subjects import Drawn

POWER = 0.8

# Fitted weights leave the other means so even that the test of all at once gives back less. Set by simulation.
_FITTED_WEIGHTS = 1.5


class Precision(NamedTuple):
    """Of the test of means: the groups' effective `sizes`, and how many covariates it compares.

    An SMD varies as the sum of the inverse sizes. Under weights the test allows for a variance that is `caution` times
    that, and None stands for no weights.
    """

    sizes: tuple[float, float]
    n_covariates: int
    caution: float | None


def precision_of(drawn: Drawn, n_covariates: int) -> Precision:
    sizes = drawn.draws.resampler.sizes
    if drawn.flips is None:
        return Precision(sizes, n_covariates, None)
    caution = max(1.0, float(drawn.flips.expected.sum() / drawn.flips.squares.sum()))
    return Precision(sizes, n_covariates, caution)


def detectable_smd(precision: Precision, level: float) -> float:
    """The shift in one normal covariate that the test of means, run at this `level`, finds with probability `POWER`.

    It is infinite if the sample is too small for any shift to be found.
    """
    (n1, n2), n_covariates, caution = precision
    # The test of all the means at once takes some of the level, and gives back about as much power.
    own_level = level / n_covariates
    variance = 1 / n1 + 1 / n2
    df = n1 + n2 - 2
    if caution is None:
        log_labellings = -math.log(n1 + n2 + 1) - float(betaln(n1 + 1, n2 + 1))
        if math.log(2) - log_labellings > math.log(level):
            return math.inf
        critical = -float(stdtrit(df, own_level / 2)) * math.sqrt(variance)
    else:
        own_level /= _FITTED_WEIGHTS
        # The score is scaled by the spread about the midpoint of both groups, which the shift itself widens.
        scaled = -float(ndtri(own_level / 2)) * math.sqrt(variance * caution)
        if scaled >= 2:
            return math.inf
        critical = scaled / math.sqrt(1 - scaled**2 / 4)
    # An observed SMD also varies with its denominator.
    error = math.sqrt(variance + critical**2 / (2 * df))
    return critical + float(ndtri(POWER)) * error
