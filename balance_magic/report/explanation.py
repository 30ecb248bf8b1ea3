"""Where the imbalance lies."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, listing
from .._progress import progress_bar
from .._types import Floats, Ints
from ..frames.columns import Column
from ..frames.sample import Sample, encode, encoded_labels
from ..stats.distinct import distinct_rows
from ..stats.linear import check_interactions, width_with_interactions, with_interactions
from ..stats.regression import linear_fit
from ..stats.terms import MAX_TERM_COLUMNS, Variable, search_terms
from .document import (
    Bullets,
    Displayed,
    Document,
    Grid,
    Heading,
    Paragraph,
    Picture,
    format_fixed,
    format_p,
    format_quantity,
    p_equals,
)

_RESAMPLES = 1999
_MOST_SUBJECTS = 100_000
_QUICK_REGRESSION = 2e9  # rows times columns squared


class Explanation(Displayed):
    """The result of `BalanceReport.explain`.

    Attributes
    ----------
    terms : strongest first, with columns term, statistic, df, pvalue (a large-sample approximation that ignores
        the search) and adjusted_pvalue (by relabelling; the one to report).
    top : the strongest term if its adjusted p-value reaches the level, else None.
    advice : one sentence.
    regression : the linear model of treatment on all covariates and their pairwise interactions.
    notes : what the search left out.
    """

    def __init__(
        self,
        sample: Sample,
        terms: pd.DataFrame,
        members: list[tuple[int, ...]],
        alpha: float,
        notes: list[str],
    ) -> None:
        self._sample = sample
        self._members = dict(zip(terms["term"], members, strict=True))
        self.terms: pd.DataFrame = terms
        self.notes: list[str] = notes
        term, pvalue = str(terms["term"].iloc[0]), float(terms["adjusted_pvalue"].iloc[0])
        self.top: str | None = term if pvalue <= alpha else None
        # The table already shows means and variances; an interaction is what only this search can find.
        significant = terms["term"][terms["adjusted_pvalue"] <= alpha]
        interaction = next((name for name in significant if len(set(self._members[name])) == 2), term)
        self._featured: list[str] = list(dict.fromkeys([term, interaction]))
        self.advice: str = _advice(self._featured, self._columns(term), pvalue, self.top is not None)

    def _columns(self, term: str) -> tuple[Column, ...]:
        return tuple(self._sample.covariates[i] for i in self._members[term])

    @cached_property
    def regression(self) -> pd.DataFrame:
        """Columns term, kind ("main" or "interaction"), estimate, std_error, t and pvalue, which is unadjusted.

        A factor's first level is its reference. Terms that earlier ones determine are left out.
        """
        with progress_bar():
            return _regression(self._sample)

    def _document(self) -> Document:
        document: Document = [
            Heading("Where the groups differ"),
            Paragraph(self.advice),
            self._grid(6),
            self._picture(),
        ]
        document += self._regression_section()
        return [*document, Bullets(self.notes)] if self.notes else document

    def _grid(self, most: int) -> Grid:
        rows = [
            [
                row["term"],
                format_fixed(row["statistic"], 1),
                str(row["df"]),
                format_p(row["pvalue"]),
                format_p(row["adjusted_pvalue"]),
            ]
            for _, row in self.terms.head(most).iterrows()
        ]
        return Grid([f"Strongest of {len(self.terms):,} terms", "χ²", "df", "p", "p, adjusted for the search"], rows)

    def _picture(self) -> Picture:
        def draw(plots: Any, *axes: Any) -> None:
            for ax, term in zip(axes, self._featured, strict=True):
                plots.top_term(self, ax=ax, term=term)

        return Picture(f"{' and '.join(self._featured)} in both groups", draw, panels=len(self._featured), height=280)

    def _regression_section(self) -> Document:
        width = width_with_interactions([len(labels) for labels, _ in _regressors(self._sample, with_values=False)])
        if width > 500 or width**2 * len(self._sample.treated) > _QUICK_REGRESSION:
            return [
                Paragraph(
                    f"The regression on all {width:,} terms is fitted when you ask for .regression.",
                    small=True,
                )
            ]
        try:
            table = self.regression
        except BalanceError as error:
            return [Paragraph(f"No regression table: {error}", small=True)]
        strong, main = table[table["pvalue"] < 0.01], int((table["kind"] == "main").sum())
        caption = (
            f"Linear model of treatment on {main} main and {len(table) - main} interaction terms; "
            f"{len(strong)} have p < 0.01, unadjusted. .regression has all."
        )
        rows = [
            [
                row["term"],
                format_quantity(row["estimate"]),
                format_quantity(row["std_error"]),
                format_fixed(row["t"], 2),
                format_p(row["pvalue"]),
            ]
            for _, row in strong.nsmallest(15, "pvalue").sort_index().iterrows()
        ]
        grid = [Grid(["Term", "Estimate", "Std. error", "t", "p"], rows)] if rows else []
        return [Heading("Regression on all pairwise interactions"), *grid, Paragraph(caption, small=True)]


def explain(sample: Sample, alpha: float, seed: int) -> Explanation:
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
    terms = pd.DataFrame(
        {
            "term": [label(term) for term in scores.terms],
            "statistic": scores.statistics,
            "df": scores.df,
            "pvalue": scores.pvalues,
            "adjusted_pvalue": scores.adjusted,
        }
    )
    return Explanation(sample, terms, scores.terms, alpha, notes)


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


def _regressors(sample: Sample, with_values: bool = True) -> list[tuple[list[str], Floats]]:
    """Labelled blocks, between which interactions are formed. As in the paper, a missingness flag is its own."""
    blocks = []
    for column in sample.covariates:
        labels = encoded_labels(column)
        values = encode(column) if with_values else np.empty((0, len(labels)))
        parts = [slice(1, None)] if column.is_factor else [slice(i, i + 1) for i in range(len(labels))]
        blocks += [(labels[part], values[:, part]) for part in parts]
    return blocks


def _regression(sample: Sample) -> pd.DataFrame:
    names, blocks = zip(*_regressors(sample), strict=True)
    check_interactions(blocks, "terms")
    mains = [label for labels in names for label in labels]
    terms = mains + [f"{a} × {b}" for left, right in combinations(names, 2) for a in left for b in right]
    # Fit in units near one, so that products of any units stay in range.
    exponents = [np.frexp(np.abs(block).max(axis=0))[1] for block in blocks]
    fit = linear_fit(
        with_interactions([np.ldexp(b, -e) for b, e in zip(blocks, exponents, strict=True)]),
        sample.treated.astype(float),
    )
    powers = np.concatenate([*exponents, *(np.add.outer(a, b).ravel() for a, b in combinations(exponents, 2))])[
        fit.kept
    ]
    with np.errstate(over="ignore"):
        estimates, errors = np.ldexp(fit.estimates, -powers), np.ldexp(fit.errors, -powers)
    return pd.DataFrame(
        {
            "term": [terms[i] for i in fit.kept],
            "kind": np.where(fit.kept < len(mains), "main", "interaction"),
            "estimate": estimates,
            "std_error": errors,
            "t": fit.t,
            "pvalue": fit.pvalues,
        }
    )
