"""The panel's widgets and their arrangement. They show what they are told, and decide nothing."""

from __future__ import annotations

import base64
from collections.abc import Hashable, Sequence
from importlib.resources import files
from typing import Any

import ipywidgets as widgets

from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.catalog import TESTS, VERDICT_TESTS
from ..stats.metrics import METRICS
from ..stats.options import Options
from ..stats.relabel import INFERENCES
from ..views import headline, html, summary
from ..views.document import PICTURE_WIDTH, Paragraph
from .tabs import HEIGHTS, TABS

RESAMPLE_CHOICES = (999, 9_999, 99_999)
SLIDER_END = 10

_STYLE = html.STYLE + f"<style>{files(__package__).joinpath('panel.css').read_text(encoding='utf-8')}</style>"
# One clear pixel: an Image without a value shows as broken.
BLANK = base64.b64decode("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAAC0lEQVR4nGNgAAIAAAUAAXpeqz8AAAAASUVORK5CYII=")


def _styled(widget: Any, *classes: str) -> Any:
    for name in classes:
        widget.add_class(name)
    return widget


def _control(kind: Any, label: str, tip: str, **settings: Any) -> Any:
    tooltip = "tooltip" if int(widgets.__version__.split(".")[0]) >= 8 else "description_tooltip"
    return _styled(kind(description=label, **{tooltip: tip}, **settings), "bm-control")


class Layout:
    def __init__(self) -> None:
        self.treatment = _control(widgets.Dropdown, "Treatment", "The column that tells the two groups apart")
        self.covariates = _control(
            widgets.SelectMultiple,
            "Covariates",
            "Ctrl-click or Cmd-click to add or remove one. Leave outcomes out.",
        )
        self.metric = _control(
            widgets.Dropdown, "Metric", "How the distance between two subjects is measured", options=METRICS
        )
        self.k = _control(
            widgets.IntSlider, "k", "Neighbours per subject for CrossNN, spanning trees for CrossMST",
            min=1, max=SLIDER_END, continuous_update=False,
        )  # fmt: skip
        self.inference = _control(
            widgets.Dropdown,
            "Inference",
            "auto is asymptotic, unless a group is small or few rows differ",
            options=INFERENCES[:3],
        )
        self.n_resamples = _control(
            widgets.Dropdown,
            "Permutations",
            "How many random relabellings to draw",
            options=[(f"{n:,}", n) for n in RESAMPLE_CHOICES],
        )
        self.test = _control(
            widgets.Dropdown,
            "Plots show",
            "The test in the first two tabs",
            options=[(TESTS[t].title, t) for t in VERDICT_TESTS],
        )
        self.compare = _control(
            widgets.Checkbox,
            "Comparison tests",
            "Also run Hotelling, combined differences, edge counts and crossmatch",
            indent=False,
        )
        self.covariate = _control(widgets.Dropdown, "Distribution of", "The covariate in the right-hand plot")

        self.bar = widgets.FloatProgress(min=0, max=1)
        self.stage = widgets.Label()
        self.button = widgets.Button(description="Cancel", tooltip="Stop this computation, or start it again")
        self.progress = _styled(widgets.HBox([self.stage, self.bar, self.button]), "bm-progress")
        self.progress.layout.visibility = "hidden"

        self.summary = _styled(widgets.HTML(), "bm-summary")
        self.details = widgets.HTML()
        self.command = _styled(widgets.HTML(), "bm-command")
        self.images = {
            tab: _styled(widgets.Image(value=BLANK, format="png", width=PICTURE_WIDTH, height=HEIGHTS[tab]), "bm-plot")
            for tab in TABS
        }
        self.captions = {tab: widgets.HTML() for tab in TABS}
        self.pages = {
            tab: _styled(
                widgets.VBox(
                    [
                        self.images[tab],
                        _styled(self.covariate, "bm-inline") if tab == "Covariates" else self.captions[tab],
                    ]
                ),
                "bm-page-of-tab",
            )
            for tab in TABS
        }
        self.tabs = widgets.Tab(list(self.pages.values()))
        for position, title in enumerate(TABS):
            self.tabs.set_title(position, title)

        cells = [
            self.treatment,
            self.metric,
            self.inference,
            self.test,
            self.k,
            self.n_resamples,
            self.compare,
            self.progress,
        ]
        controls = _styled(widgets.Box([_styled(self.covariates, "bm-tall"), *cells]), "bm-controls")
        style = _styled(widgets.HTML(_STYLE), "bm-style")
        self.children = [style, controls, self.summary, self.tabs, self.command, self.details]

    def show_options(self, options: Options) -> None:
        self.k.max = max(self.k.max, options.k)
        self.k.value, self.metric.value = options.k, options.metric
        _choose(self.inference, options.inference, options.inference)
        _choose(self.n_resamples, options.n_resamples, f"{options.n_resamples:,}")
        self.compare.value = options.has_comparisons

    def show_treatments(self, candidates: Sequence[Hashable], chosen: Hashable) -> None:
        names = [(str(name), str(name)) for name in dict.fromkeys([*candidates, chosen]) if name is not None]
        _offer(self.treatment, [("Choose…", None), *names] if chosen is None else names)
        self.treatment.value = None if chosen is None else str(chosen)

    def offer_covariates(self, names: Sequence[Hashable]) -> None:
        _offer(self.covariates, [str(name) for name in names])

    def select_covariates(self, names: Sequence[Hashable]) -> None:
        self.covariates.value = [name for name in map(str, names) if name in self.covariates.options]

    def show_command(self, line: str) -> None:
        attributes = 'class="tex2jax_ignore mathjax_ignore" title="The command that gives this result"'
        self.command.value = f"<code {attributes}>{html.escape(line)}</code>" if line else ""

    def show_report(self, report: BalanceReport) -> None:
        line = f"{summary.groups_line(report, with_covariates=False)} {summary.method_line(report)}"
        self.summary.value = html.body(
            [
                headline.banner(report),
                *headline.parts_section(report),
                summary.tests_grid(report),
                Paragraph(line, small=True),
            ]
        )
        self.details.value = html.body(summary.comparison_section(report) + summary.notes_section(report))
        self.select_covariates(report.covariates)
        names, chosen = [str(name) for name in report.covariates], self.covariate.value
        _offer(self.covariate, names)
        self.covariate.value = chosen if chosen in names else names[0]
        self.n_resamples.disabled = facts_of(report).analysis.plan.inference == "asymptotic"

    def close(self) -> None:
        def close_tree(widget: Any) -> None:
            for part in (
                *getattr(widget, "children", ()),
                getattr(widget, "layout", None),
                getattr(widget, "style", None),
            ):
                if part is not None:
                    close_tree(part)
            widget.close()

        for child in (*self.children, *self.captions.values()):
            close_tree(child)


def set_stale(widget: Any, stale: bool) -> None:
    (widget.add_class if stale else widget.remove_class)("bm-stale")


def _offer(selector: Any, options: list[Any]) -> None:
    """Setting options resets the selection and redraws the list, so only do it for a change."""
    if list(selector.options) != options:
        selector.options = options


def _choose(dropdown: Any, value: Any, text: str) -> None:
    """Select `value`, offering it first if the list lacks it."""
    options = [option if isinstance(option, tuple) else (option, option) for option in dropdown.options]
    if value not in [offered for _, offered in options]:
        dropdown.options = [*options, (text, value)]
    dropdown.value = value
