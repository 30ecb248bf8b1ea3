"""A sample as points under a metric."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._runtime.progress import expect
from ..geometry.distinct import patterns_of_rows
from ..geometry.metrics import embed
from ..geometry.space import Space
from .sample import Sample, width


def space_of(sample: Sample, metric: str) -> Space:
    """Copies collapse before factors are encoded, so a factor of many levels costs by the distinct rows."""
    columns = sample.covariates
    expect(len(sample.treated) * len(columns) * 2e-8)
    first, pattern = patterns_of_rows([column.values for column in columns])
    expect(len(first) * sum(map(width, columns)) * 2e-8)
    is_level = sample.encoded(first[:0])[1]
    copies = np.bincount(pattern, sample.counts).astype(np.intp, copy=False)
    # No name holds the table here, so that `embed` can let go of it.
    space = embed(sample.encoded(first if len(first) < len(pattern) else None)[0], metric, is_level, copies)
    return replace(space, node_of=space.node_of[pattern], copies=sample.counts)
