"""Where the imbalance lies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import listing
from .._formats import distinct_labels, p_equals
from .._progress import progress_bar
from .._types import Ints
from ..frames.columns import Column
from ..frames.sample import Sample, encode
from ..stats.distinct import distinct_rows
from ..stats.terms import MAX_TERM_COLUMNS, Variable, search_terms
from .analysis import Analysis
from .display import Displayed
from .regression import regression
from .stages import Stages

_RESAMPLES = 1999
_MOST_SUBJECTS = 100_000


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
        What to do next.
    regression : pandas.DataFrame
        The linear model of treatment on all covariates and their pairwise interactions.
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

    def __init__(self, facts: Search) -> None:
        super().__init__(facts)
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
    def regression(self) -> pd.DataFrame:
        """Columns term, kind ("main" or "interaction"), estimate, std_error, t and pvalue, which is unadjusted.

        A factor's first level is its reference. Terms that earlier ones determine are left out.
        """
        with progress_bar():
            return regression(self._facts.sample)


def explain(stages: Stages, analysis: Analysis) -> Explanation:
    options = analysis.options
    key = options.key("seed", "level")
    return Explanation(stages.cache.get("search", key, lambda: _search(analysis.sample, options.alpha, options.seed)))


def _search(sample: Sample, alpha: float, seed: int) -> Search:
    notes = []
    rows = _searched_rows(sample, seed)
    if len(rows) < len(sample.treated):
        notes.append(f"The search ran on {len(rows):,} subjects drawn at random from the {len(sample.treated):,}.")
    if sample.caveat:
        notes.append(f"The search is unweighted, though {sample.caveat}. Read it as a description only.")
    variables = [Variable(encode(column)[rows], _has_square(column)) for column in sample.covariates]
    scores = search_terms(variables, sample.treated[rows], max(_RESAMPLES, min(9999, int(10 / alpha))), seed)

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
    # The table already shows means and variances; an interaction is what only this search can find.
    significant = terms["term"][terms["adjusted_pvalue"] <= alpha]
    interaction = next((name for name in significant if len(set(columns[name])) == 2), labels[0])
    featured = list(dict.fromkeys([labels[0], interaction]))
    advice = _advice(featured, columns[labels[0]], scores.adjusted[0], top is not None)
    return Search(sample, terms, columns, tuple(featured), top, advice, tuple(notes))


def _searched_rows(sample: Sample, seed: int) -> Ints:
    """The subjects in order of their values, so that the frame's order cannot move a p-value."""
    rows: Ints = np.argsort(distinct_rows(sample.encoded()[0]).row_of * 2 + sample.treated)
    if len(rows) <= _MOST_SUBJECTS:
        return rows
    smaller, larger = sorted((np.flatnonzero(sample.treated[rows] == side) for side in (True, False)), key=len)
    size = min(len(smaller), _MOST_SUBJECTS // 2)
    rng = np.random.default_rng([seed, 5])
    drawn = [
        rng.choice(smaller, size, replace=False),
        rng.choice(larger, _MOST_SUBJECTS - size, replace=False),
    ]
    return rows.take(np.sort(np.concatenate(drawn)))


def _has_square(column: Column) -> bool:
    values = column.observed
    return not column.is_factor and bool(((values > values.min()) & (values < values.max())).any())


def _advice(featured: list[str], columns: tuple[Column, ...], pvalue: float, stands_out: bool) -> str:
    if not stands_out:
        return (
            f"No single term stands out (the strongest has adjusted {p_equals(pvalue)}); if the joint tests "
            "reject, the difference is diffuse, and matching on a distance such as rank_mahalanobis may help."
        )
    finding = f"{featured[0]} (adjusted {p_equals(pvalue)})"
    if len(featured) > 1:
        finding += f", and among interactions in {featured[1]}"
        fix = "add both to the propensity model, or match on a distance such as rank_mahalanobis"
    elif len(columns) == 1:
        fix = f"match more closely on {columns[0].label}, or exactly"
    else:
        fix = "add this term to the propensity model, or match on a distance such as rank_mahalanobis"
    return f"The groups differ most in {finding}: {fix}, then check again."
