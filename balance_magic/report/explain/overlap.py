"""Whether the groups overlap enough for a match, or for an estimand, by a propensity model of the main effects."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from ..._types import Bools, Floats, Ints
from ...frames.sample import Sample
from ...geometry.linear import z_scores
from ...stats.regression import Separated, propensity_logit

_MOST_ROWS = 5000  # of each group
_ROWS_PER_COLUMN = 10  # with fewer, a model would part even random groups
_RARE, _RARER_BY = 0.05, 10  # a group is scarce where its chance is under this, and so many times under its share
_MOST_STRANDED = 0.1  # of the subjects whose effect is wanted
_MOST_SHORTFALL = 0.05  # of the treated, for whom a match would find no controls

_fits: WeakKeyDictionary[Sample, Fit | None] = WeakKeyDictionary()


class Fit(NamedTuple):
    """The z-scores and propensity `score` of some `rows`, each of which stands for `mass` subjects."""

    z: Floats
    rows: Ints
    treated: Bools
    mass: Floats
    score: Floats
    is_separated: bool


def fit_of(sample: Sample) -> Fit | None:
    """None if the sample is too small to judge. It is kept, since the panel asks again at every change."""
    if sample not in _fits:
        _fits[sample] = _fit(sample) if sample.size >= _ROWS_PER_COLUMN * sum(sample.widths) else None
    return _fits[sample]


def is_separated(sample: Sample) -> bool:
    fit = fit_of(sample)
    return fit is not None and fit.is_separated


def is_poor_for(estimand: str, sample: Sample) -> bool:
    """Whether many of the subjects whose effect is wanted have next to no counterparts."""
    if estimand == "ato" or (fit := fit_of(sample)) is None:
        return False
    share = float(np.average(fit.treated, weights=fit.mass))
    lacks_treated = fit.score < min(_RARE, share / _RARER_BY)
    lacks_others = 1 - fit.score < min(_RARE, (1 - share) / _RARER_BY)
    wanted = {"att": fit.treated, "atc": ~fit.treated}.get(estimand, np.ones(len(fit.score), bool))
    is_stranded = np.where(fit.treated, lacks_others, lacks_treated)
    return bool(np.average(is_stranded[wanted], weights=fit.mass[wanted]) > _MOST_STRANDED)


def lacks_controls(cohort: Sample, ratio: int) -> bool:
    """Whether the treated cannot all have `ratio` controls like themselves, none of them used twice."""
    if (fit := fit_of(cohort)) is None:
        return False
    shortfall = float(fit.mass @ np.maximum(fit.score - (1 - fit.score) / ratio, 0))  # in treated subjects
    return shortfall > _MOST_SHORTFALL * cohort.sizes[0]


def _fit(sample: Sample) -> Fit:
    groups = [np.flatnonzero(group) for group in (sample.treated, ~sample.treated)]
    drawn = [group[:: 1 + len(group) // _MOST_ROWS] for group in groups]
    rows = np.concatenate(drawn)
    mass = np.repeat([len(group) / len(each) for group, each in zip(groups, drawn, strict=True)], list(map(len, drawn)))
    if sample.counts is not None:
        mass = mass * sample.counts[rows]
    z, treated = z_scores(sample.encoded(rows)[0]), sample.treated[rows]
    try:
        return Fit(z, rows, treated, mass, expit(propensity_logit(z, treated, mass)), is_separated=False)
    except Separated:
        return Fit(z, rows, treated, mass, treated.astype(float), is_separated=True)
