"""Several designs of one cohort, side by side."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._errors import BalanceError, listing, shown
from ..._notes import Kind, Note, texts
from ..._runtime.progress import held_at
from ...frames.parse.columns import level_key
from ...stats.counts import times_counts
from ...stats.energy import energy_distance, is_exact
from ...stats.graph_tests.links import weighted_test
from ..analysis import Analysis, working
from ..display import Displayed, facts_of
from ..notes import input_notes
from ..overall.parts import dense_graph
from ..report import BalanceReport
from ..rows import shown_together
from ..stages import Stages
from .common_scale import on_one_scale


@dataclass(frozen=True, eq=False)
class Designs:
    """`rows` are the labels of the covariates' rows that views show."""

    table: pd.DataFrame
    rows: Sequence[str]
    reports: Mapping[Hashable, BalanceReport]
    notes: tuple[Note, ...]

    def side_by_side(self, statistic: str) -> pd.DataFrame:
        """One column of each design's covariate table; and last the cohort's, as "Before", if there is one."""
        tables = [facts_of(report).table for report in self.reports.values()]
        names, columns = list(map(str, self.reports)), [table[statistic] for table in tables]
        if befores := [table[f"{statistic}_before"] for table in tables if f"{statistic}_before" in table]:
            names.append("Before")
            columns.append(pd.concat(befores).groupby(level=0).first())
        return pd.concat([column.reindex(self.rows) for column in columns], axis=1).set_axis(names, axis=1)


class Comparison(Displayed[Designs]):
    """Designs side by side, in the order given. `compare` makes it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per design, with columns n_treated, n_control, effective_treated, effective_control, max_smd,
        max_variance_ratio, link_excess, pvalue and joint_distance.
    reports : dict
        Each design's `BalanceReport`.
    notes : list of str
        What was guessed or left out, for all designs or for the one named.

    See Also
    --------
    compare : Makes a comparison.
    plots.love_designs : Draws it.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> designs = bm.compare({"all": cohort, "pairs": bm.match(cohort, "treated")}, "treated", before=cohort)
    >>> designs.reports["all"].overall.verdict
    'imbalance detected'
    """

    def __init__(self, facts: Designs) -> None:
        super().__init__(facts)
        self.table: pd.DataFrame = facts.table.copy()
        self.reports: dict[Hashable, BalanceReport] = dict(facts.reports)
        self.notes: list[str] = texts(facts.notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the comparison for a paper: both tables with every row, the Love plot and a methods paragraph.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists. Its suffix chooses the format, as in `BalanceReport.save`.

        Examples
        --------
        >>> import balance_magic as bm
        >>> cohort = bm.datasets.simulated()
        >>> bm.compare({"all": cohort, "pairs": bm.match(cohort, "treated")}, "treated").save("designs.html")
        """
        self._save(path)


def comparison_of(reports: Mapping[Hashable, BalanceReport], notes: Sequence[Note] = ()) -> Comparison:
    """From finished reports, whose overall checks are reused."""
    analyses = {name: facts_of(report).analysis for name, report in reports.items()}
    _check_alike(analyses)
    samples = [analysis.sample for analysis in analyses.values()]
    cohorts = [analysis.cohort for analysis in analyses.values() if analysis.cohort is not None]
    rows: list[dict[str, float]] = []
    estimated = []
    for (name, report), points in zip(reports.items(), on_one_scale(samples, cohorts), strict=True):
        analysis, table = analyses[name], facts_of(report).table
        sample, signed = analysis.sample, analysis.sample.signed
        with working(analysis.options), held_at("Comparing designs", len(rows) / len(reports)):
            graph = dense_graph(Stages.resuming(analysis), analysis.options)
            rows.append(
                {
                    **dict(zip(("n_treated", "n_control"), sample.sizes, strict=True)),
                    "effective_treated": float(sample.effective_sizes[0]),
                    "effective_control": float(sample.effective_sizes[1]),
                    "max_smd": table["smd"].abs().max(),
                    "max_variance_ratio": _largest_ratio(table["variance_ratio"]),
                    "link_excess": weighted_test(graph, analysis.space.node_of, signed, sample.counts).excess,
                    "pvalue": report.overall.pvalue,
                    "joint_distance": energy_distance(points, times_counts(signed, sample.counts)),
                }
            )
        if not is_exact(points):
            estimated.append(name)

    notes = [*notes, *_scale_notes(list(analyses.values()))]
    if estimated:
        notes.append(
            Note(
                Kind.METHOD,
                f"For {listing(estimated)}, the joint distance is estimated from projections, to a few percent.",
            )
        )
    index = pd.Index(list(reports), name="design", tupleize_cols=False)
    labels = shown_together([BalanceReport(facts_of(report)) for report in reports.values()])
    return Comparison(Designs(pd.DataFrame(rows, index), labels, dict(reports), (*notes, *_own_notes(reports))))


def _largest_ratio(ratios: pd.Series[float]) -> float:
    """The larger variance over the smaller, whichever group has it."""
    return float(np.maximum(ratios, 1 / ratios).max())


def _check_alike(analyses: Mapping[Hashable, Analysis]) -> None:
    (first, model), *others = analyses.items()
    kinds: dict[str, tuple[Hashable, str]] = {}
    for name, analysis in analyses.items():
        for column in analysis.sample.covariates:
            other, kind = kinds.setdefault(column.label, (name, column.kind))
            if kind != column.kind:
                raise BalanceError(
                    f"Column {shown(column.name)} holds a {kind} in {shown(other)}, but a {column.kind} in "
                    f"{shown(name)}. Give it the same type in both, or name it in categorical=."
                )
    for name, analysis in others:
        if level_key(analysis.sample.labels[0]) == level_key(model.sample.labels[1]):
            raise BalanceError(
                f"The treated are {shown(model.sample.labels[0])} in {shown(first)}, but "
                f"{shown(analysis.sample.labels[0])} in {shown(name)}. Say who is treated with treated=."
            )


def _scale_notes(analyses: list[Analysis]) -> list[Note]:
    notes = []
    cohorts = {None if analysis.cohort is None else analysis.cohort.sizes for analysis in analyses}
    if cohorts == {None}:
        notes.append(
            Note(
                Kind.METHOD,
                "Each design's own spread scales its SMDs, and that of all designs together scales the joint "
                "distance. Pass the cohort as before= to put everything on its scale.",
            )
        )
    elif len(cohorts) > 1:
        notes.append(
            Note(Kind.METHOD, "The reports were not made with the same cohort, so their SMDs are on different scales.")
        )
    for option in ("metric", "smd_denominator"):
        if len({getattr(analysis.options, option) for analysis in analyses}) > 1:
            notes.append(
                Note(Kind.METHOD, f"The reports differ in {option}=, so not all their figures can be compared.")
            )
    used = [{column.label for column in analysis.sample.covariates} for analysis in analyses]
    if unshared := set.union(*used) - set.intersection(*used):
        notes.append(Note(Kind.LEFT_OUT_COLUMN, f"Not every design is compared on {listing(sorted(unshared))}."))
    return notes


def _own_notes(reports: Mapping[Hashable, BalanceReport]) -> list[Note]:
    """What each report says about its input. A note that all share stands once."""
    holders: dict[Note, list[Hashable]] = {}
    for name, report in reports.items():
        analysis = facts_of(report).analysis
        about_input = input_notes(analysis)
        if analysis.options.headline == "overall":
            about_input += facts_of(report.overall).doubts
        for note in dict.fromkeys(about_input):
            holders.setdefault(note, []).append(name)
    return [note if len(names) == len(reports) else note.within(listing(names)) for note, names in holders.items()]
