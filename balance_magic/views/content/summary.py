"""The report's words and tables."""

from __future__ import annotations

import re
from functools import partial

from ... import plots
from ..._errors import counted, listing
from ..._formats import format_fixed, format_p
from ..._notes import texts
from ...geometry.graphs.cost import approximates
from ...plots._love import LOVE_ROWS
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...report.rows import shown_rows, shown_table
from ...stats.catalog import TESTS, VERDICT_TESTS
from ...stats.graph_tests.links import EXPECTED_SHARES
from ...stats.graph_tests.weighted import WeightedTests
from ...stats.results import Result
from ..document import Bullets, Document, Fold, Grid, Heading, Paragraph, Picture
from .combined import effective_text, moved_sentence, short_contrasts_section, size_title, subjects_text
from .covariates import covariate_section
from .explanation import explanation_document
from .first_screen import is_about_means, next_section, overview_picture
from .headline import banner, headline_verdict, notes_in_banner, shows_overall
from .parts import parts_section

TESTS_TITLE = "The tests behind the verdict"

_MOST_ROWS = 60
_MOST_LETTERS = 250  # of the covariates' names, above the findings

_DISTANCES = {"rank_mahalanobis": "rank-based Mahalanobis", "standardized": "standardized Euclidean"}

_MOST_ALIKE = 5
_QUOTED = r"(?<!\w)'[^']+'"


def report_document(report: BalanceReport) -> Document:
    verdict = banner(report)
    # The first picture shows what the banner says. A Love plot does not, unless that is about means.
    first_picture, later_picture = love_section(report), []
    if shows_overall(report) and not is_about_means(report):
        first_picture, later_picture = [overview_picture(report)], first_picture
    return [
        verdict,
        *next_section(report, verdict),
        *short_contrasts_section(report),
        *first_picture,
        tests_fold(report),
        Heading("Covariates"),
        Paragraph(groups_line(report)),
        *covariate_section(report, most=_MOST_ROWS),
        *later_picture,
        *comparison_section(report),
        *notes_section(report),
        *explanation_section(report),
    ]


def tests_fold(report: BalanceReport) -> Fold:
    return Fold(TESTS_TITLE, [*parts_section(report), *tests_section(report)])


def tests_section(report: BalanceReport) -> Document:
    caption = (
        "CrossNN links each subject to their k nearest neighbours, and CrossMST joins all subjects by the k shortest "
        "trees. More links within a group than expected point to imbalance, and Z measures that excess in standard "
        f"errors. {method_line(report)}"
    )
    if facts_of(report).analysis.weighted:
        caption += " Each link counts by the product of its two subjects' weights, and the figures are shares of all."
    caption = f"{facts_of(report).shown_title} {caption}".strip()
    return [Heading("Nearest neighbours in detail"), tests_grid(report), Paragraph(caption, small=True)]


def explanation_section(report: BalanceReport) -> Document:
    explanation = facts_of(report).explanation
    return explanation_document(explanation, headline_verdict(report)) if explanation else []


def groups_line(report: BalanceReport, with_covariates: bool = True) -> str:
    sample, line = facts_of(report).sample, subjects_text(report)
    if sample.counts is not None:
        line += f", counted in {len(sample.counts):,} rows"
    if sample.weights is not None:
        line += f", with {effective_text(sample)}"
    if with_covariates:
        names = listing(report.covariates, len(report.covariates))
        line += (
            f", compared on {names if len(names) <= _MOST_LETTERS else counted(len(report.covariates), 'covariate')}"
        )
    return f"{line}. {moved_sentence(report)}".strip()


def method_line(report: BalanceReport) -> str:
    analysis = facts_of(report).analysis
    options, plan = analysis.options, analysis.shown_plan
    if plan.inference == "permutation":
        draws = "draws of random signs" if analysis.weighted else "relabellings"
        how = f"{plan.size:,} {draws} (seed {plan.seed}; ± Monte Carlo error)"
    elif plan.inference == "exact":
        how = f"exact p-values over all {plan.size:,} labellings"
    elif analysis.weighted:
        how = "p-values from the tail formula"
    else:
        how = "asymptotic p-values" + ("" if options.correction else " without continuity correction")
    search = f"{options.search} search"
    if options.search == "fast":
        search += " (approximate graphs)" if is_approximate(report) else " (exact graphs, which cost no more here)"
    return f"With the {distance_name(options.metric)} distance, k = {options.k}, {search}, {how}."


def distance_name(metric: str) -> str:
    return _DISTANCES.get(metric, metric.capitalize())


def is_approximate(report: BalanceReport) -> bool:
    analysis = facts_of(report).analysis
    options = analysis.options
    return options.search == "fast" and any(approximates(analysis.space, graph, options.k) for graph in analysis.graphs)


def tests_grid(report: BalanceReport) -> Grid:
    analysis, rows = facts_of(report).analysis, []
    for position, test in enumerate(analysis.deciding):
        if analysis.weighted:
            rows.append([f"{TESTS[test].title} (weighted)", *_weighted_cells(analysis.weighted, position)])
        else:
            result = report[test]
            figures = [format_fixed(result.statistic, 2), _pvalue(result.pvalue, result.mc_error)]
            rows.append([TESTS[test].title, *figures, _links(result, 0), _links(result, 1)])
    return Grid(["Test", "Z", "p", *(f"{title} links / expected" for title in analysis.sample.names.titles)], rows)


def comparison_section(report: BalanceReport) -> Document:
    rows = []
    for test in report:
        if test not in VERDICT_TESTS:
            result, declared = report[test], TESTS[test]
            value = declared.describe(result) if declared.describe else format_fixed(result.statistic, 2)
            df = "" if result.df is None else str(result.df)
            rows.append([declared.title, f"{declared.symbol} = {value}", df, _pvalue(result.pvalue, result.mc_error)])
    if not rows:
        return []
    document: Document = [
        Heading("For comparison (no part of the verdict)"),
        Grid(["Test", "Statistic", "df", "p"], rows),
    ]
    if scope := facts_of(report).shown_title:
        document.append(Paragraph(scope, small=True))
    if facts_of(report).analysis.sample.caveat:
        text = "These tests cannot use weights: they compare the same subjects unweighted, so they may well reject."
        document.append(Paragraph(text, small=True))
    return document


def notes_section(report: BalanceReport) -> Document:
    notes = report.notes
    if shows_overall(report):
        known = texts(facts_of(report).notes)
        notes = [*notes, *(note for note in facts_of(report.overall).notes if note not in known)]
    said = notes_in_banner(report)
    notes = [note for note in notes if note not in said]
    return [Heading("Notes"), Bullets(folded(notes))] if notes else []


def folded(notes: list[str]) -> list[str]:
    """Many notes that differ only in a column's name and in numbers become the first of them, and a list."""
    alike: dict[str, list[str]] = {}
    for note in map(str, notes):
        alike.setdefault(re.sub(rf"{_QUOTED}|[\d,]+", "", note) if re.search(_QUOTED, note) else note, []).append(note)
    lines = []
    for first, *others in alike.values():
        if len(others) < _MOST_ALIKE:
            lines += [first, *others]
            continue
        # A note may quote values too. Of the places that hold a quote, that of the column's name varies most.
        places = zip(*(re.findall(_QUOTED, note) for note in others), strict=False)
        names = max(places, key=lambda quotes: len(set(quotes)))
        more = f" and {len(names) - _MOST_ALIKE:,} more" if len(names) > _MOST_ALIKE else ""
        lines.append(f"{first} Likewise {', '.join(names[:_MOST_ALIKE])}{more}; report.notes has each.")
    return lines


def graph_picture(report: BalanceReport, test: str) -> Picture:
    return Picture("The graph of subjects", [partial(plots.graph, report, test=test)], height=400)


def love_section(report: BalanceReport, *above: Heading) -> Document:
    """Nothing, if the user has left no row to draw."""
    return [*above, love_picture(report)] if shown_table(report)["smd"].notna().any() else []


def love_picture(report: BalanceReport) -> Picture:
    height = 100 + 19 * min(LOVE_ROWS, max(3, len(shown_rows(report))))
    return Picture(f"Love plot of {size_title(report)}", [partial(plots.love, report)], height=height)


def null_picture(report: BalanceReport, test: str) -> Picture:
    panels = [partial(plots.null_distribution, report, test=test), partial(plots.joint_plane, report, test=test)]
    return Picture(f"{TESTS[test].title} against its null distribution", panels)


def _weighted_cells(tests: WeightedTests, position: int) -> list[str]:
    links, pvalue = tests.links[position], tests.pvalues[position]
    shares = [f"{links.shares[group]:.1%} / {EXPECTED_SHARES[group]:.0%}" for group in (0, 1)]
    return [format_fixed(links.z, 2), _pvalue(pvalue, tests.plan.mc_error(pvalue)), *shares]


def _pvalue(pvalue: float, mc_error: float | None) -> str:
    return format_p(pvalue) + (f" ± {mc_error:.2g}" if mc_error else "")


def _links(result: Result, group: int) -> str:
    assert result.observed is not None
    assert result.expected is not None
    observed, expected = result.observed[group], result.expected[group]
    change = round(100 * (observed / expected - 1), 1) + 0.0
    return f"{observed:,.1f} / {expected:,.1f} ({change:+.1f}%)"
