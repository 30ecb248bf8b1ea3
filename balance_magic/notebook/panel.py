"""The live panel: settings in, one update path, widgets out."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets
import traitlets

from .._docs import filling, parameters_of
from .._errors import BalanceError, suggestion
from ..frames.roles import ROLE_HELP, NameList, Names, Roles
from ..frames.table import as_frame
from ..frames.treatment import two_valued_columns
from ..report.check import balance_check
from ..report.pipeline import Pipeline
from ..report.report import BalanceReport
from ..stats.catalog import VERDICT_TESTS
from ..stats.options import DEFAULTS, HELP, Options
from ..views import dispatch, html
from ..views.canvas import render_picture
from ..views.document import Banner, Document, Paragraph
from ..views.headline import headline_verdict
from . import cells, command, tabs
from .layout import BLANK, SLIDER_END, Layout, set_stale
from .runner import Job, Runner, Update

_SETTINGS = ("treatment", "covariates", "metric", "k", "inference", "n_resamples", "tests")
_QUICK_SECONDS = 1.2
_FIRST_SECONDS = 6.0  # Run All and Colab show only what was finished when the cell ended


@dataclass(frozen=True)
class Origin:
    """How the panel was opened, which its command line repeats."""

    data: str
    before: str | None
    configured: Options = DEFAULTS
    explain: bool = False


@filling(parameters=parameters_of(balance_check, "covariates"))
class BalancePanel(widgets.VBox):  # type: ignore[misc]
    """A live view of `balance_check`, on a copy of the data as they were when it opened.

    Parameters
    ----------
    data : DataFrame
        A pandas or Polars frame, or an Arrow table, with a row per subject.
    treatment : column name, optional
        The column with two groups. Without it the panel offers a choice.
    {parameters}

    Attributes
    ----------
    treatment, covariates, metric, k, inference, n_resamples, tests
        Traits that follow, and move, the controls.
    report : BalanceReport or None
        The report for the current settings.
    command : str
        The ``%balancecheck`` line that gives it.

    See Also
    --------
    balance_check : One report, without widgets.

    References
    ----------
    Chen and Small, "New multivariate tests for assessing covariate balance in matched observational studies",
    arXiv:1609.03686.

    Examples
    --------
    >>> import balance_magic as bm
    >>> panel = bm.BalancePanel(bm.datasets.simulated(n=400), "treated")
    >>> panel.k = 5
    >>> panel.wait()
    True
    >>> panel.report["crossnn"].k
    5
    >>> panel.close()
    """

    treatment = traitlets.Any()
    covariates = traitlets.Any()
    metric = traitlets.Any()
    k = traitlets.Any()
    inference = traitlets.Any()
    n_resamples = traitlets.Any()
    tests = traitlets.Any()

    def __init__(
        self,
        data: Any,
        treatment: Hashable = None,
        covariates: Names = None,
        *,
        before: Any = None,
        _origin: Origin | None = None,
        **settings: Any,
    ) -> None:
        for name in settings.keys() - {*ROLE_HELP, *HELP}:
            raise TypeError(f"BalancePanel has no argument {name!r}.{suggestion(name, [*ROLE_HELP, *HELP])}")
        self._origin = _origin or Origin(_name_of(data, "data"), None if before is None else _name_of(before, "before"))
        self._options = Options(**{name: settings[name] for name in HELP if name in settings}).checked()
        self._pipeline = Pipeline(
            as_frame(data, "data").copy(), None if before is None else as_frame(before, "before").copy()
        )
        self._roles = self._pipeline.resolved(
            Roles(treatment, covariates, **{n: settings[n] for n in ROLE_HELP if n in settings})
        )
        self._two_valued = two_valued_columns(self._pipeline.table)
        if treatment is None and not self._two_valued:
            self._pipeline.table.refuse_misread()
            raise BalanceError("No column has exactly two values, so none can be the treatment. Add one that does.")

        self._ui = Layout()
        self._runner = Runner(self._show_busy, self._show_progress)
        self._report: BalanceReport | None = None
        self._status: Banner | None = None
        self._state: tuple[Roles, Options] | None = None
        self._drawn: dict[str, Hashable] = {}
        self._syncing = 0  # the thread that is moving controls, if any
        initial = {name: getattr(self._roles if name in ROLE_HELP else self._options, name) for name in _SETTINGS}
        super().__init__(self._ui.children, **initial)
        self.add_class("bm-panel")
        self._ui.tabs.selected_index = tabs.TABS.index("Where") if self._origin.explain else 0
        self._connect()
        cells.close_with_its_cell(self)
        self._update(_FIRST_SECONDS)

    @property
    def report(self) -> BalanceReport | None:
        """The report for the current settings; None while it is being made, or if they cannot be run."""
        return self._report

    @property
    def command(self) -> str:
        """The `%balancecheck` line that gives the current report; empty if the settings are not valid."""
        if self._state is None or self._state[0].covariates == ():
            return ""
        return command.write(self._origin.data, self._origin.before, *self._state, self._origin.configured)

    def wait(self, timeout: float | None = None) -> bool:
        """Block until the panel is idle. An interrupt cancels the work.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait.

        Returns
        -------
        bool
            False if the time ran out first.
        """
        try:
            return self._runner.wait(timeout)
        except KeyboardInterrupt:
            self._cancel()
            raise

    def close(self) -> None:
        """Stop any work, and release the widgets and the copy of the data. The last `report` stays."""
        if "_runner" not in vars(self) or self.comm is None:
            super().close()
            return
        with self._runner.superseding():
            self._ui.close()
            super().close()
            del self._pipeline

    def _connect(self) -> None:
        ui = self._ui
        for name in ("metric", "k", "inference", "n_resamples"):
            getattr(ui, name).observe(self._from_user(lambda value, name=name: setattr(self, name, value)), "value")
        ui.treatment.observe(self._from_user(lambda value: setattr(self, "treatment", value)), "value")
        ui.covariates.observe(self._from_user(lambda value: setattr(self, "covariates", list(value))), "value")
        ui.compare.observe(
            self._from_user(lambda value: setattr(self, "tests", "all" if value else VERDICT_TESTS)), "value"
        )
        redraw = self._from_user(lambda _: self._update())
        ui.test.observe(redraw, "value")
        ui.covariate.observe(redraw, "value")
        ui.tabs.observe(redraw, "selected_index")
        ui.button.on_click(lambda button: self._cancel() if button.description == "Cancel" else self._update())
        self.observe(lambda _: self._update(), _SETTINGS)

    def _from_user(self, act: Callable[..., None]) -> Callable[[Any], None]:
        return lambda change: None if self._syncing == threading.get_ident() else act(change["new"])

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Move controls without taking that for the user's doing."""
        self._syncing = threading.get_ident()
        try:
            yield
        finally:
            self._syncing = 0

    def _settings(self) -> tuple[Roles, Options]:
        options = replace(self._options, **{name: getattr(self, name) for name in _SETTINGS if name in HELP}).checked()
        roles = self._pipeline.resolved(replace(self._roles, treatment=self.treatment, covariates=self.covariates))
        if roles.treatment != self._roles.treatment and self._roles.treatment is not None:
            roles = replace(roles, treated=None)  # it named a group of the other column
        if isinstance(roles.covariates, NameList):
            roles = replace(roles, covariates=NameList(name for name in roles.covariates if name != roles.treatment))
        return roles, options

    def _update(self, patience: float = _QUICK_SECONDS) -> None:
        try:
            self._runner.submit(self._prepare, patience)
        except KeyboardInterrupt:
            self._cancel()
            raise

    def _prepare(self) -> Job | None:
        """Take up the current settings; the job that they call for, if any."""
        if self.comm is None:
            return None
        try:
            state = roles, options = self._settings()
        except BalanceError as error:
            self._state = None
            self._show_status(Banner("Cannot run the tests", str(error), "muted"))
            return None
        if state != self._state:
            self._state, self._report = state, None
            self._move_controls(roles, options)
        if roles.treatment is None:
            self._show_status(Banner("Choose a treatment", "Pick the column that tells the two groups apart.", "muted"))
            return None
        view, pipeline = self._view(), self._pipeline
        return lambda publish: self._compute(pipeline, roles, options, view, publish)

    def _view(self) -> tabs.View:
        ui = self._ui
        return tabs.View(tabs.TABS[ui.tabs.selected_index or 0], ui.test.value, ui.covariate.value)

    def _picture_key(self, view: tabs.View) -> Hashable:
        """All that a tab's picture depends on."""
        if self._state is None:
            return None
        roles, o = self._state
        return roles, {
            "Null distribution": (view.test, o),
            "Graph": (view.test, o.metric, o.k, o.tests),
            "Covariates": view.covariate,
            "Sensitivity": (o.metric, max(o.k, SLIDER_END), o.inference, o.n_resamples),
            "Where": None,
        }[view.tab]

    def _compute(
        self, pipeline: Pipeline, roles: Roles, options: Options, view: tabs.View, publish: Callable[[Update], None]
    ) -> None:
        report = self._report  # if that belongs to newer settings, nothing made from it will be published
        try:
            if report is None:
                made = report = pipeline.report(roles, options, whole=True)
                publish(lambda: self._show_report(made))
                view = replace(view, covariate=self._ui.covariate.value)
            if self._drawn.get(view.tab) != self._picture_key(view):
                picture, words = tabs.content(view, report, pipeline, roles)
                png = render_picture(picture)
                publish(lambda: self._show_tab(view, png, words))
            publish(self._show_idle)
        except Exception as error:  # raised from a widget's callback, it would vanish
            text = str(error) if isinstance(error, BalanceError) else f"{type(error).__name__}: {error}"
            if report is None:
                publish(lambda: self._show_status(Banner("Cannot run the tests", text, "muted")))
            else:
                publish(lambda: self._show_tab(view, BLANK, [Paragraph(f"Cannot show this tab. {text}")]))
                publish(self._show_idle)

    def _cancel(self) -> None:
        with self._runner.superseding():
            if self._report is None:
                text = "There is no result for these settings. Change one, or press Resume."
                self._show_status(Banner("Cancelled", text, "muted"))
            self._ui.stage.value, self._ui.bar.value, self._ui.button.description = "Cancelled", 0, "Resume"
            self._ui.progress.layout.visibility = "visible"

    def _move_controls(self, roles: Roles, options: Options) -> None:
        table = self._pipeline.table
        excluded = table.resolve_all(roles.exclude, "exclude")
        taken = (roles.treatment, roles.pairs, roles.weights, roles.subject, *excluded)
        with self._quietly():
            self._ui.show_options(options)
            self._ui.show_treatments([name for name in self._two_valued if name not in excluded], roles.treatment)
            self._ui.offer_covariates([name for name in table.names if name not in taken])
            if isinstance(roles.covariates, NameList):
                self._ui.select_covariates(roles.covariates)
        self._ui.show_command(self.command)

    def _show_report(self, report: BalanceReport) -> None:
        self._report, self._status = report, None
        with self._quietly():
            self._ui.show_report(report)

    def _show_tab(self, view: tabs.View, png: bytes, words: Document) -> None:
        self._ui.images[view.tab].value = png
        self._ui.captions[view.tab].value = html.body(words)
        self._drawn[view.tab] = self._picture_key(view)

    def _show_status(self, status: Banner) -> None:
        """In place of a report."""
        self._report, self._status = None, status
        self._ui.summary.value, self._ui.details.value = html.body([status]), ""
        self._ui.n_resamples.disabled = False
        if self._state is None:
            self._ui.show_command("")
        self._show_idle()

    def _show_busy(self) -> None:
        if self._report is None:
            self._show_status(Banner("Working…", "The result for these settings will appear here.", "muted"))
        self._fade_stale_tabs()
        self._show_progress("Starting", 0)
        self._ui.button.description, self._ui.progress.layout.visibility = "Cancel", "visible"

    def _show_progress(self, stage: str, fraction: float) -> None:
        self._ui.stage.value, self._ui.bar.value = stage, fraction

    def _show_idle(self) -> None:
        self._ui.progress.layout.visibility = "hidden"
        self._fade_stale_tabs()

    def _fade_stale_tabs(self) -> None:
        """The browser opens a tab before the kernel hears of it, so hidden ones must be faded already."""
        view = self._view()
        for tab, page in self._ui.pages.items():
            set_stale(
                page,
                self._report is None or self._drawn.get(tab) != self._picture_key(replace(view, tab=tab)),
            )

    # ipywidgets 7 displays itself through this hook, which would leave out the static report.
    _ipython_display_ = None

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """The widget, and the static report for wherever widgets cannot render."""
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        static = (
            dispatch.as_html(self._report) if self._report else html.fragment([self._status] if self._status else [])
        )
        text = repr(self._report) if self._report else repr(self)
        return {"application/vnd.jupyter.widget-view+json": view, "text/html": static, "text/plain": text}

    def __repr__(self) -> str:
        status = f"{self._status.title}. {self._status.text}" if self._status else ""
        return f"<BalancePanel: {headline_verdict(self._report) if self._report else status}>"


def _name_of(frame: object, argument: str) -> str:
    """A frame without a name gets a blank that cannot be run, where a made-up name might be another frame's."""
    return cells.variable_name(frame) or f"<{argument}>"


def _real_signature() -> inspect.Signature:
    parameters = dict(inspect.signature(balance_check).parameters)
    parameters["treatment"] = parameters["treatment"].replace(default=None)
    return inspect.Signature(list(parameters.values()))


BalancePanel.__signature__ = _real_signature()  # for `?` and completion, which would show **settings
