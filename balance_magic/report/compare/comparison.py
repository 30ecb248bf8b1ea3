"""Several designs of one cohort, side by side."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ..._errors import BalanceError, listing, shown
from ..._notes import Kind, Note, texts
from ..._runtime.progress import held_at
from ...frames.contrasts.combining import PooledImputations, size_column
from ...frames.parse.columns import level_key
from ...frames.sample import Sample
from ..analysis import working
from ..display import Displayed, facts_of
from ..notes import input_notes
from ..report import BalanceReport, Findings
from ..rows import shown_together
from .common_scale import on_one_scale
from .figures import design_figures


@dataclass(frozen=True, eq=False)
class Designs:
    """`rows` are the labels of the covariates' rows that views show."""

    table: pd.DataFrame
    rows: list[str]
    reports: Mapping[Hashable, BalanceReport]
    notes: tuple[Note, ...]

    def side_by_side(self, statistic: str) -> pd.DataFrame:
        """One column of each design's covariate table; and last the cohort's, as "Before", if there is one."""
        tables = [facts_of(report).table for report in self.reports.values()]
        if statistic == "smd":
            statistic = size_column(tables[0])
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
        A row per design, with these columns:

        - n_treated, n_control: the distinct subjects kept.
        - effective_treated, effective_control: Kish's effective sizes.
        - max_smd: the largest absolute SMD.
        - max_variance_ratio: the largest ratio of the larger variance to the smaller.
        - link_excess: in the dense graph, links within groups less links across, over all links. A link counts as the
          product of its ends' shares of their groups. Random assignment gives about 0, and close pairs less.
        - pvalue: that of the overall check.
        - joint_distance: the root of the weighted energy distance, on the cohort's z-scores over the root of their
          number. It does not grow with the sample. Beyond some thousands of subjects it is estimated from at least 256
          projections. Without a cohort, all designs' subjects together set its scale.

        Arms and doses have ``n`` and ``effective`` in place of the first four, and a dose has ``max_correlation`` and
        ``max_shift``. Over several contrasts each figure is the worst, the p-value is adjusted, and there is no link
        excess.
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
    facts = {name: facts_of(report) for name, report in reports.items()}
    _check_alike({name: each.sample for name, each in facts.items()})
    samples = [each.sample for each in facts.values()]
    cohorts = [each.cohort for each in facts.values() if each.cohort is not None]
    is_two_groups = all(sample.is_two_groups for sample in samples)
    rows: list[dict[str, float]] = []
    estimated = []
    for (name, report), points in zip(reports.items(), on_one_scale(samples, cohorts), strict=True):
        with working(facts[name].analysis.options), held_at("Comparing designs", len(rows) / len(reports)):
            figures, is_exact = design_figures(report, points, is_two_groups)
        rows.append(figures)
        if not is_exact:
            estimated.append(name)

    notes = [*notes, *_scale_notes(list(facts.values())), *_imputation_notes(reports)]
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


def _check_alike(samples: Mapping[Hashable, Sample]) -> None:
    (first, model), *others = samples.items()
    kinds: dict[str, tuple[Hashable, str]] = {}
    for name, sample in samples.items():
        for column in sample.covariates:
            other, kind = kinds.setdefault(column.label, (name, column.kind))
            if kind != column.kind:
                raise BalanceError(
                    f"Column {shown(column.name)} holds a {kind} in {shown(other)}, but a {column.kind} in "
                    f"{shown(name)}. Give it the same type in both, or name it in categorical=."
                )
    for name, sample in others:
        if (sample.dose is None, sample.has_own_names) != (model.dose is None, model.has_own_names):
            raise BalanceError(
                f"The designs {shown(first)} and {shown(name)} have different kinds of treatment. Compare two groups "
                "with two groups, arms with arms and a dose with a dose; treatment_kind= settles which."
            )
        if not sample.has_own_names and level_key(sample.labels[0]) == level_key(model.labels[1]):
            raise BalanceError(
                f"The treated are {shown(model.labels[0])} in {shown(first)}, but "
                f"{shown(sample.labels[0])} in {shown(name)}. Say who is treated with treated=."
            )


def _scale_notes(designs: list[Findings]) -> list[Note]:
    notes = []
    cohorts = {
        None if each.cohort is None else each.cohort.size if each.survey else each.cohort.sizes for each in designs
    }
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
        if len({getattr(each.analysis.options, option) for each in designs}) > 1:
            notes.append(
                Note(Kind.METHOD, f"The reports differ in {option}=, so not all their figures can be compared.")
            )
    used = [{column.label for column in each.sample.covariates} for each in designs]
    if unshared := set.union(*used) - set.intersection(*used):
        notes.append(Note(Kind.LEFT_OUT_COLUMN, f"Not every design is compared on {listing(sorted(unshared))}."))
    return notes


def _imputation_notes(reports: Mapping[Hashable, BalanceReport]) -> list[Note]:
    notes = []
    for name, report in reports.items():
        analyses = facts_of(report).analyses
        if isinstance(analyses.rule, PooledImputations) and len(analyses.each) > 1:
            text = (
                f"The numbers of subjects, the link excess and the joint distance come from one imputation, "
                f"{analyses.shown.label}, of {len(analyses.each):,}. The SMDs and variance ratios are means over all, "
                "and the p-value pools them."
            )
            notes.append(Note(Kind.METHOD, text).within(shown(name)))
    return notes


def _own_notes(reports: Mapping[Hashable, BalanceReport]) -> list[Note]:
    """What each report says about its input. A note that all share stands once."""
    holders: dict[Note, list[Hashable]] = {}
    for name, report in reports.items():
        analysis = facts_of(report).analysis
        about_input = input_notes(analysis)
        if facts_of(report).survey is not None:
            about_input = [note for note in facts_of(report).notes if note.kind != Kind.METHOD]
        if analysis.options.headline == "overall":
            about_input += facts_of(report.overall).doubts
        for note in dict.fromkeys(about_input):
            holders.setdefault(note, []).append(name)
    return [note if len(names) == len(reports) else note.within(listing(names)) for note, names in holders.items()]
