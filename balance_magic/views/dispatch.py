"""Which document shows which result. `report.display` comes here, and nowhere else in `views`."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..report.explanation import Explanation
from ..report.overall import Overall
from ..report.report import BalanceReport
from ..report.sweep import Sweep
from ..study.comparison import Comparison
from . import html, text
from .comparison import comparison_document
from .document import Document
from .explanation import explanation_document
from .headline import overall_document
from .summary import full_document, report_document
from .sweep import sweep_document

_DOCUMENTS: dict[type, Callable[[Any], Document]] = {
    BalanceReport: report_document,
    Comparison: comparison_document,
    Explanation: explanation_document,
    Overall: overall_document,
    Sweep: sweep_document,
}


def as_text(result: object) -> str:
    return text.encodable(text.render(_DOCUMENTS[type(result)](result)), getattr(sys.stdout, "encoding", None))


def as_html(result: object) -> str:
    return html.fragment(_DOCUMENTS[type(result)](result))


def save(report: Any, path: str | os.PathLike[str]) -> None:
    page = html.page("Covariate balance", full_document(report))
    Path(path).expanduser().write_text(page, encoding="utf-8")
