"""The result of `balance_check`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._errors import counted, listing, shown, suggestion
from .._notes import Note, texts
from ..frames.parse.columns import level_key
from ..frames.sample import Sample
from ..stats.results import Result
from .analysis import Analyses, Analysis, working
from .contrasts.survey import Survey, survey
from .display import Displayed, facts_of
from .explain.explanation import Explanation, explain
from .overall.overall import Check, Overall, check_overall
from .stages import Stages
from .sweep import Sweep, default_ks, sweep


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a report knows. It has an `explanation` if that is shown too, and a `command` if the magic made it.

    On arms, a dose or subgroups it has a `survey`, and `analyses` are those of the worst contrast.
    """

    analyses: Analyses
    table: pd.DataFrame
    notes: tuple[Note, ...]
    explanation: Explanation | None = None
    command: str | None = None
    survey: Survey | None = None

    @property
    def analysis(self) -> Analysis:
        """That of the contrast that is shown."""
        return self.analyses.shown

    @property
    def is_several(self) -> bool:
        """Whether the report is on several arms or subgroups."""
        return "contrast" in self.table

    @property
    def copies(self) -> list[tuple[Sample, Sample | None]]:
        """All the subjects of the report and any cohort, once for each imputation. That which is shown is first."""
        if self.survey is not None and self.is_several:
            return [(contrast.sample, contrast.cohort) for contrast in self.survey.splits.study.contrasts]
        return [(each.sample.described, each.cohort) for each in dict.fromkeys([self.analysis, *self.analyses.each])]

    @property
    def sample(self) -> Sample:
        return self.copies[0][0]

    @property
    def cohort(self) -> Sample | None:
        return self.copies[0][1]

    @property
    def shown_title(self) -> str:
        """A sentence for whatever shows only one of several contrasts; empty if there is just one."""
        if self.survey is None or not self.is_several:
            return ""
        return (
            f"This shows {self.survey.worst.split.title}, the worst of {counted(len(self.survey.lines), 'contrast')}; "
            "its p-values do not allow for that choice."
        )


class BalanceReport(Displayed[Findings]):
    """An overall check, the graph tests and a covariate table. `balance_check` makes it.

    ``report["crossnn"]`` is one test's `Result`, and iterating gives the names of the tests that ran. All is
    read-only but `table` and `notes`, which are your own copies to edit. Over several contrasts, `overall`, `pvalue`
    and `verdict` are adjusted for all of them, and single tests, `explain` and `sweep` show the worst.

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
        Rows such as "age", "race=White" and "income missing". The columns are mean_treated, mean_control, smd,
        variance_ratio (not for a binary row), ks and pvalue, and with `before` each again with "_before". A derived row
        or term whose label is also a column's name has " (derived)" added. For a dose the table has the
        ``mean``, the ``correlation`` with the dose, and under weights the ``shift`` of the mean from the cohort's, in
        SDs. Over several contrasts it has the SMD or correlation that is largest in size, with its range, its
        ``contrast`` and that contrast's means; the other figures are each the most extreme; the p-value is adjusted.
    contrasts : mapping
        The report on each contrast, made when you ask for it. Its key is "A vs B" for two arms, the value itself for
        a subgroup, and "site: A vs B" for both.
    notes : list of str
        All that was dropped, filled, guessed or is doubtful.

    See Also
    --------
    balance_check : Makes a report.

    Notes
    -----
    A report can be pickled, so that processes can pass it. The pickle holds the covariates, and need not open in
    another version. To store results, write `to_frame` and `table` with pandas.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> list(report)
    ['crossnn', 'crossmst']
    >>> report.table.shape
    (6, 6)
    """

    def __init__(self, facts: Findings, check: Check | None = None, warm: Stages | None = None) -> None:
        """`warm` holds a costly search, which `overall` may use once."""
        super().__init__(facts)
        self._overall, self._warm = None if check is None else Overall(check), warm
        self.table: pd.DataFrame = facts.table.copy()
        self.notes: list[str] = texts(facts.notes)

    @property
    def overall(self) -> Overall:
        """One check of the graphs, means, spreads, shapes and interactions. It is computed on first use."""
        if self._overall is None:
            with working(self._facts.analysis.options):
                warm, self._warm = self._warm, None
                self._overall = Overall(_overall_check(self._facts, warm))
        return self._overall

    @property
    def pvalue(self) -> float:
        """One p-value over CrossNN and CrossMST, adjusted for looking at both."""
        return (self._facts.survey or self._facts.analyses).pvalue

    @property
    def verdict(self) -> str:
        """Whether `pvalue` is at most `alpha`; "not applicable" if weights vary or subjects repeat."""
        return (self._facts.survey or self._facts.analyses).verdict

    @property
    def covariates(self) -> list[Hashable]:
        """The columns used."""
        return [column.name for column in self._facts.sample.covariates]

    @property
    def contrasts(self) -> Mapping[Hashable, BalanceReport]:
        """The report on each pair of arms and each subgroup. Two groups, or a dose, are their own one contrast."""
        if self._facts.survey is not None and self._facts.is_several:
            return _Contrasts(self._facts.survey)
        sample = self._facts.sample
        return {"{} vs {}".format(*sample.labels) if sample.dose is None else sample.treatment: self}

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
        check = None if self._overall is None else facts_of(self._overall)
        with working(self._facts.analysis.options):
            return _explanation(self._facts, check, whole=False)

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
            found = sweep(Stages.resuming(analysis), analysis, default_ks(analysis) if k is None else k)
        return Sweep(replace(facts_of(found), contrast=analysis.sample.contrast, scope=self._facts.shown_title))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report for a paper: the balance table with every row, the Love plot and a methods paragraph.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists. Its suffix chooses the format: ".docx" is Word, which needs the
            extra ``word``; ".tex" is LaTeX; any other is HTML. Each needs no other file, and is output only. A
            suffix of another format, such as ".pdf", gets HTML and a warning.

        Raises
        ------
        BalanceError
            If the file is read-only, or its folder does not exist; the latter is a FileNotFoundError too.

        Notes
        -----
        If writing fails, an older file is left as it was. A replaced file keeps its permissions, owner and links. The
        Love plot shows the 40 largest differences.

        Examples
        --------
        >>> import balance_magic as bm
        >>> bm.balance_check(bm.datasets.simulated(), "treated").save("balance.html")
        """
        with working(self._facts.analysis.options):
            self._save(path)


class _Contrasts(Mapping[Hashable, BalanceReport]):
    """Each report is made when it is asked for, and not kept. A key may also be given as text."""

    def __init__(self, found: Survey) -> None:
        self._survey = found
        self._splits = {level_key(line.split.key): line.split for line in found.lines}

    def __getitem__(self, key: Hashable) -> BalanceReport:
        if key not in self:
            reasons = [why for split, why in self._survey.left_out if level_key(split.key) == level_key(key)]
            hint = f"It was not tested, because {reasons[0]}." if reasons else f"The contrasts are {listing(self)}."
            raise KeyError(f"No contrast {shown(key)}. {hint}")
        with working(self._survey.options):
            return report_on(self._survey.of(self._splits[level_key(key)]))

    def __contains__(self, key: object) -> bool:
        return level_key(key) in self._splits

    def __iter__(self) -> Iterator[Hashable]:
        return (split.key for split in self._splits.values())

    def __len__(self) -> int:
        return len(self._splits)

    def __repr__(self) -> str:
        return f"<Reports on {counted(len(self), 'contrast')}: {listing(self)}>"


def report_on(found: Survey, explained: bool = False, command: str | None = None) -> BalanceReport:
    facts = Findings(found.worst.analyses, found.table, found.notes, None, command, found)
    if explained:
        facts = replace(facts, explanation=_explanation(facts, None, whole=True))
    return BalanceReport(facts)


def _overall_check(facts: Findings, warm: Stages | None) -> Check:
    if (found := facts.survey) is None:
        return check_overall(facts.analyses, [warm] if warm else [])
    only = None if facts.is_several else found.worst.split
    check = found.check or survey(found.splits, found.options, True, only).check
    assert check is not None
    return check


def _explanation(facts: Findings, check: Check | None, whole: bool) -> Explanation:
    if (found := facts.survey) is not None and (worst := found.worst.check) is not None:
        # Regions are sought only if the contrast rejects at its share of the level, as the headline does.
        check = replace(worst, alpha=worst.alpha / len(found.lines))
    return explain(Stages.resuming(facts.analysis), facts.analyses, check, whole=whole, scope=facts.shown_title)


def _result_row(result: Result) -> dict[str, Any]:
    nan = float("nan")
    row = {name: getattr(result, name) for name in ("statistic", "pvalue", "inference", "n_treated", "n_control")}
    for name in ("observed", "expected"):
        row[f"{name}_treated"], row[f"{name}_control"] = getattr(result, name) or (nan, nan)
    for name in ("k", "df", "mc_error"):
        row[name] = nan if getattr(result, name) is None else getattr(result, name)
    return row
