"""The paper's linear model of the treatment on all covariates and their pairwise interactions."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from ..._formats import distinct_labels
from ..._types import Floats
from ...frames.sample import Sample, encode, encoded_labels
from ...geometry.linear import check_interactions, width_with_interactions, with_interactions
from ...stats.regression import linear_fit


def regression_width(sample: Sample) -> int:
    return width_with_interactions(_widths(sample))


def _widths(sample: Sample) -> list[int]:
    return [len(labels) for labels, _ in _regressors(sample, with_values=False)]


def _regressors(sample: Sample, with_values: bool = True) -> list[tuple[list[str], Floats]]:
    """Labelled blocks, between which interactions are formed. As in the paper, a missingness flag is its own."""
    blocks = []
    for column in sample.covariates:
        labels = encoded_labels(column)
        values = encode(column) if with_values else np.empty((0, len(labels)))
        parts = [slice(1, None)] if column.is_factor else [slice(i, i + 1) for i in range(len(labels))]
        blocks += [(labels[part], values[:, part]) for part in parts]
    return blocks


def regression(sample: Sample) -> pd.DataFrame:
    check_interactions(_widths(sample), len(sample.treated), "terms")
    names, blocks = zip(*_regressors(sample), strict=True)
    mains = [label for labels in names for label in labels]
    terms = mains + [f"{a} × {b}" for left, right in combinations(names, 2) for a in left for b in right]
    numbers = {column.label for column in sample.covariates if not column.is_factor}
    terms = distinct_labels(terms, {mains.index(label) for label in numbers})
    # Fit in units near one, so that products of any units stay in range.
    exponents = [np.frexp(np.abs(block).max(axis=0))[1] for block in blocks]
    fit = linear_fit(
        with_interactions([np.ldexp(b, -e) for b, e in zip(blocks, exponents, strict=True)]),
        sample.treated.astype(float),
        sample.counts,
    )
    powers = np.concatenate([*exponents, *(np.add.outer(a, b).ravel() for a, b in combinations(exponents, 2))])[
        fit.kept
    ]
    with np.errstate(over="ignore"):
        estimates, errors = np.ldexp(fit.estimates, -powers), np.ldexp(fit.errors, -powers)
    return pd.DataFrame(
        {
            "term": [terms[i] for i in fit.kept],
            "kind": np.where(fit.kept < len(mains), "main", "interaction"),
            "estimate": estimates,
            "std_error": errors,
            "t": fit.t,
            "pvalue": fit.pvalues,
        }
    )
