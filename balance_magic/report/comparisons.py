"""The usual tests, run on a report's sample for comparison. None of them decides the verdict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._progress import tick
from .._types import Floats
from ..frames.sample import Sample, encode
from ..stats.crossmatch import crossmatch
from ..stats.edge_count import edge_count, generalized_edge_count
from ..stats.linear import check_interactions, with_interactions, z_scores
from ..stats.means import combined_differences, hotelling
from ..stats.results import Result
from .analysis import Analysis


def run(test: str, analysis: Analysis) -> Result:
    sample = analysis.sample
    tick("Comparison tests", 0)
    if test == "edge_count":
        return edge_count(analysis.tallies["crossmst"])
    if test == "generalized_edge_count":
        return generalized_edge_count(analysis.tallies["crossmst"])
    if test == "crossmatch":
        return crossmatch(analysis.space, analysis.space.treated_counts(sample.treated), analysis.options.seed)
    x = _design(sample, test.endswith("_interactions"))
    if test.startswith("hotelling"):
        return hotelling(test, x, sample.treated)
    result = combined_differences(test, x, sample.treated, sample.sets)
    if sample.sets is None:
        return result
    used = result.n_treated + result.n_control
    return replace(result, notes=(f"Combined differences were taken within matched sets, on {used:,} subjects.",))


def _design(sample: Sample, interactions: bool) -> Floats:
    # A factor's first level is implied by the others. Centring keeps products accurate, and spans the same.
    blocks = [z_scores(encode(column)[:, column.is_factor :]) for column in sample.covariates]
    if not interactions:
        return np.hstack(blocks)
    check_interactions(blocks, "columns")
    return with_interactions(blocks)
