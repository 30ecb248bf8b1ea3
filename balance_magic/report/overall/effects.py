"""What a part of the overall check found, in an analyst's words and units. All of it uses the weights."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._formats import format_fixed, format_value
from ..._types import Floats
from ...frames.parse.columns import Column
from ...frames.sample import Sample
from ...stats.graph_tests.links import Clustering
from ...stats.summary import SMD_THRESHOLD, Difference, compare_groups
from ...stats.terms.families import Strongest
from ...stats.terms.pockets import Pocket
from ...stats.terms.resampling import signed_weights
from ..rules import Bins

# Below these a difference counts as small.
_RATIO, _SHARE_GAP, _LINK_EXCESS = 1.25, 0.05, 0.02


@dataclass(frozen=True)
class Effect:
    """`claim` is said only of a finding. Otherwise `subject` names where the largest chance difference lay.

    `term` is what a model would need in order to mend it, if that is more than a covariate.
    """

    claim: str
    subject: str
    size: str
    is_small: bool
    term: str = ""


def links_effect(found: Clustering, k: int) -> Effect:
    who, within = {
        0: ("the treated keep to themselves", "among the treated"),
        1: ("the controls keep to themselves", "among controls"),
        None: ("each group keeps to itself", "within groups"),
    }[found.group]
    size = f"{abs(found.excess):.1%} {'fewer' if found.excess < 0 else 'more'} links {within} than expected at k = {k}"
    return Effect(who, "", size, found.excess < _LINK_EXCESS)


def means_effect(sample: Sample, found: Strongest) -> Effect:
    column = sample.covariates[found.members[0]]
    candidates = _compared(sample, column)
    label, compared = max(candidates, key=lambda each: np.nan_to_num(abs(_smd(each[1]))))
    treated, control = compared.treated.mean, compared.control.mean
    if compared.is_flag:
        claim = f"{label} is {'commoner' if treated > control else 'rarer'} among the treated"
        size = f"{treated:.1%} against {control:.1%}"
    else:
        claim = f"{label} is {'higher' if treated > control else 'lower'} among the treated"
        size = f"mean {format_value(treated, column.kind)} against {format_value(control, column.kind)}"
    if found.together:
        claim = f"the means differ taken together, most in {label}"
    return Effect(claim, label, size, abs(_smd(compared)) <= SMD_THRESHOLD)


def spread_effect(sample: Sample, found: Strongest) -> Effect:
    column = sample.covariates[found.members[0]]
    ratio = compare_groups(column.values, sample.treated, sample.weights, False).variance_ratio
    claim = f"{column.label} varies {'more' if ratio > 1 else 'less'} among the treated"
    # With skew, a shift in the mean moves the square as well. The variances then do not tell the story.
    if 0 < ratio < math.inf and 2 * math.log(ratio) ** 2 < found.statistic * sum(1 / size for size in found.sizes):
        claim = f"{column.label} is spread differently for its mean"
    if found.together:
        claim = f"the spreads differ taken together, most in {column.label}"
    size = f"variance ratio {format_fixed(ratio, 2)}"
    return Effect(claim, column.label, size, 1 / _RATIO <= ratio <= _RATIO, f"{column.label}²")


def shape_effect(sample: Sample, found: Strongest) -> Effect:
    column = sample.covariates[found.members[0]]
    assert found.cut is not None
    below = np.where(column.missing, np.nan, column.values <= found.cut)
    upper = np.nanmean(below) > 0.5  # name the tail
    compared = compare_groups(1 - below if upper else below, sample.treated, sample.weights, True)
    treated, control = compared.treated.mean, compared.control.mean
    cut = (
        f"{found.cut:,.0f}"
        if column.kind == "number" and column.is_whole and abs(found.cut) < 1e7
        else format_value(found.cut, column.kind)
    )
    where = f"{'above' if upper else 'at most'} {cut}"
    size = f"{treated:.1%} of the treated and {control:.1%} of controls are {where}"
    if math.isnan(compared.ks):
        size = "one group has no values"
    return Effect(f"{column.label} is distributed differently", column.label, size, compared.ks < _SHARE_GAP)


def interaction_effect(sample: Sample, found: Strongest) -> Effect:
    first, second = (sample.covariates[i] for i in found.members)
    term, claim = f"{first.label} × {second.label}", f"{first.label} and {second.label} go together differently"
    # Less the df, which is what chance adds to a χ².
    gap = math.sqrt(max(found.statistic - found.df + 1, 0) * sum(1 / size for size in found.sizes))
    size = f"the groups are {gap:.2f} SD apart on {term}"
    if not (first.is_factor or second.is_factor):
        correlations = [_correlation(sample, first, second, side) for side in (True, False)]
        if found.df == 1 and np.isfinite(correlations).all():
            size = "correlation {} among the treated, {} among controls".format(
                *(format_fixed(r, 2) for r in correlations)
            )
            return Effect(claim, term, size, gap <= SMD_THRESHOLD, term)
    return Effect(claim, "", size, gap <= SMD_THRESHOLD)


def pocket_effect(sample: Sample, bins: Bins, found: Pocket) -> Effect:
    compared = compare_groups(found.members(bins.variables).astype(float), sample.treated, sample.weights, True)
    treated, control = compared.treated.mean, compared.control.mean
    rule = f"one or all of {', '.join(bins.conditions(found.box))}" if found.is_parity else bins.rule(found.box)
    size = f"{treated:.1%} of the treated and {control:.1%} of controls have {rule}"
    is_small = abs(treated - control) < _SHARE_GAP and max(treated, control) <= _RATIO * min(treated, control)
    return Effect(
        f"a kind of subject is {'commoner' if treated > control else 'rarer'} among the treated", "", size, is_small
    )


def _smd(compared: Difference) -> float:
    return compared.standardized(compared.spread("pooled"))


def _compared(sample: Sample, column: Column) -> list[tuple[str, Difference]]:
    """The rows of a covariate that might differ most: of a factor, only the level with the largest score."""
    rows: list[tuple[str, Floats, bool]] = [(column.label, column.values, column.is_flag)]
    if column.is_factor:
        signed = signed_weights(sample.treated, sample.weights)[~column.missing]
        codes = column.observed.astype(np.intp)
        gaps = np.bincount(codes, signed) / np.sqrt(np.bincount(codes, np.abs(signed)))
        code = int(np.abs(gaps).argmax())
        rows = [(f"{column.label}={column.levels[code]}", (column.values == code).astype(float), True)]
    if column.has_gaps:
        rows.append((f"{column.label} missing", column.missing.astype(float), True))
    return [(label, compare_groups(values, sample.treated, sample.weights, is_flag)) for label, values, is_flag in rows]


def _correlation(sample: Sample, first: Column, second: Column, treated: bool) -> float:
    rows = (sample.treated == treated) & ~first.missing & ~second.missing
    pair = np.array([column.values[rows] / (np.abs(column.observed).max() or 1) for column in (first, second)])
    if rows.sum() < 3 or not np.ptp(pair, axis=1).all():
        return math.nan
    covariance = np.cov(pair, aweights=None if sample.weights is None else sample.weights[rows], bias=True)
    return float(covariance[0, 1] / (math.sqrt(covariance[0, 0] * covariance[1, 1]) or math.nan))
