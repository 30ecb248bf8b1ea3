"""A sample as points under a metric."""

from __future__ import annotations

from .._progress import expect
from ..stats.metrics import embed
from ..stats.space import Space
from .sample import Sample, width


def space_of(sample: Sample, metric: str) -> Space:
    expect(len(sample.treated) * sum(map(width, sample.covariates)) * 2e-8)
    x, is_level = sample.encoded()
    return embed(x, metric, is_level)
