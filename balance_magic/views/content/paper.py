"""The saved report, for a reader without the notebook."""

from __future__ import annotations

import datetime as dt

from ..._version import __version__
from ...report.display import facts_of
from ...report.report import BalanceReport
from ..document import Code, Document, Heading, Paragraph, Title
from .covariates import covariate_section
from .headline import banner, parts_section
from .methods import REFERENCE, command, methods
from .summary import (
    explanation_section,
    graph_picture,
    groups_line,
    love_section,
    notes_section,
    null_picture,
    tests_section,
)
from .table_one import table_one

TITLE = "Covariate balance"


def paper_document(report: BalanceReport) -> Document:
    return [
        Title(TITLE),
        Paragraph(f"Made on {dt.date.today()} by balance-magic {__version__}, with the command", small=True),
        Code(command(report)),
        banner(report),
        Paragraph(groups_line(report, with_covariates=False)),
        *parts_section(report),
        *table_one(report),
        *love_section(report, Heading("Figure. Standardized mean differences")),
        Heading("Methods"),
        Paragraph(methods(report)),
        Paragraph(REFERENCE, small=True),
        *tests_section(report),
        *notes_section(report),
        *explanation_section(report),
    ]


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
