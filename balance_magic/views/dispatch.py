"""Which document shows which result. `report.display` comes here, and nowhere else in `views`."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import BalanceError, shown
from .._runtime.files import check_writable, write_safely
from ..report.compare.comparison import Comparison
from ..report.explain.explanation import Explanation
from ..report.overall.overall import Overall
from ..report.report import BalanceReport
from ..report.sweep import Sweep
from .content.comparison import comparison_document
from .content.explanation import explanation_document
from .content.paper import TITLE, comparison_paper, full_document, paper_document
from .content.parts import overall_document
from .content.summary import report_document
from .content.sweep import sweep_document
from .document import Document
from .render import html, latex, text

_Wording = Callable[[Any], Document]

_DOCUMENTS: dict[type, _Wording] = {
    BalanceReport: report_document,
    Comparison: comparison_document,
    Explanation: explanation_document,
    Overall: overall_document,
    Sweep: sweep_document,
}
# For Word and LaTeX, and for a web page.
_SAVED: dict[type, tuple[_Wording, _Wording]] = {
    BalanceReport: (paper_document, full_document),
    Comparison: (comparison_paper, comparison_paper),
}
_OTHER_FORMATS = re.compile(
    r"\.(pdf|e?ps|docm?|dotx?|od[tsp]|rtf|pages|epub|xls[xmb]?|pptx?|[ct]sv|te?xt|[rq]?md|markdown|rst|latex|typ|ipynb"
    r"|json|xml|ya?ml|png|jpe?g|svg|gif|tiff?|bmp|webp|zip|gz|pkl|pickle|joblib|parquet|feather|h5|dta|sav|rds|rdata)"
)


def as_text(result: object) -> str:
    return text.encodable(text.render(_DOCUMENTS[type(result)](result)), getattr(sys.stdout, "encoding", None))


def as_html(result: object) -> str:
    return html.fragment(_DOCUMENTS[type(result)](result))


def as_bundle(result: object) -> dict[str, str]:
    """HTML for the screen, and LaTeX for the notebook's export to PDF. Each picture is made once for both."""
    document, drawings = latex.traced(_DOCUMENTS[type(result)](result))
    return {"text/html": html.fragment(document), "text/latex": latex.fragment(document, drawings)}


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Write a report or a comparison in the format that the suffix names. The place is checked before any work."""
    file = Path(path).expanduser()
    check_writable(file)
    suffix = file.suffix.lower()
    for_paper, for_web = _SAVED[type(result)]
    if suffix == ".docx":
        content = _word_renderer()(for_paper(result))
    elif suffix == ".tex":
        content = latex.article(for_paper(result)).encode()
    else:
        if _OTHER_FORMATS.fullmatch(suffix):
            message = (
                f"{shown(file.name)} will hold a web page (HTML), not a {suffix} file. The formats that can be saved "
                "are .html, .docx and .tex. For a PDF, print the web page from a browser, or compile the .tex file."
            )
            warnings.warn_explicit(message, UserWarning, "save", 0, module="balance_magic")
        content = html.page(TITLE, for_web(result)).encode()
    write_safely(file, content)


def _word_renderer() -> Callable[[Document], bytes]:
    try:
        from .render.word import render
    except ImportError as error:
        raise BalanceError(
            "Saving to Word needs python-docx, which the extra 'word' installs. Run `%pip install python-docx`, or "
            "save as .html or .tex."
        ) from error
    return render
