"""Several designs as points on one scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...frames.parse.columns import Column, level_key
from ...frames.sample import Sample
from ...stats.counts import times_counts


def on_one_scale(designs: Sequence[Sample], cohorts: Sequence[Sample]) -> Iterator[Floats]:
    """Each design's z-scores, over the root of their number. A gap gets the mean and an indicator.

    Means and SDs are the first cohort's that has the covariate, or else those of all the designs' subjects together.
    """
    scales: dict[tuple[str, str | None], tuple[float, float, float]] = {}
    for label in sorted({column.label for design in designs for column in design.covariates}):
        columns = _named(cohorts, label)[:1] or _named(designs, label)
        subjects = np.concatenate([times_counts(np.ones(len(column.values)), column.counts) for column in columns])
        for key, values in _features(_joined(columns)):
            unit = float(np.nanmax(np.abs(values))) or 1.0  # keeps the squares of any units in range
            seen = ~np.isnan(values)
            scaled = values[seen] / unit
            if np.ptp(scaled) > 0:
                mean = float(np.average(scaled, weights=subjects[seen]))
                variance = subjects[seen] @ (scaled - mean) ** 2 / (subjects.sum() - 1)
                scales[key] = unit, mean, float(np.sqrt(variance))
    place = {key: position for position, key in enumerate(sorted(scales, key=str))}
    for design in designs:
        points = np.zeros((len(design.treated), max(1, len(place))))
        for column in design.covariates:
            for key, values in _features(column):
                if key in scales:
                    unit, mean, sd = scales[key]
                    points[:, place[key]] = np.nan_to_num((values / unit - mean) / sd)
        points /= np.sqrt(points.shape[1])
        yield points


def _named(samples: Sequence[Sample], label: str) -> list[Column]:
    return [column for sample in samples for column in sample.covariates if column.label == label]


def _joined(columns: list[Column]) -> Column:
    """One after the other, with their levels merged."""
    if not columns[0].is_factor:
        return replace(columns[0], values=np.concatenate([column.values for column in columns]))
    levels = sorted({level_key(level) for column in columns for level in column.levels})
    code = {level: position for position, level in enumerate(levels)}
    parts = []
    for column in columns:
        codes = np.array([*(code[level_key(level)] for level in column.levels), np.nan])
        parts.append(codes[np.nan_to_num(column.values, nan=-1).astype(np.intp)])
    return replace(columns[0], values=np.concatenate(parts), levels=tuple(levels))


def _features(column: Column) -> Iterator[tuple[tuple[str, str | None], Floats]]:
    """The number or each level, and then the indicator of gaps, whose key no level can have."""
    if not column.is_factor:
        yield (column.label, "number"), column.values
    for code, level in enumerate(column.levels):
        yield (column.label, level_key(level)), (column.values == code).astype(float)
    yield (column.label, None), column.missing.astype(float)
