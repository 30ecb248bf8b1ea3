"""Whose effect a design estimates, so that advice and a new design keep to it."""

from __future__ import annotations

import numpy as np

from ...frames.design.own_weights import estimand_shown
from ...frames.design.sets import is_named_like_sets
from ...frames.sample import Sample
from ..analysis import Analysis
from .overlap import fit_of


def is_match(analysis: Analysis) -> bool:
    sample, cohort = analysis.sample, analysis.cohort
    has_sets = sample.sets is not None or any(map(is_named_like_sets, sample.set_aside))
    return has_sets or (cohort is not None and cohort.size > sample.size)


def estimand_of(analysis: Analysis) -> str:
    """That which the design states or its weights show. Failing that, "att" for a match, and else "ate"."""
    sample = analysis.sample
    if sample.has_own_names:  # one contrast of several arms, or of a dose
        if sample.focal_arm is not None or (sample.estimand == "att" and analysis.roles.treated is not None):
            return "att"
        return "ato" if sample.estimand == "ato" else "ate"
    if sample.estimand is not None:
        return sample.estimand
    if sample.weights is None:
        return "att" if is_match(analysis) else "ate"
    if of_repeats := estimand_shown(sample.weights, sample.treated, None):
        return of_repeats
    # Sampling weights would hide the cohort's own means.
    return "ato" if sample.sampling_weights is None and _aims_at_overlap(sample) else "ate"


def _aims_at_overlap(sample: Sample) -> bool:
    """Whether the weighted means lie much nearer to the overlap population's than to the cohort's."""
    assert sample.weights is not None
    fit = fit_of(sample)
    if fit is None or fit.is_separated:
        return False
    weights = sample.weights[fit.rows] * fit.mass
    means = [np.average(fit.z[group], axis=0, weights=weights[group]) for group in (fit.treated, ~fit.treated)]
    weighted = np.mean(means, axis=0)
    from_cohort = np.linalg.norm(weighted - np.average(fit.z, axis=0, weights=fit.mass))
    from_overlap = np.linalg.norm(weighted - np.average(fit.z, axis=0, weights=fit.mass * fit.score * (1 - fit.score)))
    return bool(from_overlap < from_cohort / 2)
