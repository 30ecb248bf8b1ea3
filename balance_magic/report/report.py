"""The result of `balance_check`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import listing, shown, suggestion
from .._notes import Note, texts
from ..stats.results import Result
from .analysis import Analyses, Analysis, working
from .display import Displayed
from .explain.explanation import Explanation, explain
from .overall.overall import Overall, check_overall
from .stages import Stages
from .sweep import Sweep, default_ks, sweep


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a report knows. It has an `explanation` if that is shown too, and a `command` if the magic made it."""

    analyses: Analyses
    table: pd.DataFrame
    notes: tuple[Note, ...]
    explanation: Explanation | None = None
    command: str | None = None

    @property
    def analysis(self) -> Analysis:
        """That of the contrast that is shown."""
        return self.analyses.shown


class BalanceReport(Displayed[Findings]):
    """An overall check, the graph tests and a covariate table. `balance_check` makes it.

    ``report["crossnn"]`` is one test's `Result`, and iterating gives the names of the tests that ran. All is
    read-only but `table` and `notes`, which are your own copies to edit.

    Attributes
    ----------
    overall : Overall
        The headline: its `verdict`, its `pvalue`, and its `parts` with their findings. It uses any weights.
    verdict : str
        That of CrossNN and CrossMST alone: "imbalance detected", "no imbalance detected" or "not applicable".
    pvalue : float
        One p-value over CrossNN and CrossMST, adjusted for looking at both.
    covariates : list
        The columns used.
    table : pandas.DataFrame
        A row per covariate or level, with means, SMD, variance ratio, KS distance and p-value.
    notes : list of str
        All that was dropped, filled, guessed or is doubtful.

    See Also
    --------
    balance_check : Makes a report.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> list(report)
    ['crossnn', 'crossmst']
    >>> report.table.shape
    (6, 6)
    """

    def __init__(self, facts: Findings, overall: Overall | None = None, warm: Stages | None = None) -> None:
        """`warm` holds a costly search, which `overall` may use once."""
        super().__init__(facts)
        self._overall, self._warm = overall, warm
        self.table: pd.DataFrame = facts.table.copy()
        self.notes: list[str] = texts(facts.notes)

    @property
    def overall(self) -> Overall:
        """One check of the graphs, means, spreads, shapes and interactions. It is computed on first use."""
        if self._overall is None:
            with working(self._facts.analysis.options):
                warm, self._warm = self._warm, None
                analyses = self._facts.analyses
                runs = ((warm or Stages.resuming(each), each) for each in analyses.each)
                self._overall = check_overall(runs, analyses.rule)
        return self._overall

    @property
    def pvalue(self) -> float:
        """One p-value over CrossNN and CrossMST, adjusted for looking at both."""
        return self._facts.analyses.pvalue

    @property
    def verdict(self) -> str:
        """Whether `pvalue` is at most `alpha`; "not applicable" if weights vary or subjects repeat."""
        return self._facts.analyses.verdict

    @property
    def covariates(self) -> list[Hashable]:
        """The columns used."""
        return [column.name for column in self._facts.analysis.sample.covariates]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_warm": None}

    def __getitem__(self, test: str) -> Result:
        if test not in self._facts.analysis.results:
            raise KeyError(
                f"No result for {shown(test)}; this report has {listing(self, 9)}.{suggestion(test, self)} "
                "Choose tests with tests=."
            )
        return self._facts.analysis.results[test]

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts.analysis.results)

    def to_frame(self) -> pd.DataFrame:
        """Give the tests as a table.

        Returns
        -------
        pandas.DataFrame
            One row per test, indexed by its name, with the fields of its `Result`.

        Examples
        --------
        >>> import balance_magic as bm
        >>> bm.balance_check(bm.datasets.simulated(), "treated").to_frame()["k"].tolist()
        [1, 1]
        """
        return pd.DataFrame([_result_row(self[test]) for test in self], index=pd.Index(list(self), name="test"))

    def explain(self) -> Explanation:
        """Search main effects, squares and pairwise interactions for where the groups differ.

        Returns
        -------
        Explanation
            The terms, strongest first, with p-values that pay for the search.

        Examples
        --------
        >>> import balance_magic as bm
        >>> matched = bm.match(bm.datasets.simulated("ii"), "treated")
        >>> bm.balance_check(matched, "treated").explain().top in ["x1²", "x2²", "x3²", "x4²"]
        True
        """
        analysis = self._facts.analysis
        with working(analysis.options):
            return explain(Stages.resuming(analysis), self._facts.analyses, self._overall)

    def sweep(self, k: Iterable[int] | None = None) -> Sweep:
        """Run CrossNN and CrossMST at each `k`, with one p-value adjusted for the whole sweep.

        Parameters
        ----------
        k : iterable of int, optional
            By default 1 to 10, or as far as a small sample allows.

        Returns
        -------
        Sweep

        Examples
        --------
        >>> import balance_magic as bm
        >>> bm.balance_check(bm.datasets.simulated(), "treated").sweep([1, 5]).table["k"].tolist()
        [1, 5, 1, 5]
        """
        analysis = self._facts.analysis
        with working(analysis.options):
            return sweep(Stages.resuming(analysis), analysis, default_ks(analysis) if k is None else k)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report for a paper: the balance table with every row, the Love plot and a methods paragraph.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists. Its suffix chooses the format: ".docx" is Word, which needs the
            extra ``word``; ".tex" is LaTeX; any other is HTML. Each needs no other file, and is output only.

        Examples
        --------
        >>> import balance_magic as bm
        >>> bm.balance_check(bm.datasets.simulated(), "treated").save("balance.html")
        """
        with working(self._facts.analysis.options):
            self._save(path)


def _result_row(result: Result) -> dict[str, Any]:
    nan = float("nan")
    row = {name: getattr(result, name) for name in ("statistic", "pvalue", "inference", "n_treated", "n_control")}
    for name in ("observed", "expected"):
        row[f"{name}_treated"], row[f"{name}_control"] = getattr(result, name) or (nan, nan)
    for name in ("k", "df", "mc_error"):
        row[name] = nan if getattr(result, name) is None else getattr(result, name)
    return row
