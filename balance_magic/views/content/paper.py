"""Saved results, for a reader without the notebook."""

from __future__ import annotations

import datetime as dt

from ..._formats import format_fixed
from ..._version import __version__
from ...report.compare.comparison import Comparison
from ...report.display import facts_of
from ...report.report import BalanceReport
from ...stats.summary import SMD_THRESHOLD
from ..document import Code, Document, Faint, Grid, Heading, Paragraph, Title
from .combined import contrasts_section, is_dose, size_title, smd_cell
from .comparison import designs_notes, designs_picture, designs_section
from .covariates import covariate_section
from .headline import banner
from .methods import REFERENCE, command, comparison_methods, methods
from .parts import parts_section
from .prose import Prose
from .summary import (
    comparison_section,
    explanation_section,
    graph_picture,
    groups_line,
    love_section,
    notes_section,
    null_picture,
    tests_section,
)
from .table_arms import table_arms
from .table_one import table_one, with_minus

TITLE = "Covariate balance"


def paper_document(report: BalanceReport) -> Document:
    document = [
        Title(TITLE),
        Paragraph(f"{_made()}, with the command", small=True),
        Code(command(report)),
        banner(report),
        Paragraph(groups_line(report, with_covariates=False)),
        *contrasts_section(report),
        *parts_section(report),
        *(table_arms if facts_of(report).is_several or is_dose(report) else table_one)(report),
        *love_section(report, Heading(f"Figure. {size_title(report).capitalize()}")),
        Heading("Methods"),
        Paragraph(methods(report)),
        Paragraph(REFERENCE, small=True),
        *tests_section(report),
        *comparison_section(report),
        *notes_section(report),
        *explanation_section(report),
    ]
    return Prose([report]).document(document)


def full_document(report: BalanceReport) -> Document:
    """A web page has room for more than a journal prints."""
    tests = facts_of(report).analysis.deciding
    return [
        *paper_document(report),
        Heading("Covariates in detail, worst first"),
        *covariate_section(report, worst_first=True),
        Heading("What the tests see"),
        *(null_picture(report, test) for test in tests),
        graph_picture(report, tests[-1]),
    ]


def comparison_paper(comparison: Comparison) -> Document:
    first = next(iter(facts_of(comparison).reports.values()))
    sizes = size_title(first).capitalize()
    document = [
        Title(f"{TITLE} of several designs"),
        Paragraph(f"{_made()}.", small=True),
        Heading("Table 1. The designs compared"),
        *designs_section(comparison),
        Heading(f"Table 2. {sizes} in each design"),
        _smds_grid(comparison),
        Paragraph(f"{_each_size(first)} † marks one beyond {SMD_THRESHOLD}.", small=True),
        Heading(f"Figure. {sizes}"),
        designs_picture(comparison),
        Heading("Methods"),
        Paragraph(comparison_methods(comparison)),
        Paragraph(REFERENCE, small=True),
        *designs_notes(comparison),
    ]
    return Prose(facts_of(comparison).reports.values()).document(document)


def _each_size(report: BalanceReport) -> str:
    facts = facts_of(report)
    if is_dose(report):
        text = "Each is a covariate's correlation with the dose"
    else:
        text = "Each is " + (
            "the first arm minus the second" if facts.sample.has_own_names else "the treated minus the controls"
        )
    return f"{text}, in the contrast where it is largest in size." if facts.is_several else f"{text}."


def _smds_grid(comparison: Comparison) -> Grid:
    designs = facts_of(comparison)
    smds, count = designs.side_by_side("smd"), len(designs.table)
    rows = []
    for label, values in zip(smds.index, smds.to_numpy(), strict=True):
        cells = [*(Faint(format_fixed(smd, 3)) for smd in values[count:]), *map(smd_cell, values[:count])]
        rows.append([label, *map(with_minus, cells)])
    return Grid(["Covariate", *smds.columns[count:], *smds.columns[:count]], rows)


def _made() -> str:
    return f"Made on {dt.date.today()} by balance-magic {__version__}"
