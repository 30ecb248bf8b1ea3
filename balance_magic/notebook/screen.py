"""What the panel shows at this moment, live and in the copy saved with the notebook. The runner's lock guards it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from ..report.report import BalanceReport
from ..views import dispatch
from ..views.document import Banner, Document, Heading, Paragraph
from ..views.render import html
from ..views.render.figure import figure_html, pieces_html
from .bundle import Bundler, Result
from .controls import set_class
from .layout import Layout
from .mends import Mend
from .stored import StoredCopy
from .tabs import Content

STATIC_LINE = "The panel's last result. Its controls need ipywidgets and a running Jupyter kernel."


class NewDesign(NamedTuple):
    mend: Mend
    frame: pd.DataFrame
    code: str


class Page:
    """A tab's content as HTML. Making one draws the picture, so it is done outside the lock."""

    def __init__(self, content: Content, earlier: Page | None = None) -> None:
        """The `earlier` page of the same tab may have drawn the steady picture already."""
        # Not the content itself, which would hold on to the frames after the panel has closed.
        mended = content.mended
        self.design = None if mended is None else NewDesign(mended.mend, mended.frame, mended.code)
        self.steady_key: Hashable = content.steady_key
        self.steady: str = ""
        if earlier is not None and earlier.steady_key == self.steady_key:
            self.steady = earlier.steady
        elif content.steady is not None:
            self.steady = pieces_html(content.steady, content.width)
        self.figure = ""
        if content.picture:
            self.figure = f'<div class="bm">{figure_html(content.picture, content.width, 1, self.steady)}</div>'
        parts = (content.above, content.beside, content.below)
        self.above, self.beside, self.below = (html.body(words) if words else "" for words in parts)


class Screen:
    """Either a `report` or a `status` is shown. `drawn` has the key under which each tab was filled."""

    def __init__(self, ui: Layout) -> None:
        self.ui = ui
        self.report: BalanceReport | None = None
        self.status: Banner | None = None
        self.drawn: dict[str, Hashable] = {}
        self.pages: dict[str, Page] = {}
        self._stale: set[str] = set(ui.pages)
        self._copy, self._bundler = StoredCopy(), Bundler()
        self._command = ""
        self._last: Result | None = None

    def await_report(self, command: str) -> None:
        self.report, self._command = None, command
        self.ui.show_command(command)

    def show_report(self, report: BalanceReport) -> None:
        self.report, self.status = report, None
        self.ui.show_report(report)

    def show_status(self, status: Banner) -> None:
        self.report, self.status = None, status
        self.ui.show_status(status)

    def show_page(self, tab: str, key: Hashable, page: Page) -> None:
        self.ui.figures[tab].value, self.ui.captions[tab].value = page.figure, page.beside
        self.ui.leads[tab].value, self.ui.texts[tab].value = page.above, page.below
        self.drawn[tab], self.pages[tab] = key, page

    def fade(self, keys: Mapping[str, Hashable]) -> None:
        """Whatever does not belong to these keys. The browser opens a tab before the kernel hears of it."""
        self._stale = {tab for tab in self.ui.pages if self.report is None or self.drawn.get(tab) != keys.get(tab)}
        for tab, page in self.ui.pages.items():
            set_class(page, "bm-stale", tab in self._stale)
        set_class(self.ui.summary, "bm-stale", self.report is None and self.status is None)

    def store(self) -> None:
        if self.report is not None:
            page = None if self.ui.tab in self._stale else self.pages.get(self.ui.tab)
            # The copy has a Love plot and a table anyway.
            tab = ""
            if page is not None and self.ui.tab != "Covariates":
                tab = page.above + page.figure + page.beside + page.below
            self._last = Result(self.report, self._command, len(self.ui.covariates.offered), tab)
        if self._copy.is_displayed:
            self._refresh_copy()

    def display(self, view: Mapping[str, Any]) -> None:
        self._refresh_copy()
        self._copy.display(view)
        self.ui.hiding.value = self._copy.style

    def static_html(self, line: str) -> str:
        """For a host that shows one output, and never changes it."""
        result = dispatch.as_html(self.report) if self.report else html.fragment([self.status] if self.status else [])
        return html.body([Paragraph(line, small=True)]) + result

    def _refresh_copy(self) -> None:
        lead: Document = [Paragraph(STATIC_LINE, small=True)]
        if self.report is None and self.status is not None:
            lead.append(self.status)
            if self._last is not None:
                lead.append(Heading("The last result, at earlier settings"))
        self._copy.keep(self._bundler.bundle(lead, self._last), self._command)
        self.ui.hiding.value = self._copy.style
