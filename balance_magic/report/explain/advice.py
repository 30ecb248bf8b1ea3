"""What to do about a finding."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._codes import as_argument, checked_codes
from ..._formats import p_equals
from ...frames.parse.columns import Column
from ..analysis import Analysis
from .estimand import estimand_of

_MOST_NAMES = 12


def match_arguments(analysis: Analysis, terms: Sequence[str] = ()) -> dict[str, object]:
    """The keywords with which `match` reads a cohort as this sample was read, and mends the match."""
    return _given({"method": "balance", "terms": list(terms) or None, **_reading(analysis)})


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


def match_call(
    analysis: Analysis, cohort: str = "cohort", most_names: float = _MOST_NAMES, terms: Sequence[str] = ()
) -> str:
    return _call("match", analysis, cohort, most_names, match_arguments(analysis, terms))


def weight_call(
    analysis: Analysis, cohort: str = "cohort", most_names: float = _MOST_NAMES, terms: Sequence[str] = ()
) -> str:
    return _call("weight", analysis, cohort, most_names, weight_arguments(analysis, terms))


def advice(
    analysis: Analysis, featured: Sequence[str], columns: Sequence[Column], pvalue: float, stands_out: bool
) -> str:
    # A propensity model has its main effects already.
    terms = (featured[1:] if len(columns) == 1 else featured) if stands_out else ()
    if analysis.sample.weights is None:
        model, mend = "propensity model", f"match for balance with {match_call(analysis, terms=terms)}"
    else:
        model, mend = "model of the weights", f"weight for balance with {weight_call(analysis, terms=terms)}"
    if not stands_out:
        return (
            f"No single term stands out (the strongest has adjusted {p_equals(pvalue)}). If the report detects "
            f"imbalance, .regions says who lacks counterparts, and you can {mend}."
        )
    finding = f"{featured[0]} (adjusted {p_equals(pvalue)})"
    if len(featured) > 1:
        finding += f", and among interactions in {featured[1]}"
    fix = f"Add {' and '.join(terms)} to the {model}, or {mend}" if terms else mend[0].upper() + mend[1:]
    return f"The groups differ most in {finding}. {fix}; then check again."


def _reading(analysis: Analysis) -> dict[str, object]:
    """The keywords that say how the frame was read; None where that is the default."""
    roles, names = analysis.roles, [column.name for column in analysis.sample.covariates]
    factors = [name for name in names if name in (roles.categorical or ())]  # type: ignore[operator]
    codes = checked_codes(analysis.options.missing_codes)
    return {
        "treated": roles.treated,
        "categorical": factors or None,
        "imputation": roles.imputation,
        "missing_codes": as_argument(codes, [roles.treatment, *names]) if codes else None,
    }


def _given(arguments: dict[str, object]) -> dict[str, object]:
    return {name: _plain(value) for name, value in arguments.items() if value is not None}


def _call(function: str, analysis: Analysis, cohort: str, most_names: float, arguments: dict[str, object]) -> str:
    names = [_plain(column.name) for column in analysis.sample.covariates]
    keywords = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    covariates = repr(names) if len(names) <= most_names else "report.covariates"
    if (analysis.cohort or analysis.sample).counts is not None:  # a design takes a row per subject
        counts = repr(_plain(analysis.roles.frequency_weights))
        positions = f"{cohort}.reset_index(drop=True).index.repeat({cohort}[{counts}])"
        cohort = f"{cohort}.drop(columns={counts}).iloc[{positions}].reset_index(drop=True)"
    return f"bm.{function}({cohort}, {_plain(analysis.roles.treatment)!r}, {covariates}, {keywords})"


def _plain(value: object) -> object:
    """NumPy's scalars print as calls that need an import."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
