"""The propensity scores of a study's subjects, before and after adjustment, from one model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._runtime.progress import expect
from .._types import Bools, Floats
from ..geometry.linear import RANK_TOLERANCE
from ..stats.counts import times_counts
from ..stats.regression import Separated, propensity_logit
from .analysis import Analysis, working
from .compare.common_scale import on_one_scale


class Scores(NamedTuple):
    values: Floats
    treated: Bools
    weights: Floats


class Overlap(NamedTuple):
    """A study with neither weights nor a cohort has no `before`. If the groups are `separated` the fit has no end."""

    before: Scores | None
    after: Scores
    separated: bool


def overlap_of(analysis: Analysis) -> Overlap:
    """The model has the main effects. It is fitted to the cohort, or else to the sample without its weights."""
    sample, cohort = analysis.sample.described, analysis.cohort
    base = cohort or sample
    mass = cohort.total_weights if cohort else times_counts(np.ones(len(sample.treated)), sample.counts)
    with working(analysis.options):
        expect(len(mass) * sum(base.widths) * (2e-7 + sum(base.widths) * 1e-9))
        x, *others = on_one_scale([cohort, sample] if cohort else [sample], [base])
        try:
            logit, separated = propensity_logit(x, base.treated, mass), False
        except Separated as error:
            logit, separated = error.logit, True
    before = Scores(expit(logit), base.treated, mass)
    logit_after = _extended(logit, x, others[0]) if cohort else logit
    after = Scores(expit(logit_after), sample.treated, sample.total_weights)
    return Overlap(before if cohort or sample.weights is not None else None, after, separated)


def _extended(logit: Floats, x: Floats, other: Floats) -> Floats:
    """The logit at `other` rows. It is linear in `x`, so least squares gives its coefficients back."""
    centre = x.mean(axis=0)
    centred = x - centre
    slopes = np.linalg.lstsq(centred.T @ centred, centred.T @ logit, rcond=RANK_TOLERANCE)[0]
    extended: Floats = (other - centre) @ slopes + logit.mean()
    return extended
