"""A dose as two contrasts under signed weights: higher against lower doses, and extreme against middling ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...stats.dose import spread_scores, trend_scores
from ..sample import GroupNames, Sample

# Of the level, for the trend and for the spread.
DOSE_SHARES = (0.8, 0.2)
# A dose at the very middle still needs a group, and the tests take the logs of the weights.
_LEAST_SCORE = 0.01


def dose_contrasts(sample: Sample) -> list[Sample]:
    """The trend, and then the spread if the dose has over two values. None if it does not vary."""
    dose = sample.dose
    assert dose is not None
    if dose.values.min() == dose.values.max():
        return []
    trend = trend_scores(dose.values, sample.total_weights, sample.counts)
    cut = dose.text(dose.values[trend <= 0].max())
    names = GroupNames(
        f"subjects with {dose.label} above {cut}",
        f"those with {dose.label} up to {cut}",
        "higher doses",
        (f"Dose > {cut}", f"Dose ≤ {cut}"),
    )
    contrasts = [_scored(replace(sample, labels=("higher", "lower"), names=names), trend)]
    if (spread := spread_scores(trend, sample.total_weights)) is not None:
        middle = dose.values[spread <= 0]
        low, high = dose.text(middle.min()), dose.text(middle.max())
        names = GroupNames(
            f"subjects with {dose.label} below {low} or above {high}",
            f"those with {dose.label} " + (f"of {low}" if low == high else f"from {low} to {high}"),
            "more extreme doses",
            ("Extreme dose", "Middling dose"),
        )
        contrasts.append(_scored(replace(sample, labels=("extreme", "middling"), names=names), spread))
    return contrasts


def split_alike(cohort: Sample, contrast: Sample) -> Sample:
    """The `cohort`, with its groups cut at the same doses as those of one of the sample's contrasts."""
    assert cohort.dose is not None
    assert contrast.dose is not None
    second = contrast.dose.values[~contrast.treated]
    is_first = cohort.dose.values > second.max()
    if second.min() > contrast.dose.values.min():
        is_first |= cohort.dose.values < second.min()
    return replace(cohort, treated=is_first)


def _scored(sample: Sample, scores: Floats) -> Sample:
    plain = replace(sample, treated=scores > 0)
    sizes = np.maximum(np.abs(scores), _LEAST_SCORE * np.average(np.abs(scores), weights=sample.counts))
    return replace(plain, weights=sizes if sample.weights is None else sample.weights * sizes, unscored=plain)
