"""Whose effect a design estimates, so that advice and a new design keep to it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.special import expit

from ...frames.groups import GroupNames
from ...frames.sample import Sample
from ...geometry.linear import z_scores
from ...stats.regression import Separated, propensity_logit
from ..analysis import Analysis

_MOST_ROWS = 10_000


def estimand_of(analysis: Analysis) -> str:
    """That which the design states or its weights show. Failing that, "att" for a match, and else "ate"."""
    sample = analysis.sample
    if sample.names != GroupNames():  # one contrast of several arms, or of a dose
        if sample.estimand == "att":
            return "ate" if analysis.roles.treated is None else "att"
        return "ato" if sample.estimand == "ato" else "ate"
    if sample.estimand is not None:
        return sample.estimand
    if sample.weights is None:
        is_match = sample.sets is not None or (analysis.cohort is not None and analysis.cohort.size > sample.size)
        return "att" if is_match else "ate"
    # Sampling weights would hide the cohort's own means.
    return "ato" if sample.sampling_weights is None and _aims_at_overlap(sample) else "ate"


def _aims_at_overlap(sample: Sample) -> bool:
    """Whether the weighted means lie much nearer to the overlap population's than to the cohort's."""
    assert sample.weights is not None
    groups = [np.flatnonzero(group) for group in (sample.treated, ~sample.treated)]
    step = 1 + len(sample.treated) // _MOST_ROWS
    rows = np.concatenate([group[::step] for group in groups])
    z, treated = z_scores(sample.encoded(rows)[0]), sample.treated[rows]
    counts = np.ones(len(rows)) if sample.counts is None else sample.counts[rows].astype(float)
    weights = sample.weights[rows] * counts
    with suppress(Separated):
        score = expit(propensity_logit(z, treated, counts))
        means = [np.average(z[group], axis=0, weights=weights[group]) for group in (treated, ~treated)]
        weighted = np.mean(means, axis=0)
        from_cohort = np.linalg.norm(weighted - np.average(z, axis=0, weights=counts))
        from_overlap = np.linalg.norm(weighted - np.average(z, axis=0, weights=counts * score * (1 - score)))
        return bool(from_overlap < from_cohort / 2)
    return False
