"""The result of `balance_check`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import listing, shown, suggestion
from .._progress import progress_bar
from ..stats.graphs.builder import GraphBuilder
from ..stats.results import Result
from . import summary
from .analysis import Analysis
from .document import Displayed, Document
from .explanation import Explanation, explain
from .sweep import Sweep, default_ks, sweep


class BalanceReport(Displayed):
    """Joint tests, a verdict and a covariate table. `balance_check` makes it.

    `report["crossnn"]` is one test's `Result`; iterating gives the names of the tests that ran.

    Attributes
    ----------
    verdict : "imbalance detected", "no imbalance detected" or "not applicable".
    pvalue : one p-value over CrossNN and CrossMST, adjusted for looking at both.
    covariates : the columns used.
    table : a DataFrame with a row per covariate or level.
    notes : all that was dropped, filled, guessed or is doubtful.
    """

    def __init__(
        self,
        analysis: Analysis,
        results: dict[str, Result],
        pvalue: float,
        table: pd.DataFrame,
        notes: list[str],
    ) -> None:
        self._analysis = analysis
        self._results = results
        self._shown_explanation: Explanation | None = None
        self.pvalue: float = pvalue
        self.table: pd.DataFrame = table
        self.notes: list[str] = notes
        self.covariates: list[Hashable] = [column.name for column in analysis.sample.covariates]
        detected = "imbalance detected" if pvalue <= analysis.options.alpha else "no imbalance detected"
        self.verdict: str = "not applicable" if analysis.sample.caveat else detected

    def __getitem__(self, test: str) -> Result:
        if test not in self._results:
            raise KeyError(
                f"No result for {shown(test)}; this report has {listing(self, 9)}.{suggestion(test, self)} "
                "Choose tests with tests=."
            )
        return self._results[test]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def to_frame(self) -> pd.DataFrame:
        """One row per test, indexed by its name."""
        return pd.DataFrame(map(_result_row, self._results.values()), index=pd.Index(list(self), name="test"))

    def explain(self) -> Explanation:
        """Search main effects, squares and pairwise interactions for where the groups differ."""
        options = self._analysis.options
        with progress_bar():
            return explain(self._analysis.sample, options.alpha, options.seed)

    def sweep(self, k: Iterable[int] | None = None) -> Sweep:
        """Both tests at each `k`, with one p-value adjusted for the whole sweep.

        The default is 1 to 10, or as far as a small sample allows.
        """
        with progress_bar():
            ks = default_ks(self._analysis) if k is None else k
            return sweep(self._analysis, ks, GraphBuilder(self._analysis.space).graph)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page with the tables and plots. It is output only."""
        from .html import page

        with progress_bar():
            text = page("Covariate balance", summary.full_document(self))
        Path(path).expanduser().write_text(text, encoding="utf-8")

    def _document(self) -> Document:
        extra = self._shown_explanation._document() if self._shown_explanation else []
        return [*summary.report_document(self), *extra]


def _result_row(result: Result) -> dict[str, Any]:
    nan = float("nan")
    row = {name: getattr(result, name) for name in ("statistic", "pvalue", "inference", "n_treated", "n_control")}
    for name in ("observed", "expected"):
        row[f"{name}_treated"], row[f"{name}_control"] = getattr(result, name) or (nan, nan)
    for name in ("k", "df", "mc_error"):
        row[name] = nan if getattr(result, name) is None else getattr(result, name)
    return row
