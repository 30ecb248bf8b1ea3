"""One design's row in a comparison."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._types import Floats
from ...frames.contrasts.arms import effective_sizes
from ...frames.sample import Sample
from ...stats.counts import times_counts
from ...stats.energy import energy_distance, is_exact
from ...stats.graph_tests.links import weighted_test
from ..display import facts_of
from ..overall.parts import dense_graph
from ..report import BalanceReport, Findings
from ..stages import Stages


def design_figures(report: BalanceReport, points: Floats, is_two_groups: bool) -> tuple[dict[str, float], bool]:
    """Its figures, and whether its joint distance is exact. `points` are its subjects on the common scale.

    Unless every design `is_two_groups`, each figure is the worst over the contrasts, and no graph is built again.
    """
    facts = facts_of(report)
    analysis, table, sample = facts.analysis, facts.table, facts.sample
    figures = _sizes(sample)
    if sample.dose is None:
        figures |= {"max_smd": table["smd"].abs().max(), "max_variance_ratio": _largest_ratio(table["variance_ratio"])}
    else:
        figures["max_correlation"] = table["correlation"].abs().max()
        figures["max_shift"] = table["shift"].abs().max() if "shift" in table else 0.0
    if is_two_groups:
        graph = dense_graph(Stages.resuming(analysis), analysis.options)
        figures["link_excess"] = weighted_test(graph, analysis.space.node_of, sample.signed, sample.counts).excess
    distances, are_exact = [], True
    for contrast in _contrasts(facts):
        own = points if len(contrast.rows) == len(points) else points[np.isin(sample.rows, contrast.rows)]
        distances.append(energy_distance(own, times_counts(contrast.signed, contrast.counts)))
        are_exact &= is_exact(own)
    return figures | {"pvalue": report.overall.pvalue, "joint_distance": max(distances)}, are_exact


def _sizes(sample: Sample) -> dict[str, float]:
    if sample.has_own_names:
        return {"n": sample.size, "effective": sum(effective_sizes(sample))}
    names = ("n_treated", "n_control", "effective_treated", "effective_control")
    return dict(zip(names, (*sample.sizes, *map(float, sample.effective_sizes)), strict=True))


def _contrasts(facts: Findings) -> Iterator[Sample]:
    """Those of the imputation that the report describes; of a dose, its trend."""
    if facts.survey is None:
        yield facts.sample
        return
    copy = 0 if facts.is_several else facts.analyses.each.index(facts.analysis)
    for line in facts.survey.lines:
        yield facts.survey.splits.studies(line.split)[0].contrasts[copy].sample


def _largest_ratio(ratios: pd.Series[float]) -> float:
    """The larger variance over the smaller, whichever group has it."""
    return float(np.maximum(ratios, 1 / ratios).max())
