"""One answer from checks of several imputations, which share most of their data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd


def middle(pvalues: Sequence[float]) -> int:
    """The position of the median p-value; of two, the smaller."""
    return int(np.argsort(pvalues, kind="stable")[(len(pvalues) - 1) // 2])


def pooled(pvalues: Sequence[float]) -> float:
    """About twice the median: Rüger's bound, which holds however the p-values depend on each other."""
    return float(np.minimum(1, pvalues[middle(pvalues)] * len(pvalues) / ((len(pvalues) + 1) // 2)))


def pooled_table(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Means over the imputations, pooled p-values, and the range of each SMD."""
    rows = pd.concat(_with_every_row(tables)).groupby(level=0, sort=False)
    with np.errstate(invalid="ignore"):  # infinite SMDs of both signs
        table = rows.mean()
    for name in table.columns[table.columns.str.startswith("pvalue")]:
        table[name] = rows[name].agg(lambda values: pooled(values.tolist()))
    return table.assign(smd_min=rows["smd"].min(), smd_max=rows["smd"].max())


def _with_every_row(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """An imputation lacks a row where all its subjects agree, as when none of them has a rare level."""
    seen = pd.concat(tables).groupby(level=0, sort=False)
    constant = seen.first()
    for name in constant.columns:
        if name.startswith("mean"):  # of a level that nobody has, or that everybody has
            mean = seen[name].mean()
            constant[name] = mean.round().where(mean.between(0, 1), mean)
        else:
            constant[name] = 1.0 if name.startswith("pvalue") else np.nan if name.startswith("variance") else 0.0
    return [pd.concat([table, constant.drop(table.index)]) if len(table) < len(constant) else table for table in tables]
