"""The paper's linear model of the treatment on all covariates and their pairwise interactions."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from ..._formats import distinct_labels
from ...frames.parse.columns import Column
from ...frames.sample import Sample, encode, encoded_labels, width
from ...geometry.linear import check_interactions, width_with_interactions, with_interactions
from ...stats.regression import linear_fit


def regression_width(sample: Sample) -> int:
    return width_with_interactions([len(labels) for labels in _labels(sample)])


def _labels(sample: Sample) -> list[list[str]]:
    return [encoded_labels(column)[part] for column in sample.covariates for part in _blocks(column)]


def _blocks(column: Column) -> list[slice]:
    """Of its encoded columns. Interactions are formed between blocks; as in the paper, a missingness flag is one."""
    return [slice(1, None)] if column.is_factor else [slice(i, i + 1) for i in range(width(column))]


def regression(sample: Sample) -> pd.DataFrame:
    names = _labels(sample)
    check_interactions([len(labels) for labels in names], len(sample.treated), "terms")
    blocks = [encode(column)[:, part] for column in sample.covariates for part in _blocks(column)]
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
