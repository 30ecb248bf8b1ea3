"""The panel's one update path: from its settings, through a job, to the screen."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

from .._errors import BalanceError
from .._runtime.pace import Step
from .._runtime.progress import hearing
from ..frames.parse.columns import level_key
from ..frames.roles import NameList, Roles
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.options import Options
from ..views.document import Banner, Paragraph
from . import tabs
from .layout import Layout
from .mends import Mend
from .runner import Job, Runner, Update
from .screen import NewDesign, Page, Screen
from .workbench import Offer, Workbench

_QUICK_SECONDS = 1.2


class State(NamedTuple):
    """Valid settings. `treatments` are the columns on offer as the treatment, and `subgroups` as `by`."""

    roles: Roles
    options: Options
    command: str
    treatments: tuple[Hashable, ...]
    subgroups: tuple[Hashable, ...]


class Updater:
    """`read_state` raises a BalanceError if the settings are not valid. There is no `bench` after closing."""

    def __init__(self, bench: Workbench, ui: Layout, read_state: Callable[[Workbench], State]) -> None:
        self.bench: Workbench | None = bench
        self.screen = Screen(ui)
        self.runner = Runner(self._show_busy, ui.show_progress)
        self.state: State | None = None
        self.designs: dict[Mend, NewDesign] = {}
        self.contrast: Hashable = None
        self._ui, self._read_state = ui, read_state
        self._pressed: tuple[Mend, Roles] | None = None

    def update(self, patience: float = _QUICK_SECONDS) -> None:
        try:
            self.runner.submit(self._prepare, patience)
        except KeyboardInterrupt:
            self.cancel()
            raise

    def cancel(self) -> None:
        with self.runner.superseding():
            if self.screen.report is None:
                self._show_status("Cancelled", "There is no result for these settings. Change one, or press Resume.")
            self._ui.show_notice("")
            self._ui.show_progress(Step("Cancelled", 0, ""), "Resume")

    def start_mend(self, mend: Mend) -> None:
        with self.runner.superseding(), self._ui.quietly():
            self._pressed = (mend, self.state.roles) if self.state else None
            self._ui.open_tab(tabs.MEND_TAB)
        self.update()

    def _prepare(self) -> Job | None:
        """Take up the current settings; the job that they call for, if any."""
        if (bench := self.bench) is None:
            return None
        try:
            state = self._read_state(bench)
        except BalanceError as error:
            self.state = None
            self.screen.await_report("")
            self._show_status("Cannot run the tests", str(error))
            return None
        if state != self.state:
            self.state = state
            self.screen.await_report(state.command)
            with self._ui.quietly():
                self._ui.show_options(state.options)
                self._ui.show_treatments(state.treatments, state.roles.treatment)
                self._ui.show_subgroups(state.subgroups, state.roles.by)
        if self.screen.report is not None:
            with self._ui.quietly():
                self._ui.show_contrasts(self.screen.report, self.contrast)
        if state.roles.treatment is None:
            self._show_status("Choose a treatment", "Pick the column with the two groups, the arms or the dose.")
            return None
        self._ui.show_notice("")
        self._fade()
        view = self._view()
        return lambda publish: self._compute(bench, state, view, publish)

    def _view(self) -> tabs.View:
        contrast = None if self.contrast is None else level_key(self.contrast)
        return tabs.View(self._ui.tab, self._ui.test.value, self._ui.covariate.value, self._pressed, contrast)

    def _compute(self, bench: Workbench, state: State, view: tabs.View, publish: Callable[[Update], None]) -> None:
        roles, options = state.roles, state.options
        report = self.screen.report  # if that belongs to newer settings, nothing made from it will be published
        try:
            with hearing(lambda text: publish(lambda: self._ui.show_notice(text))):
                if report is None:
                    offer = bench.offer(roles, options)
                    publish(lambda: self._show_offer(offer, roles))
                    made = report = bench.report(roles, options, whole=True, command=state.command)
                    publish(lambda: self._show_report(made, bench.mends(facts_of(made).analysis)))
                    view = replace(view, covariate=self._ui.covariate.value)
                key = tabs.key(view, roles, options)
                if self.screen.drawn.get(view.tab) != key:
                    page = Page(tabs.content(view, report, bench, roles), self.screen.pages.get(view.tab))
                    publish(lambda: self._show_page(view.tab, key, page))
        except Exception as error:  # raised from a widget's callback, it would vanish
            text = str(error) if isinstance(error, BalanceError) else f"{type(error).__name__}: {error}"
            if report is None:
                publish(lambda: self._show_status("Cannot run the tests", text))
                return
            excuse = Page(tabs.Content(None, [Paragraph(f"Cannot show this tab. {text}")]))
            publish(lambda: self._show_page(view.tab, tabs.key(view, roles, options), excuse))
        publish(self._show_idle)

    def _show_offer(self, offer: Offer, roles: Roles) -> None:
        chosen = map(str, roles.covariates) if isinstance(roles.covariates, NameList) else offer.usual
        self._ui.covariates.show(offer.names, chosen)

    def _show_report(self, report: BalanceReport, mends: list[Mend]) -> None:
        self._ui.offer_mends(mends)
        is_slow = self.screen.status is not None
        with self._ui.quietly():
            self.screen.show_report(report)
            self._ui.show_contrasts(report, self.contrast)
        self._fade()
        if is_slow:  # the picture may be long in coming too
            self.screen.store()

    def _show_page(self, tab: str, key: Hashable, page: Page) -> None:
        self.screen.show_page(tab, key, page)
        if page.design is not None:
            self.designs[page.design.mend] = page.design
            self._ui.show_design(page.design.mend, page.design.code)
        elif tab == tabs.MEND_TAB:
            self._ui.code.value = ""

    def _show_status(self, title: str, text: str) -> None:
        self.screen.show_status(Banner(title, text, "muted"))
        self._show_idle()

    def _show_busy(self) -> None:
        if self.screen.report is None:
            self.screen.show_status(Banner("Working…", "There is no result for these settings yet.", "muted"))
        self._fade()
        self.screen.store()
        self._ui.show_progress(Step("Starting", 0, ""))

    def _show_idle(self) -> None:
        self._ui.hide_progress()
        self._fade()
        self.screen.store()

    def _fade(self) -> None:
        view, state = self._view(), self.state
        views = [replace(view, tab=tab) for tab in self._ui.pages]
        self.screen.fade({each.tab: tabs.key(each, state.roles, state.options) for each in views} if state else {})
