"""Calls of this package that read a frame as a report has read it, as keywords and as lines of code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._codes import as_argument, checked_codes
from ..._formats import Expression, as_call, as_code, without_none
from ..._notes import Kind
from ...frames.design.sets import is_named_like_sets
from ...frames.roles import ROLE_HELP, NameList, Roles
from ...matching.earlier import can_be_found
from ...stats.options import DEFAULTS, HELP
from ..analysis import Analysis
from ..frame_names import FrameNames
from .estimand import estimand_of, is_match

_FEW_NAMES = 6  # are listed, even if it would be shorter to exclude all else
_COLUMN_ROLES = ("by", "imputation", "sampling_weights")


def match_arguments(analysis: Analysis, design: Any, terms: Sequence[str] = ()) -> dict[str, object]:
    """The keywords with which `match` reads a cohort as this sample was read, and mends the match.

    Its ratio and its treated subjects stay. `design` is the frame that was checked, or an `Expression` for it.
    """
    ratio = ratio_of(analysis)
    return without_none(
        method="balance",
        ratio=ratio if ratio > 1 else None,
        keep=_keep(analysis, design),
        terms=list(terms) or None,
        **_reading(analysis),
    )


def ratio_of(analysis: Analysis) -> int:
    """A match's controls per treated subject, as far as the cohort has them without replacement; else 1."""
    sample, cohort = analysis.sample, analysis.cohort
    if cohort is None or not is_match(analysis):
        return 1
    n_treated, n_controls = sample.sizes
    uses: float = n_controls
    if sample.weights is not None:
        counts = sample.weights / sample.weights[sample.treated].max()
        if np.allclose(counts, counts.round()):  # each control's sets, in a match with replacement
            uses = counts[~sample.treated].sum()
        elif n_controls == cohort.sizes[1]:  # strata or a full match, which have no ratio
            return 1
    return max(1, min(round(uses / n_treated), cohort.sizes[1] // n_treated))


def _keep(analysis: Analysis, design: Any) -> object:
    """Nothing if the design has all the treated, and only their number if they cannot be told in the cohort."""
    sample, cohort, roles = analysis.sample, analysis.cohort, analysis.roles
    if cohort is None or cohort.sizes[0] <= sample.sizes[0]:
        return None
    if sample.counts is not None or not can_be_found(sample, cohort):
        return sample.sizes[0]
    has_unmatched = any(note.kind == Kind.DROPPED_ROWS for note in sample.notes)
    # `match` is not told of weights= or pairs=, which may be all that marks the unmatched.
    if has_unmatched and roles.weights is not None:
        if isinstance(design, Expression):
            return Expression(f"{design}[{design}[{as_code(roles.weights)}] > 0]")
        return design[design[roles.weights] > 0]
    if has_unmatched and roles.pairs is not None and not is_named_like_sets(roles.pairs):
        return sample.sizes[0]
    return design


def weight_arguments(analysis: Analysis, terms: Sequence[str] = ()) -> dict[str, object]:
    """The same for `weight`, which keeps the design's estimand."""
    sample, kind, estimand = analysis.sample, analysis.options.treatment_kind, estimand_of(analysis)
    return without_none(
        estimand=estimand,
        terms=list(terms) or None,
        by=analysis.roles.by,
        treatment_kind=None if kind == "auto" else kind,
        sampling_weights=sample.sampling_weights,
        **_reading(analysis),
    )


def listed_call(function: str, analysis: Analysis, cohort: str, arguments: dict[str, object]) -> str:
    """A call of `match` or `weight` that names every covariate."""
    data = _row_per_subject(analysis, cohort)
    return as_call(f"bm.{function}", data, analysis.roles.treatment, analysis.sample.study_covariates, **arguments)


def design_call(function: str, analysis: Analysis, names: FrameNames, frame: str, arguments: dict[str, object]) -> str:
    """A call of `match` or `weight` on the user's "data" or "before"."""
    roles, covariates = analysis.roles, analysis.sample.study_covariates
    columns = names.columns.get(frame)
    if columns and roles.imputation not in columns:  # one cohort may serve all imputations
        arguments = {name: value for name, value in arguments.items() if name != "imputation"}
    function, data = f"{names.module}.{function}", _row_per_subject(analysis, names.of(frame))
    if columns and roles.covariates is None and len(covariates) > _FEW_NAMES:
        taken = [*covariates, roles.treatment, roles.frequency_weights, *map(arguments.get, _COLUMN_ROLES)]
        others = [name for name in columns if name not in taken]
        if len(f"exclude={as_code(others)}") < len(as_code(covariates)):
            return as_call(function, data, roles.treatment, **without_none(exclude=others or None), **arguments)
    return as_call(function, data, roles.treatment, covariates, **arguments)


def check_call(analysis: Analysis, names: FrameNames) -> str:
    """The call of `balance_check` that gives this analysis."""
    roles, options = analysis.roles, analysis.options
    given = {name: value for name in ROLE_HELP if (value := getattr(roles, name)) != getattr(Roles, name)}
    given |= {name: list(value) for name, value in given.items() if isinstance(value, NameList)}
    given |= {name: value for name in HELP if (value := getattr(options, name)) != getattr(DEFAULTS, name)}
    if codes := checked_codes(options.missing_codes):
        given["missing_codes"] = as_argument(codes, dict.fromkeys(code.column for code in codes))
    if "before" in frames_of(analysis):
        given["before"] = Expression(names.of("before"))
    treatment = given.pop("treatment")
    return as_call(f"{names.module}.balance_check", Expression(names.of("data")), treatment, **given)


def frames_of(analysis: Analysis) -> tuple[str, ...]:
    """Those that the check was given. The last holds the cohort, if any does."""
    return ("data",) if analysis.cohort is None or analysis.cohort.holds_cohort else ("data", "before")


def _reading(analysis: Analysis) -> dict[str, object]:
    """The keywords that say how the frame was read; None where that is the default."""
    roles, names = analysis.roles, analysis.sample.study_covariates
    factors = [name for name in names if name in (roles.categorical or ())]  # type: ignore[operator]
    codes = checked_codes(analysis.options.missing_codes)
    sample = analysis.sample
    treated = sample.focal_arm or roles.treated
    # The cohort alone might be read the other way round.
    if treated is None and not sample.has_own_names and sample.labels not in (("1", "0"), ("True", "False")):
        treated = sample.labels[0]
    return {
        "treated": treated,
        "categorical": factors or None,
        "imputation": roles.imputation,
        "missing_codes": as_argument(codes, [roles.treatment, *names]) if codes else None,
    }


def _row_per_subject(analysis: Analysis, frame: str) -> Expression:
    """The `frame` as a design takes it: with the rows of a table of counts repeated."""
    if (analysis.cohort or analysis.sample).counts is None:
        return Expression(frame)
    counts = as_code(analysis.roles.frequency_weights)
    positions = f"{frame}.reset_index(drop=True).index.repeat({frame}[{counts}])"
    return Expression(f"{frame}.drop(columns={counts}).iloc[{positions}].reset_index(drop=True)")
