"""An explanation's words and tables."""

from __future__ import annotations

from functools import partial

from ... import plots
from ..._errors import BalanceError
from ..._formats import format_fixed, format_p, format_quantity
from ...report.analysis import NOT_DETECTED
from ...report.display import facts_of
from ...report.explain.explanation import Explanation
from ...report.explain.regression import regression_width
from ..document import Bullets, Document, Grid, Heading, Paragraph, Picture

_QUICK_REGRESSION = 2e9  # rows times columns squared


def explanation_document(found: Explanation, headline: str | None = None) -> Document:
    """`headline` is the verdict that stands above it, if any."""
    document: Document = [
        Heading("Where the groups differ"),
        Paragraph(found.advice + _disagreement(found, headline)),
        terms_grid(found, 6),
        *regions_section(found),
        terms_picture(found),
    ]
    if facts_of(found).sample.weights is None:
        document += _regression_section(found)
    return [*document, Bullets(found.notes)] if found.notes else document


def regions_section(found: Explanation) -> Document:
    if found.regions.empty:
        return []
    rows = [[rule, f"{treated:,}", f"{control:,}"] for rule, treated, control in found.regions.to_numpy().tolist()]
    counts = "Counts are unweighted. " if facts_of(found).sample.weights is not None else ""
    caption = f"{counts}The rules were fitted to these data, so they overstate the difference."
    return [
        Grid(["Who lacks counterparts", *facts_of(found).sample.names.titles], rows),
        Paragraph(caption, small=True),
    ]


def _disagreement(found: Explanation, headline: str | None) -> str:
    if found.top is None or headline != NOT_DETECTED:
        return ""
    return " The headline does not reject, because it spends its level on other kinds of difference as well."


def terms_grid(found: Explanation, most: int) -> Grid:
    rows = [
        [
            row["term"],
            format_fixed(row["statistic"], 1),
            str(row["df"]),
            format_p(row["pvalue"]),
            format_p(row["adjusted_pvalue"]),
        ]
        for _, row in found.terms.head(most).iterrows()
    ]
    return Grid([f"Strongest of {len(found.terms):,} terms", "χ²", "df", "p", "p, adjusted for the search"], rows)


def terms_picture(found: Explanation) -> Picture:
    featured = facts_of(found).featured
    panels = [partial(plots.top_term, found, term=term) for term in featured]
    return Picture(f"{' and '.join(featured)} in both groups", panels, height=280)


def _regression_section(found: Explanation) -> Document:
    sample = facts_of(found).sample
    width = regression_width(sample)
    if width > 500 or width**2 * len(sample.treated) > _QUICK_REGRESSION:
        return [
            Paragraph(
                f"The regression on all {width:,} terms is fitted when you ask for .regression.",
                small=True,
            )
        ]
    try:
        table = found.regression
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
