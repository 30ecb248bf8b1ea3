"""More resamples for a contrast whose share of the level lies below the smallest p-value that the usual ones give.

A test is run again only if its first run could not have rejected, so no contrast gets two chances. The second run
draws enough for `_ROOM` ranks to reject, and is spared if the first had that many draws as extreme already.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..._limits import MAX_RESAMPLES
from ...frames.contrasts.combining import Rule
from ...stats.options import Options
from ..analysis import Analyses, Analysis
from ..overall.overall import Check
from ..overall.parts import PARTS, Part, alpha_for, most_resamples
from ..stages import Stages

_ROOM = 3


def graph_tests(stages: Sequence[Stages], rule: Rule, options: Options, level: float) -> Analyses:
    """The analyses of one contrast, whose CrossNN and CrossMST can reach the `level`."""
    analyses = Analyses(tuple(each.analysis(options) for each in stages), rule)
    plan = analyses.shown.plan
    if plan.inference == "permutation" and (needed := _needed(analyses.pvalue, plan.size, level, rule, len(stages))):
        more = replace(options, n_resamples=needed)
        return Analyses(tuple(replace(each.analysis(more), options=options) for each in stages), rule)
    return analyses


def past_the_floor(check: Check, stages: Sequence[Stages], analyses: Analyses, level: float) -> Check:
    """The check of one contrast, able to reach the `level`. It stops at the first part that does."""
    for part in sorted(PARTS, key=lambda part: -part.share):
        if check.pvalue <= level:
            break
        if part.name not in check.outcomes or not (drawn := _drawn(part, analyses.each[0])):
            continue
        outcome, own_level = check.outcomes[part.name], check.levels[part.name] * level / check.alpha
        if needed := _needed(outcome.pvalue, drawn, own_level, analyses.rule, len(stages)):
            runs = zip(stages, analyses.each, strict=True)
            pvalue = analyses.rule.pvalue([_with_more(part, *run, needed) for run in runs])
            check = replace(check, outcomes={**check.outcomes, part.name: replace(outcome, pvalue=pvalue)})
    return check


def _needed(pvalue: float, drawn: int, level: float, rule: Rule, copies: int) -> int:
    """How many resamples a second run needs; 0 if there is to be none."""
    floor = rule.pvalue([1 / (drawn + 1)] * copies)
    if floor <= level or pvalue > (_ROOM + 0.5) * floor or drawn >= MAX_RESAMPLES:
        return 0
    return min(MAX_RESAMPLES, math.ceil(_ROOM * (drawn + 1) * floor / level))


def _drawn(part: Part, analysis: Analysis) -> int:
    """At most how many resamples the part drew. The pockets draw none, nor do the graphs under weights."""
    if part.name == "pockets" or ("graph" in part.name and analysis.sample.weights is not None):
        return 0
    if part.name == "graph tests":
        return analysis.plan.size if analysis.plan.inference == "permutation" else 0
    return most_resamples(analysis.options.alpha)


def _with_more(part: Part, stages: Stages, analysis: Analysis, resamples: int) -> float:
    if part.name == "graph tests":
        return stages.analysis(replace(analysis.options, n_resamples=resamples, tests=tuple(analysis.deciding))).pvalue
    return part.run(stages, replace(analysis, options=replace(analysis.options, alpha=alpha_for(resamples)))).pvalue
