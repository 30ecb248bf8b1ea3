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
    rows = pd.concat(tables).groupby(level=0, sort=False)
    with np.errstate(invalid="ignore"):  # infinite SMDs of both signs
        table = rows.mean()
    for name in table.columns[table.columns.str.startswith("pvalue")]:
        table[name] = rows[name].agg(lambda values: pooled(values.tolist()))
    return table.assign(smd_min=rows["smd"].min(), smd_max=rows["smd"].max())
