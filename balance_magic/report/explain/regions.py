"""Who lacks counterparts, as rules in the covariates' own units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._runtime.progress import expect
from ...stats.counts import subjects_in
from ...stats.graph_tests.links import local_excess
from ...stats.terms.regions import find_regions, inside
from ...stats.terms.resampling import signed_weights
from ..analysis import DETECTED, Analyses
from ..overall.overall import Check, check_overall
from ..overall.parts import dense_graph
from ..stages import Stages
from ..subjects import FEW_SUBJECTS, drawn_subjects

_MOST_CELLS = 1_000_000


def regions_of(stages: Stages, analyses: Analyses, check: Check | None) -> pd.DataFrame:
    """Those of the contrast that is shown, if the headline over all of them rejects."""
    analysis = analyses.shown
    sample = analysis.sample
    verdict, hints = analyses.verdict, []
    if analysis.options.headline == "overall":
        check = check or check_overall(analyses, [stages])
        verdict, hints = check.verdict, [outcome.box for outcome in check.outcomes.values() if outcome.box]
    found = []
    if verdict == DETECTED:
        bins = stages.bins()
        most = max(FEW_SUBJECTS, _MOST_CELLS // len(bins.columns))
        rows, counts = drawn_subjects(sample, stages.order(), most, np.random.default_rng([analysis.options.seed, 7]))
        expect(len(bins.columns) * (0.03 + len(rows) * 2e-6))
        signed = sample.signed
        excess = local_excess(dense_graph(stages, analysis.options), analysis.space.node_of, signed, sample.counts)
        drawn = signed_weights(sample.treated[rows], np.abs(signed[rows]), counts)
        for box in find_regions(bins.of_rows(rows), drawn, excess[rows], hints, counts):
            members = inside(box, bins.variables)
            sizes = (subjects_in(members & group, sample.counts) for group in (sample.treated, ~sample.treated))
            found.append((bins.rule(box), *sizes))
    return pd.DataFrame(found, columns=["rule", "n_treated", "n_control"]).astype({"n_treated": int, "n_control": int})
