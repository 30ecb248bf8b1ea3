"""Which document shows which result. `report.display` comes here, and nowhere else in `views`."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import BalanceError
from ..report.compare.comparison import Comparison
from ..report.explain.explanation import Explanation
from ..report.overall.overall import Overall
from ..report.report import BalanceReport
from ..report.sweep import Sweep
from .content.comparison import comparison_document
from .content.explanation import explanation_document
from .content.headline import overall_document
from .content.paper import TITLE, full_document, paper_document
from .content.summary import report_document
from .content.sweep import sweep_document
from .document import Document
from .render import html, latex, text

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


def as_latex(result: object) -> str:
    return latex.fragment(_DOCUMENTS[type(result)](result))


def as_bundle(result: object) -> dict[str, str]:
    """HTML for the screen, and LaTeX for the notebook's export to PDF. Each picture is made once for both."""
    document, drawings = latex.traced(_DOCUMENTS[type(result)](result))
    return {"text/html": html.fragment(document), "text/latex": latex.fragment(document, drawings)}


def save(report: Any, path: str | os.PathLike[str]) -> None:
    """The file is opened only once its content is ready, so a failure leaves an older one whole."""
    file = Path(path).expanduser()
    if file.suffix.lower() == ".docx":
        content = _word_renderer()(paper_document(report))
    elif file.suffix.lower() == ".tex":
        content = latex.article(paper_document(report)).encode()
    else:
        content = html.page(TITLE, full_document(report)).encode()
    file.write_bytes(content)


def _word_renderer() -> Callable[[Document], bytes]:
    try:
        from .render.word import render
    except ImportError as error:
        raise BalanceError(
            "Saving to Word needs python-docx, which the extra 'word' installs. Run `%pip install python-docx`, or "
            "save as .html or .tex."
        ) from error
    return render
