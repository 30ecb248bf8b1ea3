"""What to do about a finding."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._codes import as_argument, checked_codes
from ..._formats import p_equals
from ...frames.parse.columns import Column
from ..analysis import Analysis

_MOST_NAMES = 12


def match_arguments(analysis: Analysis) -> dict[str, object]:
    """The keywords with which `match` reads a cohort as this sample was read, and mends the match."""
    roles = analysis.roles
    factors = [column.name for column in analysis.sample.covariates if column.name in (roles.categorical or ())]  # type: ignore[operator]
    given: dict[str, object] = {
        "treated": roles.treated,
        "categorical": factors or None,
        "imputation": roles.imputation,
    }
    if codes := checked_codes(analysis.options.missing_codes):
        given["missing_codes"] = as_argument(
            codes, [roles.treatment, *(each.name for each in analysis.sample.covariates)]
        )
    return {"method": "balance"} | {name: _plain(value) for name, value in given.items() if value is not None}


def match_call(analysis: Analysis, cohort: str = "cohort", most_names: float = _MOST_NAMES) -> str:
    names = [_plain(column.name) for column in analysis.sample.covariates]
    keywords = ", ".join(f"{name}={value!r}" for name, value in match_arguments(analysis).items())
    covariates = repr(names) if len(names) <= most_names else "report.covariates"
    if (analysis.cohort or analysis.sample).counts is not None:  # `match` takes a row per subject
        counts = f"{cohort}[{_plain(analysis.roles.frequency_weights)!r}]"
        cohort = f"{cohort}.loc[{cohort}.index.repeat({counts})].reset_index(drop=True)"
    return f"bm.match({cohort}, {_plain(analysis.roles.treatment)!r}, {covariates}, {keywords})"


def advice(
    analysis: Analysis, featured: Sequence[str], columns: Sequence[Column], pvalue: float, stands_out: bool
) -> str:
    rematch = f"match for balance with {match_call(analysis)}"
    if not stands_out:
        return (
            f"No single term stands out (the strongest has adjusted {p_equals(pvalue)}). If the report detects "
            f"imbalance, .regions says who lacks counterparts, and you can {rematch}."
        )
    finding = f"{featured[0]} (adjusted {p_equals(pvalue)})"
    if len(featured) > 1:
        finding += f", and among interactions in {featured[1]}"
    # A propensity model has its main effects already.
    additions = featured[1:] if len(columns) == 1 else featured
    model = "propensity model" if analysis.sample.weights is None else "model of the weights"
    fix = f"Match for balance with {match_call(analysis)}"
    if additions:
        fix = f"Add {' and '.join(additions)} to the {model}, or {rematch}"
    return f"The groups differ most in {finding}. {fix}; then check again."


def _plain(value: object) -> object:
    """NumPy's scalars print as calls that need an import."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
