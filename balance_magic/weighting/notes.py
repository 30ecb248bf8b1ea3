"""What weights tell their user."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import shown
from .._notes import Kind, Note, doubt
from .._types import Floats, Ints
from ..stats.summary import SMD_THRESHOLD
from .problem import Problem, Solution

_NAMED = 5
_CLOSE = {"balance": 0.05, "entropy": 0.05, "propensity": 0.25}  # a model's weights leave chance differences
_NARROW = 0.7  # the weighted sample's spread, over the cohort's
_LEAST_SHARE = 0.25  # of a group's size, for its effective size
_HEAVY_SHARE, _HEAVY_TIMES = 0.05, 10  # of a group's weight, and of its average


def shortfalls(
    problem: Problem, solution: Solution, columns: Sequence[str], groups: Sequence[str], method: str, estimand: str
) -> list[Note]:
    """Nothing, if the weights converged, balance the means, and are not extreme."""
    notes = []
    if not solution.converged:
        text = "The solver did not converge, so the weights are approximate. Check them before you use them."
        notes.append(doubt(Kind.METHOD, text))
    gaps = problem.gaps(solution.weights)
    extremes = _extremes(problem, solution.weights, groups, estimand)
    close = min(_CLOSE[method], SMD_THRESHOLD) if extremes else _CLOSE[method]
    measure = "standardized difference" if problem.dose is None else "correlation with the dose"

    found = []
    if not solution.is_exact:
        found.append("No weights make all the means equal, so entropy balancing was relaxed.")
    if unbalanced := _largest(gaps.between, columns, close):
        found.append(f"The weights could not balance these covariates ({measure}): {unbalanced}.")
    moved = _largest(gaps.drift, columns, max(close, SMD_THRESHOLD)) if problem.focal is None else ""
    if moved:
        population = "overlap population" if estimand == "ato" else "cohort"
        found.append(
            f"The weighted sample differs from the {population} in these covariates (standardized difference), so "
            f"the effect that it estimates may differ too: {moved}."
        )
    elif estimand == "ate" and problem.narrowing(solution.weights) < _NARROW:
        found.append(
            "The weights lean on subjects who could have had any treatment, so the effect that they estimate is not "
            "quite that on the whole cohort."
        )
    found += extremes
    if found:
        sizes = effective_sizes(problem.group, solution.weights, groups)
        notes.append(doubt(Kind.BALANCE, " ".join([*found, sizes, _way_out(problem, method, estimand)])))
    return notes


def effective_sizes(group: Ints, weights: Floats, groups: Sequence[str]) -> str:
    shares = weights / np.bincount(group, weights)[group]
    effective, counts = 1 / np.bincount(group, shares**2), np.bincount(group)
    sizes = [f"{size:,.0f} of {count:,}" for size, count in zip(effective, counts, strict=True)]
    if len(groups) == 1:
        return f"The effective size is {sizes[0]}."
    each = ", ".join(f"{size} in group {shown(label)}" for size, label in zip(sizes, groups, strict=True))
    return f"The effective sizes are {each}."


def _largest(gaps: Floats, columns: Sequence[str], limit: float) -> str:
    beyond = [j for j in np.argsort(-gaps.round(6), kind="stable") if gaps[j] > limit]
    named = ", ".join(f"{shown(columns[j])} {gaps[j]:.2f}" for j in beyond[:_NAMED])
    return named if len(beyond) <= _NAMED else f"{named} and {len(beyond) - _NAMED:,} more"


def _extremes(problem: Problem, weights: Floats, groups: Sequence[str], estimand: str) -> list[str]:
    """What the weighting did, beyond what any sampling weights had done."""
    before, after = problem.effective_sizes(problem.base), problem.effective_sizes(weights)
    shares, earlier_shares = problem.shares(weights), problem.shares(problem.base)
    found = []
    # A large pool of controls may lose most of its size and still outnumber the treated, and the overlap may be small.
    if estimand != "ato" and np.any((after < _LEAST_SHARE * before) & (after < before.min() / 2)):
        found.append("The weights are extreme: they leave less than a quarter of the effective size.")
    heavy = np.where(shares > _HEAVY_TIMES * earlier_shares, shares, 0)
    if heavy.max() > _HEAVY_SHARE:
        whose = "" if len(groups) == 1 else f" of group {shown(groups[problem.group[heavy.argmax()]])}"
        found.append(f"One subject carries {heavy.max():.0%} of the weight{whose}.")
    return found


def _way_out(problem: Problem, method: str, estimand: str) -> str:
    if problem.dose is not None:
        fix = "keep to the range of doses that all kinds of subject could have had"
        cause = "Some doses are rare for some kinds of subject"
    elif estimand == "ato":
        fix, cause = "use fewer covariates, or merge rare levels", "Few subjects overlap for so many covariates"
    else:
        fix, cause = 'use estimand="ato" for the subjects who overlap', "The groups overlap poorly"
    if method == "propensity":
        return f'{cause}, or the model does not fit: try method="balance", or {fix}.'
    return f"{cause}: {fix}."
