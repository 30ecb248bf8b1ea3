"""One answer from checks of several imputations, which share most of their data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

_ALIKE = {"pvalue": 1.0, "variance_ratio": np.nan}


def middle(pvalues: Sequence[float]) -> int:
    """The position of the median p-value; of two, the smaller."""
    return int(np.argsort(pvalues, kind="stable")[(len(pvalues) - 1) // 2])


def pooled(pvalues: Sequence[float]) -> float:
    """About twice the median: Rüger's bound, which holds however the p-values depend on each other."""
    return float(np.minimum(1, pvalues[middle(pvalues)] * len(pvalues) / ((len(pvalues) + 1) // 2)))


def pooled_table(tables: Sequence[pd.DataFrame], covariates: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Means over the imputations, pooled p-values, and the range of each SMD. Each table has its `covariates`."""
    rows = pd.concat(_with_every_row(tables, covariates)).groupby(level=0, sort=False)
    with np.errstate(invalid="ignore"):  # infinite SMDs of both signs
        table = rows.mean()
    for name in table.columns[table.columns.str.startswith("pvalue")]:
        table[name] = rows[name].agg(lambda values: pooled(values.tolist()))
    return table.assign(smd_min=rows["smd"].min(), smd_max=rows["smd"].max())


def _with_every_row(tables: Sequence[pd.DataFrame], covariates: Sequence[Sequence[str]]) -> Iterator[pd.DataFrame]:
    """An imputation lacks the row of a level that nobody there has, and those of a covariate that is constant there."""
    typical = pd.concat(tables).groupby(level=0, sort=False).median()
    alike = {name: _ALIKE.get(name.removesuffix("_before"), 0.0) for name in typical.columns}
    for table, labels in zip(tables, covariates, strict=True):
        absent = typical.drop(table.index)
        starts = tuple(f"{label}{mark}" for label in labels for mark in ("=", " missing"))
        for row in absent.index:
            if row.startswith(starts):
                absent.loc[row] = pd.Series(alike)
                continue
            # Its cohort may still vary, as the others do. A share that is constant is 0 or 1.
            for name in (name for name in alike if not name.endswith("_before")):
                value = float(absent[name][row])
                absent.loc[row, name] = (round(value) if 0 <= value <= 1 else value) if "mean" in name else alike[name]
        yield pd.concat([table, absent]) if len(absent) else table
