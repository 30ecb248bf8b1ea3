"""All the tests of one contrast."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._errors import BalanceError
from ..._notes import Note
from ...frames.contrasts.doses import DOSE_SHARES
from ...frames.contrasts.splits import Split, Splits, Untestable
from ...frames.contrasts.study import Study
from ...frames.sample import Sample
from ...stats.options import Options
from ..analysis import Analyses
from ..overall.overall import Check, check_overall
from ..overall.power import Precision
from ..stages import Stages, pooled_table
from .floors import graph_tests, past_the_floor
from .least import Least

_FEW_PER_K = 4  # in a subgroup with fewer subjects for each neighbour, the graphs may link everyone alike


@dataclass(frozen=True, eq=False)
class Tested:
    """`pvalue` is that of CrossNN and CrossMST. Of a dose, `analyses` are those of its trend, or of its spread if
    that alone rejects."""

    split: Split
    analyses: Analyses
    pvalue: float
    check: Check | None
    table: pd.DataFrame
    table_notes: list[Note]


def run_tests(splits: Splits, split: Split, options: Options, level: float, with_overall: bool) -> Tested:
    """`level` is the contrast's share of alpha."""
    studies = splits.studies(split)
    try:
        return _run(splits, split, studies, options, level, with_overall)
    except BalanceError as error:
        if split.place and sum(studies[0].contrasts[0].sample.sizes) <= _FEW_PER_K * (options.k + 4):
            raise Untestable(f"it has too few subjects for graphs with k = {options.k}") from None
        raise BalanceError(f"In the contrast {split.title}: {error}" if split.title else str(error)) from None


def _run(
    splits: Splits, split: Split, studies: list[Study], options: Options, level: float, with_overall: bool
) -> Tested:
    rule = splits.study.rule
    first = [Stages(splits.roles, contrast) for contrast in studies[0].contrasts]
    shares = DOSE_SHARES if len(studies) > 1 else (1.0,)
    sides, checks = [], []
    for study, share in zip(studies, shares, strict=True):
        stages = first
        if study is not studies[0]:
            stages = [each.relabelled(contrast) for each, contrast in zip(first, study.contrasts, strict=True)]
        sides.append(graph_tests(stages, rule, options, level * share))
        if with_overall:
            checks.append(past_the_floor(check_overall(sides[-1], stages), stages, sides[-1], level * share))
    graph_pvalues = np.divide([side.pvalue for side in sides], shares)
    deciding = np.divide([check.pvalue for check in checks], shares) if checks else graph_pvalues
    shown = sides[-1] if deciding[-1] <= options.alpha < deciding[0] else sides[0]
    check = _of_dose(checks, shares, first[0].sample) if checks and splits.whole.dose else next(iter(checks), None)
    return Tested(split, shown, min(1.0, float(graph_pvalues.min())), check, *pooled_table(first, rule, options))


def _of_dose(checks: list[Check], shares: tuple[float, ...], trend: Sample) -> Check:
    least = Least(checks[0].alpha)
    for check, share in zip(checks, shares, strict=True):
        least.add(check, share)
    check, is_weighted = least.check(), trend.described.weights is not None
    outcomes = dict(check.outcomes)
    if (means := checks[0].outcomes.get("means")) and means.precision:
        outcomes["means"] = replace(outcomes["means"], precision=_as_equal_groups(means.precision, trend))
    if not is_weighted:  # the scores are no weights of the user's, so the sample cannot lack any heavy ones
        outcomes = {name: replace(outcome, excused=None) for name, outcome in outcomes.items()}
    return replace(check, outcomes=outcomes, is_weighted=is_weighted)


def _as_equal_groups(precision: Precision, trend: Sample) -> Precision:
    """The sizes of two equal groups in which a correlation with the group is as precise as one with the dose.

    Scores of uneven size shrink the effective sizes, but move the groups apart by just as much.
    """
    weights = trend.described.total_weights
    scores = trend.total_weights / weights
    gain = float(np.average(scores**2, weights=weights) / np.average(scores, weights=weights) ** 2)
    each = 2 * gain / sum(1 / size for size in precision.sizes)
    return precision._replace(sizes=(each, each))
