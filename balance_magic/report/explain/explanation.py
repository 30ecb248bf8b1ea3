"""Where the imbalance lies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._errors import listing
from ..._formats import distinct_labels
from ..._limits import MAX_CELLS
from ..._types import Ints
from ...frames.parse.columns import Column
from ...frames.sample import Sample, width
from ...geometry.distinct import patterns_of_rows, row_numbers
from ...stats.terms.bases import MAX_TERM_COLUMNS
from ...stats.terms.families import Scored
from ...stats.terms.search import TermScores, search_terms
from ..analysis import Analyses, Analysis, working
from ..display import Displayed
from ..frame_names import FrameNames
from ..overall.overall import Check
from ..overall.simplest import Simplest
from ..stages import Stages
from ..subjects import drawn_subjects, rows_in_order, variables_of
from .next_step import advice
from .regions import regions_of
from .regression import regression

_RESAMPLES = 1999
_MOST_SUBJECTS = 100_000
_MOST_INTERACTIONS = 8  # that are looked at more closely


@dataclass(frozen=True, eq=False)
class Search:
    """`columns` gives each term's covariates. `featured` are the terms worth a picture."""

    sample: Sample
    terms: pd.DataFrame
    columns: Mapping[str, tuple[Column, ...]]
    featured: tuple[str, ...]
    top: str | None
    advice: str
    notes: tuple[str, ...]


class Explanation(Displayed[Search]):
    """Where the groups differ. `BalanceReport.explain` makes it.

    Attributes
    ----------
    terms : pandas.DataFrame
        Strongest first, with columns term, statistic, df, pvalue (a large-sample approximation that ignores the
        search) and adjusted_pvalue (by relabelling; the one to report).
    top : str or None
        The strongest term, if its adjusted p-value reaches the level.
    advice : str
        What to do next, with a call to run.
    regions : pandas.DataFrame
        Who lacks counterparts, as up to three rows of rule, n_treated and n_control. Empty unless the headline finds
        imbalance.
    regression : pandas.DataFrame
        The linear model of treatment on all covariates and their pairwise interactions, unweighted, with columns term,
        kind, estimate, std_error, t and pvalue.
    notes : list of str
        What the search left out.

    See Also
    --------
    plots.top_term : Draws a term in both groups.

    Examples
    --------
    >>> import balance_magic as bm
    >>> found = bm.balance_check(bm.datasets.simulated(), "treated").explain()
    >>> len(found.terms)
    27
    """

    def __init__(self, facts: Search, analyses: Analyses, check: Check | None) -> None:
        super().__init__(facts)
        self._analysis, self._analyses, self._check = analyses.shown, analyses, check
        self.terms: pd.DataFrame = facts.terms.copy()
        self.notes: list[str] = list(facts.notes)

    @property
    def top(self) -> str | None:
        """The strongest term, if its adjusted p-value reaches the level."""
        return self._facts.top

    @property
    def advice(self) -> str:
        """What to do next."""
        return self._facts.advice

    @cached_property
    def regions(self) -> pd.DataFrame:
        """Who lacks counterparts: columns rule, n_treated and n_control. Empty unless the headline finds imbalance.

        The rules were chosen by looking at the data, so their counts overstate how uneven such subjects are.
        """
        with working(self._analysis.options):
            return regions_of(Stages.resuming(self._analysis), self._analyses, self._check)

    @cached_property
    def regression(self) -> pd.DataFrame:
        """Columns term, kind ("main" or "interaction"), estimate, std_error, t and pvalue, which is unadjusted.

        A factor's first level is its reference. Terms that earlier ones determine are left out.
        """
        with working(self._analysis.options):
            return regression(self._facts.sample)


def explain(
    stages: Stages, analyses: Analyses, check: Check | None, *, whole: bool = False, scope: str = ""
) -> Explanation:
    """Of the contrast that is shown, which `scope` names if there are several.

    A `whole` explanation has its regions worked out already.
    """
    analysis = analyses.shown
    key = analysis.options.key("seed", "level")
    search = stages.cache.get("search", key, lambda: _search(analysis, analyses.names))
    if scope:
        search = replace(search, advice=f"{scope} {search.advice}")
    explanation = Explanation(search, analyses, check)
    if whole:
        key = analysis.options.key("report")
        explanation.regions = stages.cache.get("regions", key, lambda: regions_of(stages, analyses, check)).copy()
    return explanation


def _search(analysis: Analysis, names: FrameNames) -> Search:
    sample, alpha, seed = analysis.sample, analysis.options.alpha, analysis.options.seed
    notes = []
    most = min(_MOST_SUBJECTS, MAX_CELLS // 5 // sum(map(width, sample.covariates)))
    rows, counts = drawn_subjects(sample, _in_order(sample), most, np.random.default_rng([seed, 5]))
    if counts is not None:  # the search takes a row for each subject
        rows = np.repeat(rows, counts)
    if len(rows) < sample.size:
        notes.append(f"The search ran on {len(rows):,} subjects drawn at random from the {sample.size:,}.")
    if sample.described.weights is not None:
        notes.append("The search uses the weights; .regression does not.")
    weights = None if sample.weights is None else sample.weights[rows]
    resamples = max(_RESAMPLES, min(9999, int(10 / alpha)))
    scores = search_terms(variables_of(sample, rows), sample.treated[rows], weights, resamples, seed)

    def label(term: tuple[int, ...]) -> str:
        names = [sample.covariates[i].label for i in term]
        return f"{names[0]}²" if len(term) > len(set(term)) else " × ".join(names)

    if scores.skipped:
        notes.append(f"Not searched, with over {MAX_TERM_COLUMNS} columns each: {listing(map(label, scores.skipped))}.")
    mains = {position for position, term in enumerate(scores.terms) if len(term) == 1}
    labels = distinct_labels([label(term) for term in scores.terms], mains)
    terms = pd.DataFrame(
        {
            "term": labels,
            "statistic": scores.statistics,
            "df": scores.df,
            "pvalue": scores.pvalues,
            "adjusted_pvalue": scores.adjusted,
        }
    )
    columns = {name: tuple(sample.covariates[i] for i in term) for name, term in zip(labels, scores.terms, strict=True)}
    top = labels[0] if scores.adjusted[0] <= alpha else None
    featured = tuple(labels[position] for position in _featured(sample, scores, alpha))
    additions = [term for term in featured if len(columns[term]) > 1]  # a model has its main effects already
    significant = terms["term"][terms["adjusted_pvalue"] <= alpha]
    crossed = {term for term in significant if len(set(columns[term])) == 2}
    if crossed and crossed.isdisjoint(featured):
        notes.append(
            "The strongest interactions are not advised: their covariates go together much alike in both groups, and "
            "a shift or a change of spread can make a product stand out too."
        )
    if top is None:
        words = advice(analysis, names, (), (), scores.adjusted[0])
    else:
        words = advice(analysis, names, featured, additions, scores.adjusted[labels.index(featured[0])])
    return Search(sample.described, terms, columns, featured, top, words, tuple(notes))


def _featured(sample: Sample, scores: TermScores, alpha: float) -> list[int]:
    """The positions of the strongest term and of the strongest interaction, which no table of covariates shows.

    A square or an interaction that stands out only because of a simpler difference gives way to that.
    """
    significant = [
        Scored(scores.terms[i], None, float(scores.statistics[i]), int(scores.df[i]))
        for i in np.flatnonzero(scores.adjusted <= alpha)
    ]
    if not significant:
        return [0]
    simplest, strongest = Simplest(sample, alpha), significant[0].members
    effects = []
    if len(strongest) > 1:
        effects.append(simplest.own(significant[:1], len(scores.terms)) or simplest.behind(strongest))
    interactions = [term for term in significant if len(set(term.members)) == 2][:_MOST_INTERACTIONS]
    if interaction := simplest.own(interactions, len(scores.terms)):
        effects.append(interaction)
    terms: list[tuple[int, ...]] = [strongest] if len(strongest) == 1 else []
    for effect in effects:
        members = tuple(sample.covariates.index(column) for column in effect.columns)
        term = members * 2 if effect.kind == "spread" else members
        terms.append(term if term in scores.terms else strongest)
    return [scores.terms.index(term) for term in dict.fromkeys(terms)]


def _in_order(sample: Sample) -> Ints:
    """By the encoded rows, as released p-values were, unless those of the distinct subjects would fill the memory."""
    first, pattern = patterns_of_rows([column.values for column in sample.covariates])
    if sample.weights is not None or len(first) * sum(map(width, sample.covariates)) > MAX_CELLS // 5:
        return rows_in_order(sample)
    copies = np.bincount(pattern, sample.counts).astype(np.intp)
    return np.argsort(row_numbers(sample.encoded(first)[0], copies)[pattern] * 2 + sample.treated)
