"""The column-by-column table of a dose."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from .._formats import distinct_labels
from .._runtime.chunks import by_columns
from .._runtime.progress import expect
from .._types import Floats
from ..frames.parse.columns import level_key
from ..frames.sample import Sample, table_rows
from ..stats.dose import dose_correlation
from ..stats.summary import Group


def dose_table(sample: Sample, cohort: Sample | None) -> pd.DataFrame:
    """Each row's mean and its correlation with the dose.

    Its `shift` is how far the mean has moved, in SDs, from that of the cohort, or else of the unweighted sample.
    """
    expect(len(sample.treated) * len(sample.covariates) * 1e-7)
    origin = origin_of(sample, cohort)

    def rows(j: int) -> list[tuple[str, dict[str, float]]]:
        earlier = {} if origin is None else {level_key(name): x for name, x, _ in table_rows(origin.covariates[j])}
        own = []
        for label, values, _ in table_rows(sample.covariates[j]):
            row = {"mean": sample.describe(values).mean, "correlation": _correlation(values, sample)}
            if origin is not None:
                before = earlier.get(level_key(label), np.zeros(len(origin.treated)))
                row["shift"] = shift(sample.describe(values), origin.describe(before))
                if cohort is not None:
                    row |= {
                        "mean_before": cohort.describe(before).mean,
                        "correlation_before": _correlation(before, cohort),
                    }
            own.append((label, row))
        return own

    found = by_columns(rows, len(sample.covariates), len(sample.treated), "Comparing covariates")
    labels = [
        (label, label == column.label) for column, own in zip(sample.covariates, found, strict=True) for label, _ in own
    ]
    real = {position for position, (_, is_real) in enumerate(labels) if is_real}
    index = pd.Index(distinct_labels([label for label, _ in labels], real), name="covariate")
    return pd.DataFrame([row for own in found for _, row in own], index=index)


def origin_of(sample: Sample, cohort: Sample | None) -> Sample | None:
    """What the sample may have moved from. Without its survey weights, a survey's sample describes nobody."""
    if cohort is not None or sample.weights is None or sample.sampling_weights is not None:
        return cohort
    return replace(sample, weights=None)


def shift(now: Group, before: Group) -> float:
    if before.sd == 0:
        return 0.0 if now.mean == before.mean else math.nan
    return 2 * ((now.mean / 2 - before.mean / 2) / before.sd)  # the whole difference may overflow


def _correlation(values: Floats, sample: Sample) -> float:
    assert sample.dose is not None
    ones = np.ones(len(values))
    weights = ones if sample.weights is None else sample.weights
    base = ones if sample.sampling_weights is None else weights
    return dose_correlation(values, sample.dose.values, weights, base, sample.counts)
