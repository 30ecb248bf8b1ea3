"""The panel's buttons that make a new design: each calls what the advice would have the user call."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from .._formats import Expression
from .._notes import Note, collecting_warnings
from .._runtime.progress import expect
from ..frames.design.own_weights import COLUMN
from ..frames.design.sets import is_named_like_sets
from ..frames.roles import NameList, Roles
from ..frames.table import Table
from ..matching.match import match
from ..report.analysis import Analysis
from ..report.compare.comparison import Comparison, comparison_of
from ..report.display import facts_of
from ..report.explain.advice import listed_call, match_arguments, weight_arguments
from ..report.pipeline import Pipeline
from ..report.report import BalanceReport
from ..weighting.weight import weight


class Source(NamedTuple):
    """The frame from which a new design is made, and its name in code. Unless it `is_before`, it is the study."""

    table: Table
    name: str
    is_before: bool


@dataclass(frozen=True)
class Mend:
    """`attribute` is the panel's for the new frame, whose `weights` column is named if it has one."""

    button: str
    tip: str
    noun: str
    attribute: str
    suits: Callable[[Analysis, Source], bool]
    design: Callable[..., pd.DataFrame]
    arguments: Callable[[Analysis, Any], dict[str, Any]]  # given the study's frame, or its name
    weights: Hashable = None


@dataclass(frozen=True, eq=False)
class Mended:
    """The new design for the `old_roles`, to be read with `roles`. `frame` is the user's to edit."""

    mend: Mend
    old_roles: Roles
    roles: Roles
    frame: pd.DataFrame
    code: str
    warnings: tuple[Note, ...]
    pipeline: Pipeline

    def beside(self, old: BalanceReport) -> Comparison:
        new = self.pipeline.report(self.roles, facts_of(old).analysis.options, whole=True)
        known = facts_of(new).notes
        return comparison_of({"Old": old, "New": new}, [note for note in self.warnings if note not in known])


def apply(mend: Mend, analysis: Analysis, study: Source, source: Source) -> Mended:
    cohort, sample, roles = source.table.frame, analysis.sample, analysis.roles
    names = sample.study_covariates
    expect(len(cohort) * len(names) * 3e-5)
    if roles.imputation not in source.table:
        roles = replace(roles, imputation=None)
    told = replace(analysis, roles=roles)
    arguments = mend.arguments(told, study.table.frame)
    with collecting_warnings() as warnings:
        frame = mend.design(cohort, roles.treatment, names, **arguments)
    new_roles = replace(
        roles, covariates=NameList(names), exclude=(), pairs=None, subject=None, frequency_weights=None,
        weights=mend.weights, treated=arguments.get("treated"),
    )  # fmt: skip
    pipeline = Pipeline(frame.copy(), cohort if source.is_before else None)
    code = listed_call(mend.design.__name__, told, source.name, mend.arguments(told, Expression(study.name)))
    return Mended(mend, analysis.roles, new_roles, frame, code, tuple(warnings), pipeline)


def offered(analysis: Analysis, source: Source) -> list[Mend]:
    """A design takes a row per subject, so a table of counts gets none."""
    counts = analysis.roles.frequency_weights
    if counts is not None and counts in source.table:
        return []
    return [mend for mend in MENDS if mend.suits(analysis, source)]


def _suits_matching(analysis: Analysis, source: Source) -> bool:
    cohort = analysis.cohort
    if cohort is None or cohort.sizes[1] < analysis.sample.sizes[0]:  # too few controls for the design's treated
        return False
    return source.is_before and not analysis.sample.has_own_names and analysis.roles.by is None


def _suits_weighting(analysis: Analysis, source: Source) -> bool:
    """A study that is weighted or unadjusted. A match that has weights qualifies only if its cohort is at hand.

    For arms, doses and subgroups there is no other design to offer.
    """
    sample, cohort = analysis.sample.described, analysis.cohort
    if not (sample.whole or sample).is_two_groups or (sample.weights is not None and cohort is not None):
        return True
    has_sets = sample.sets is not None or any(map(is_named_like_sets, sample.set_aside))
    return not has_sets and (cohort is None or cohort.size == sample.size)


REMATCH = Mend(
    button="Rematch",
    tip="Choose controls for the same treated subjects, for joint balance, and compare the two designs",
    noun="match",
    attribute="rematched",
    suits=_suits_matching,
    design=match,
    arguments=match_arguments,
)
REWEIGHT = Mend(
    button="Reweight",
    tip="Weight the cohort for joint balance, with the same estimand, and compare the two designs",
    noun="weighting",
    attribute="reweighted",
    suits=_suits_weighting,
    design=weight,
    arguments=lambda analysis, _: weight_arguments(analysis),
    weights=COLUMN,
)
MENDS = (REMATCH, REWEIGHT)
