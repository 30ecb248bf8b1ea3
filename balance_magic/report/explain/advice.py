"""Calls of this package that read a frame as a report has read it, as keywords and as lines of code."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._codes import as_argument, checked_codes
from ...frames.roles import ROLE_HELP, NameList, Roles
from ...stats.options import DEFAULTS, HELP
from ..analysis import Analysis
from ..frame_names import FrameNames
from .estimand import estimand_of, is_match

_FEW_NAMES = 6  # are listed, even if it would be shorter to exclude all else
_COLUMN_ROLES = ("by", "imputation", "sampling_weights")


class Expression(str):
    """An argument that is written as it stands, without quotes."""

    __repr__ = str.__str__


def match_arguments(analysis: Analysis, terms: Sequence[str] = (), design: object = None) -> dict[str, object]:
    """The keywords with which `match` reads a cohort as this sample was read, and mends the match.

    The ratio stays. If treated subjects were left out, so do those of the `design`, the user's frame or its name.
    """
    n_treated, n_controls = analysis.sample.sizes
    ratio, spare = divmod(n_controls, n_treated)
    has_dropped = analysis.cohort is not None and analysis.cohort.sizes[0] > n_treated
    return _given(
        {
            "method": "balance",
            "ratio": ratio if ratio > 1 and not spare and is_match(analysis) else None,
            "keep": design if has_dropped else None,
            "terms": list(terms) or None,
            **_reading(analysis),
        }
    )


def weight_arguments(analysis: Analysis, terms: Sequence[str] = ()) -> dict[str, object]:
    """The same for `weight`, which keeps the design's estimand."""
    sample, kind, estimand = analysis.sample, analysis.options.treatment_kind, estimand_of(analysis)
    return _given(
        {
            "estimand": estimand,
            "terms": list(terms) or None,
            "by": analysis.roles.by,
            "treatment_kind": None if kind == "auto" else kind,
            "sampling_weights": sample.sampling_weights,
            **_reading(analysis),
        }
    )


def match_call(analysis: Analysis, cohort: str) -> str:
    return _call("bm.match", analysis, cohort, repr(_covariates(analysis)), match_arguments(analysis))


def weight_call(analysis: Analysis, cohort: str) -> str:
    return _call("bm.weight", analysis, cohort, repr(_covariates(analysis)), weight_arguments(analysis))


def design_call(function: str, analysis: Analysis, names: FrameNames, frame: str, arguments: dict[str, object]) -> str:
    """A call of `match` or `weight` on the user's "data" or "before"."""
    roles, covariates = analysis.roles, _covariates(analysis)
    columns = names.columns.get(frame)
    if columns and roles.imputation not in columns:  # one cohort may serve all imputations
        arguments = {name: value for name, value in arguments.items() if name != "imputation"}
    choice = repr(covariates)
    if columns and roles.covariates is None and len(covariates) > _FEW_NAMES:
        taken = [*covariates, roles.treatment, roles.frequency_weights, *map(arguments.get, _COLUMN_ROLES)]
        others = [_plain(name) for name in columns if name not in taken]
        choice = min(choice, f"exclude={others!r}" if others else "", key=len)
    return _call(f"{names.module}.{function}", analysis, names.of(frame), choice, arguments)


def check_call(analysis: Analysis, names: FrameNames) -> str:
    """The call of `balance_check` that gives this analysis."""
    roles, options = analysis.roles, analysis.options
    given = {name: value for name in ROLE_HELP if (value := getattr(roles, name)) != getattr(Roles, name)}
    given |= {name: value for name in HELP if (value := getattr(options, name)) != getattr(DEFAULTS, name)}
    if codes := checked_codes(options.missing_codes):
        given["missing_codes"] = as_argument(codes, dict.fromkeys(code.column for code in codes))
    arguments = [names.of("data"), repr(_plain(given.pop("treatment")))]
    arguments += [f"{name}={_plain(value)!r}" for name, value in given.items()]
    if "before" in frames_of(analysis):
        arguments.append(f"before={names.of('before')}")
    return f"{names.module}.balance_check({', '.join(arguments)})"


def frames_of(analysis: Analysis) -> tuple[str, ...]:
    """Those that the check was given. The last holds the cohort, if any does."""
    return ("data",) if analysis.cohort is None or analysis.cohort.holds_cohort else ("data", "before")


def _covariates(analysis: Analysis) -> list[object]:
    return list(map(_plain, analysis.sample.study_covariates))


def _reading(analysis: Analysis) -> dict[str, object]:
    """The keywords that say how the frame was read; None where that is the default."""
    roles, names = analysis.roles, analysis.sample.study_covariates
    factors = [name for name in names if name in (roles.categorical or ())]  # type: ignore[operator]
    codes = checked_codes(analysis.options.missing_codes)
    treated, sample = roles.treated, analysis.sample
    # The cohort alone might be read the other way round.
    if treated is None and not sample.has_own_names and sample.labels not in (("1", "0"), ("True", "False")):
        treated = sample.labels[0]
    return {
        "treated": treated,
        "categorical": factors or None,
        "imputation": roles.imputation,
        "missing_codes": as_argument(codes, [roles.treatment, *names]) if codes else None,
    }


def _given(arguments: dict[str, object]) -> dict[str, object]:
    return {name: _plain(value) for name, value in arguments.items() if value is not None}


def _call(function: str, analysis: Analysis, frame: str, covariates: str, arguments: dict[str, object]) -> str:
    if (analysis.cohort or analysis.sample).counts is not None:  # a design takes a row per subject
        counts = repr(_plain(analysis.roles.frequency_weights))
        positions = f"{frame}.reset_index(drop=True).index.repeat({frame}[{counts}])"
        frame = f"{frame}.drop(columns={counts}).iloc[{positions}].reset_index(drop=True)"
    keywords = (f"{name}={value!r}" for name, value in arguments.items())
    written = [frame, repr(_plain(analysis.roles.treatment)), covariates, *keywords]
    return f"{function}({', '.join(filter(None, written))})"


def _plain(value: object) -> object:
    """NumPy's scalars print as calls that need an import."""
    if isinstance(value, list | NameList):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
