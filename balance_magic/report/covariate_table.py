"""The column-by-column table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from .._errors import listing
from .._formats import distinct_labels
from .._notes import Kind, Note
from .._runtime.chunks import by_columns
from .._runtime.progress import expect
from ..frames.contrasts.arms import SharedSpread
from ..frames.parse.columns import Column, level_key
from ..frames.sample import Sample
from ..stats.summary import Difference, compare_levels

_FIELDS = ("mean_treated", "mean_control", "smd", "variance_ratio", "ks", "pvalue")


def covariate_table(
    sample: Sample, cohort: Sample | None, denominator: str, shared: SharedSpread | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """The table and its notes. With a cohort, its spread scales the differences both before and after.

    Between two of several arms, the spread is that which all of them share.
    """
    samples = [sample] if cohort is None else [sample, cohort]
    n_rows = sum(len(each.treated) for each in samples)
    expect(n_rows * len(sample.covariates) * 1e-7)
    labels: list[str] = []
    rows, pooled_instead, rescaled, unseen = [], [], [], []
    real: set[int] = set()
    covariates = list(zip(*(each.covariates for each in samples), strict=True))
    compared = by_columns(
        lambda j: list(_rows(covariates[j], samples)), len(covariates), n_rows, "Comparing covariates"
    )
    for columns, own_rows in zip(covariates, compared, strict=True):
        for label, differences in own_rows:
            spread = differences[-1].spread(denominator)
            if shared is not None:
                spread = shared.of(columns[0].label, denominator).get(level_key(label), spread)
            if spread == 0 and (spread := differences[-1].spread("pooled")) > 0:
                pooled_instead.append(label)
            if not spread > 0 and (spread := differences[0].spread("pooled")) > 0:
                rescaled.append(label)
            if math.isnan(differences[0].ks):
                unseen.append(label)
            if label == columns[0].label:
                real.add(len(labels))
            labels.append(label)
            rows.append([number for each in differences for number in _numbers(each, spread)])
    names = [*_FIELDS, *(f"{name}_before" for name in _FIELDS if cohort is not None)]
    notes, who = [], sample.names.first if denominator == "treated" else sample.names.second
    if pooled_instead:
        notes.append(
            Note(
                Kind.METHOD,
                f"There is no spread of {listing(pooled_instead)} among {who}, so the pooled SD scales that SMD.",
            )
        )
    if rescaled:
        notes.append(
            Note(Kind.METHOD, f"The cohort gives no spread for {listing(rescaled)}, so the matched SD scales that SMD.")
        )
    if unseen:
        notes.append(
            Note(Kind.VALUES, f"One group has no values of {listing(unseen)}, so only its missingness can be compared.")
        )
    return pd.DataFrame(rows, index=pd.Index(distinct_labels(labels, real), name="covariate"), columns=names), notes


def _rows(columns: Sequence[Column], samples: Sequence[Sample]) -> Iterator[tuple[str, list[Difference]]]:
    """A covariate's rows: the label, and its difference in each sample."""
    label, pairs = columns[0].label, list(zip(columns, samples, strict=True))
    if columns[0].is_factor:
        codes = [{level_key(level): code for code, level in enumerate(column.levels)} for column in columns]
        levels = {level_key(level): level for column in reversed(columns) for level in column.levels}
        compared = [
            compare_levels(c.values, len(c.levels), each.treated, each.weights, each.counts) for c, each in pairs
        ]
        for key in {**codes[0], **codes[-1]}:
            yield (
                f"{label}={levels[key]}",
                [each[code.get(key, -1)] for each, code in zip(compared, codes, strict=True)],
            )
    else:
        is_flag = all(column.is_flag for column in columns)
        yield label, [each.compare(c.values, is_flag) for c, each in pairs]
    if any(column.has_gaps for column in columns):
        yield (
            f"{label} missing",
            [each.compare(c.missing.astype(float), True) for c, each in pairs],
        )


def _numbers(compared: Difference, spread: float) -> list[float]:
    means = [compared.treated.mean, compared.control.mean]
    return [*means, compared.standardized(spread), compared.variance_ratio, compared.ks, compared.pvalue]
