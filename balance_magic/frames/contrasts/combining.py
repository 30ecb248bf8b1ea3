"""Rules that make one answer of the answers of a study's contrasts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._notes import Kind, Note

_ALIKE = {"pvalue": 1.0, "variance_ratio": np.nan}


def size_column(table: pd.DataFrame) -> str:
    """The column of a covariate table that says how large a difference is."""
    return "correlation" if "correlation" in table else "smd"


class Rule:
    """That of a study with one contrast, whose answer is the study's."""

    def shown(self, pvalues: Sequence[float]) -> int:
        """The position of the contrast that stands for all, where only one can be shown."""
        return 0

    def pvalue(self, pvalues: Sequence[float]) -> float:
        return pvalues[0]

    def table(self, tables: Sequence[pd.DataFrame], covariates: Sequence[Sequence[str]]) -> pd.DataFrame:
        """One covariate table from those of the contrasts, each of which has its own `covariates`."""
        return tables[0]

    def notes(self, shown: str) -> list[Note]:
        """How the answers were combined. `shown` is the label of the contrast that stands for all."""
        return []

    def place(self, label: str) -> str:
        """Where a finding in this contrast lies, to open a sentence; empty if the groups' names say it all."""
        return ""


class PooledImputations(Rule):
    """The contrasts are imputations, and so share most of their data."""

    def shown(self, pvalues: Sequence[float]) -> int:
        """That of the median p-value; of two, the smaller."""
        return int(np.argsort(pvalues, kind="stable")[(len(pvalues) - 1) // 2])

    def pvalue(self, pvalues: Sequence[float]) -> float:
        """About twice the median: Rüger's bound, which holds however the p-values depend on each other."""
        rank = (len(pvalues) + 1) // 2
        return float(np.minimum(1, pvalues[self.shown(pvalues)] * len(pvalues) / rank))

    def table(self, tables: Sequence[pd.DataFrame], covariates: Sequence[Sequence[str]]) -> pd.DataFrame:
        """Means over the imputations, pooled p-values, and the range of each SMD."""
        rows = pd.concat(_with_every_row(tables, covariates)).groupby(level=0, sort=False)
        with np.errstate(invalid="ignore"):  # infinite SMDs of both signs
            table = rows.mean()
        for name in table.columns[table.columns.str.startswith("pvalue")]:
            table[name] = rows[name].agg(lambda values: self.pvalue(values.tolist()))
        size = size_column(table)
        return table.assign(**{f"{size}_min": rows[size].min(), f"{size}_max": rows[size].max()})

    def notes(self, shown: str) -> list[Note]:
        text = (
            "The p-values over all tests pool the imputations, by about twice the median p-value, and the table has "
            f"their means. All else shows imputation {shown}, whose graph tests gave the median."
        )
        return [Note(Kind.METHOD, text)]

    def place(self, label: str) -> str:
        return f"in imputation {label}"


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
            # Its cohort may still vary, as the others do.
            for name in (name for name in alike if not name.endswith("_before")):
                value = float(absent[name][row])
                if "mean" not in name:
                    absent.loc[row, name] = alike[name]
                elif 0 <= value <= 1:  # a share that is constant is 0 or 1
                    absent.loc[row, name] = round(value)
        yield pd.concat([table, absent]) if len(absent) else table
