"""The panel's widgets and their arrangement. They show what they are told, and decide nothing."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets

from .._runtime.pace import Step
from ..frames.parse.columns import level_key
from ..geometry.metrics import METRICS
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..report.rows import shown_rows, shown_table
from ..stats.catalog import TESTS, VERDICT_TESTS
from ..stats.options import CHOICES, Options
from ..stats.relabel import INFERENCES
from ..views.content.combined import contrasts_of
from ..views.content.summary import TESTS_TITLE, tests_fold
from ..views.document import Banner, Paragraph
from ..views.render import html
from . import markup
from .controls import choose, close_tree, control, offer, set_class, styled
from .mends import MENDS, Mend
from .picker import Picker
from .tabs import MEND_TAB, SLIDER_END, TABS

RESAMPLE_CHOICES = (999, 9_999, 99_999)
NOTHING = ()  # a dropdown whose value is None shows a blank
_LARGE = 10_000  # rows, below which the fast search saves no time worth a control


class Layout:
    def __init__(self, rows: int) -> None:
        self._syncing = 0  # the thread that is moving controls, if any
        self._make_controls()
        set_class(self.search, "bm-absent", rows < _LARGE)

        self.bar = widgets.FloatProgress(min=0, max=1)
        self.stage = widgets.Label()
        self.button = widgets.Button(description="Cancel", tooltip="Stop this computation, or start it again")
        self.progress = styled(widgets.Box([self.stage, self.bar, self.button]), "bm-progress")
        self.progress.layout.visibility = "hidden"
        self.notice = styled(widgets.HTML(), "bm-notice")

        self.summary = styled(widgets.HTML(), "bm-summary")
        self.details, self.command, self.code = widgets.HTML(), widgets.HTML(), styled(widgets.HTML(), "bm-whole")
        self.tests = widgets.HTML()
        self.fold = styled(widgets.Accordion([self.tests], selected_index=None), "bm-fold")  # it stays open, if opened
        self.fold.set_title(0, TESTS_TITLE)
        self.figures = {tab: styled(widgets.HTML(), "bm-picture") for tab in (*TABS, MEND_TAB)}
        self.captions = {tab: styled(widgets.HTML(), "bm-caption") for tab in self.figures}
        self.texts = {tab: styled(widgets.HTML(), "bm-whole") for tab in self.figures}
        self.leads = {tab: styled(widgets.HTML(), "bm-whole") for tab in self.figures}
        parts = {tab: [self.leads[tab], self.figures[tab], self.captions[tab], self.texts[tab]] for tab in self.figures}
        parts["Covariates"].insert(-1, styled(self.covariate, "bm-inline"))
        parts[MEND_TAB].insert(-1, self.code)
        self.texts["Covariates"].add_class("bm-table")
        self.pages = {tab: styled(widgets.Box(children), "bm-page-of-tab") for tab, children in parts.items()}
        self.tabs = widgets.Tab()
        self._show_tabs(TABS)

        settings = [self.metric, self.k, self.inference, self.n_resamples, self.search, self.test, self.compare]
        side = [styled(self.treatment, "bm-first"), self.by, self.contrast, self.covariates.widget, *settings]
        side += [*self.mends.values(), self.progress]
        main = [self.notice, self.summary, self.tabs, self.fold, self.command, self.details]
        self.head, self.hiding = (styled(widgets.HTML(text), "bm-absent") for text in (markup.HEAD, ""))
        body = widgets.Box([styled(widgets.Box(side), "bm-controls"), styled(widgets.VBox(main), "bm-main")])
        self.children = [self.head, self.hiding, styled(body, "bm-body")]

    def _make_controls(self) -> None:
        dropdown = widgets.Dropdown
        self.treatment = control(dropdown, "Treatment", "The column with the two groups, the arms or the dose")
        self.by = control(dropdown, "Within each", "Check each site, subgroup or visit alone")
        self.contrast = styled(control(dropdown, "Contrast", "The contrast that the plots show"), "bm-absent")
        self.covariates = Picker()
        self.metric = control(dropdown, "Metric", "How the distance between two subjects is measured", options=METRICS)
        self.k = control(
            widgets.IntSlider, "k", "Neighbours per subject for CrossNN, spanning trees for CrossMST",
            min=1, max=SLIDER_END, continuous_update=False,
        )  # fmt: skip
        tip = (
            "auto is asymptotic, unless a group is small or few rows differ. With weights, auto and asymptotic use "
            "a tail formula, and permutation draws random signs"
        )
        self.inference = control(dropdown, "Inference", tip, options=INFERENCES[:3])
        counts = [(f"{n:,}", n) for n in RESAMPLE_CHOICES]
        self.n_resamples = control(dropdown, "Permutations", "How many labellings or signs to draw", options=counts)
        tip = "fast builds approximate graphs, which costs a little power and no validity"
        self.search = control(dropdown, "Graph search", tip, options=CHOICES["search"])
        tests = [(TESTS[test].title, test) for test in VERDICT_TESTS]
        self.test = control(dropdown, "Plots show", "The test in the tabs Null distribution and Graph", options=tests)
        tip = "Also run Hotelling, combined differences, edge counts and crossmatch"
        self.compare = control(widgets.Checkbox, "Comparison tests", tip, indent=False)
        self.covariate = control(dropdown, "Distribution of", "The covariate in the right-hand plot")
        self.mends = {
            mend: styled(widgets.Button(description=mend.button, tooltip=mend.tip), "bm-mend", "bm-absent")
            for mend in MENDS
        }

    def listen(self, widget: Any, act: Callable[[Any], object], trait: str = "value") -> None:
        """To the user's changes, and not to those made `quietly`."""
        widget.observe(lambda change: None if self._syncing == threading.get_ident() else act(change["new"]), trait)

    @contextmanager
    def quietly(self) -> Iterator[None]:
        self._syncing = threading.get_ident()
        try:
            yield
        finally:
            self._syncing = 0

    @property
    def tab(self) -> str:
        return list(self.pages)[self.tabs.selected_index or 0]

    def open_tab(self, tab: str) -> None:
        if tab == MEND_TAB:
            self._show_tabs(list(self.pages))
        self.tabs.selected_index = list(self.pages).index(tab)

    def _show_tabs(self, titles: Sequence[str]) -> None:
        self.tabs.children = [self.pages[title] for title in titles]
        for position, title in enumerate(titles):
            self.tabs.set_title(position, title)

    def show_options(self, options: Options) -> None:
        self.k.max = max(self.k.max, options.k)
        self.k.value, self.metric.value, self.search.value = options.k, options.metric, options.search
        choose(self.inference, options.inference, options.inference)
        choose(self.n_resamples, options.n_resamples, f"{options.n_resamples:,}")
        self.compare.value = options.has_comparisons
        if options.search != "exact":
            self.search.remove_class("bm-absent")

    def show_treatments(self, candidates: Sequence[Hashable], chosen: Hashable) -> None:
        names = [(str(name), str(name)) for name in dict.fromkeys([*candidates, chosen]) if name is not None]
        offer(self.treatment, [("Choose…", None), *names] if chosen is None else names)
        self.treatment.value = None if chosen is None else str(chosen)

    def show_subgroups(self, candidates: Sequence[Hashable], chosen: Hashable) -> None:
        names = [(str(name), str(name)) for name in dict.fromkeys([*candidates, chosen]) if name is not None]
        offer(self.by, [("No subgroups", NOTHING), *names])
        self.by.value = NOTHING if chosen is None else str(chosen)
        set_class(self.by, "bm-absent", not names)

    def show_contrasts(self, report: BalanceReport, chosen: Hashable) -> None:
        """Without a report on several contrasts there is nothing to choose."""
        found = contrasts_of(report)
        set_class(self.contrast, "bm-absent", found is None)
        if found is not None:
            keys = [(str(line.split.key), level_key(line.split.key)) for line in found.lines]
            offer(self.contrast, [("All, or the worst", NOTHING), *keys])
            self.contrast.value = level_key(chosen) if chosen is not None and chosen in report.contrasts else NOTHING

    def show_command(self, line: str) -> None:
        self.command.value = markup.code_html(line, "The command that gives this result")

    def offer_mends(self, offered: Sequence[Mend]) -> None:
        for mend, button in self.mends.items():
            set_class(button, "bm-absent", mend not in offered)

    def show_design(self, mend: Mend, code: str) -> None:
        lead = Paragraph(f"The new frame is in the panel's .{mend.attribute}. This line makes it too:", small=True)
        line = markup.code_html(f"{mend.attribute} = {code}", "After: import balance_magic as bm")
        self.code.value = html.body([lead]) + line

    def show_report(self, report: BalanceReport) -> None:
        names, offered = [str(name) for name in report.covariates], self.covariates.offered
        self.covariates.show(offered, names)
        self.summary.value = markup.summary_html(report, len(offered))
        self.tests.value = html.body(list(tests_fold(report).blocks))
        self.details.value = html.body(markup.details(report))
        chosen = self.covariate.value
        offer(self.covariate, names)
        self.covariate.value = chosen if chosen in names else names[_worst_covariate(report)]
        self.n_resamples.disabled = facts_of(report).analysis.shown_plan.inference == "asymptotic"

    def show_status(self, status: Banner) -> None:
        """In place of a report."""
        self.summary.value, self.tests.value, self.details.value = html.body([status]), "", ""
        self.n_resamples.disabled = False

    def show_notice(self, text: str) -> None:
        self.notice.value = html.body([Banner("This will take a while", text, "muted")]) if text else ""
        if "search=" in text:
            self.search.remove_class("bm-absent")

    def show_progress(self, step: Step, button: str = "Cancel") -> None:
        self.stage.value, self.bar.value = ", ".join(filter(None, (step.label, step.left))), step.fraction
        self.button.description, self.progress.layout.visibility = button, "visible"

    def hide_progress(self) -> None:
        self.progress.layout.visibility = "hidden"
        self.show_notice("")

    def close(self) -> None:
        self.covariates.close()
        for child in (*self.children, self.pages[MEND_TAB]):
            close_tree(child)


def _worst_covariate(report: BalanceReport) -> int:
    source = shown_rows(report)[int(shown_table(report)["smd"].abs().fillna(0).to_numpy().argmax())].source
    return source.covariate if source else 0
