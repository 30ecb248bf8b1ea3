"""The live panel: settings in, one update path, widgets out."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets
import pandas as pd
import traitlets

from .._docs import filling, parameters_of
from .._errors import BalanceError, suggestion
from .._progress import Step, hearing
from ..frames.roles import ROLE_HELP, NameList, Names, Roles
from ..frames.table import as_frame
from ..frames.treatment import two_valued_columns
from ..report.check import balance_check
from ..report.report import BalanceReport
from ..stats.catalog import VERDICT_TESTS
from ..stats.options import DEFAULTS, HELP, Options
from ..views.document import Banner, Paragraph
from ..views.headline import headline_verdict
from . import cells, command, stored, tabs
from .layout import Layout
from .runner import Job, Runner, Update
from .screen import STATIC_LINE, Page, Screen
from .workbench import Offer, Rematch, Workbench

_CONTROLS = ("metric", "k", "inference", "n_resamples", "search")
_SETTINGS = ("treatment", "covariates", "tests", *_CONTROLS)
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
    treatment, covariates, metric, k, inference, n_resamples, search, tests
        Traits that follow, and move, the controls.
    report : BalanceReport or None
        The report for the current settings.
    command : str
        The ``%balancecheck`` line that gives it.
    rematched : pandas.DataFrame or None
        The frame from the last press of Rematch, which a panel with `before` has.
    rematch_code : str
        The call of `match` that makes that frame.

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
    search = traitlets.Any()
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
        cohort = None if before is None else as_frame(before, "before").copy()
        self._pipeline = Workbench(as_frame(data, "data").copy(), cohort, self._origin.before or "")
        self._roles = self._pipeline.resolved(
            Roles(treatment, covariates, **{n: settings[n] for n in ROLE_HELP if n in settings})
        )
        self._two_valued = two_valued_columns(self._pipeline.table)
        if treatment is None and not self._two_valued:
            self._pipeline.table.refuse_misread()
            raise BalanceError("No column has exactly two values, so none can be the treatment. Add one that does.")

        self._ui = Layout(len(self._pipeline.table.frame), can_rematch=before is not None)
        self._screen = Screen(self._ui)
        self._runner = Runner(self._show_busy, self._ui.show_progress)
        self._state: tuple[Roles, Options] | None = None
        self._rematching: Roles | None = None
        self._rematch: Rematch | None = None
        self._syncing = 0  # the thread that is moving controls, if any
        initial = {name: getattr(self._roles if name in ROLE_HELP else self._options, name) for name in _SETTINGS}
        super().__init__(self._ui.children, **initial)
        self.add_class("bm-panel")
        self._ui.open_tab("Where" if self._origin.explain else tabs.TABS[0])
        self._connect()
        cells.close_with_its_cell(self)
        self._update(_FIRST_SECONDS)

    @property
    def report(self) -> BalanceReport | None:
        """The report for the current settings; None while it is being made, or if they cannot be run."""
        return self._screen.report

    @property
    def command(self) -> str:
        """The `%balancecheck` line that gives the current report; empty if the settings are not valid."""
        if self._state is None or self._state[0].covariates == ():
            return ""
        return command.write(self._origin.data, self._origin.before, *self._state, self._origin.configured)

    @property
    def rematched(self) -> pd.DataFrame | None:
        """The frame from the last press of Rematch that has finished; None before that."""
        return None if self._rematch is None else self._rematch.frame

    @property
    def rematch_code(self) -> str:
        """The call of `match` that makes `rematched`; empty before there is one."""
        return "" if self._rematch is None else self._rematch.code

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
        for name in _CONTROLS:
            getattr(ui, name).observe(self._from_user(lambda value, name=name: setattr(self, name, value)), "value")
        ui.treatment.observe(self._from_user(lambda value: setattr(self, "treatment", value)), "value")
        ui.covariates.on_change = lambda names: setattr(self, "covariates", names)
        ui.rematch.on_click(lambda _: self._start_rematch())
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

    def _start_rematch(self) -> None:
        with self._runner.superseding(), self._quietly():
            self._rematching = self._state and self._state[0]
            self._ui.open_tab(tabs.REMATCH_TAB)
        self._update()

    def _prepare(self) -> Job | None:
        """Take up the current settings; the job that they call for, if any."""
        if self.comm is None:
            return None
        try:
            state = roles, options = self._settings()
        except BalanceError as error:
            self._state = None
            self._screen.await_report("")
            self._show_status("Cannot run the tests", str(error))
            return None
        if state != self._state:
            self._state = state
            self._screen.await_report(self.command)
            self._move_controls(roles, options)
        if roles.treatment is None:
            self._show_status("Choose a treatment", "Pick the column that tells the two groups apart.")
            return None
        self._ui.show_notice("")
        self._fade()
        view, bench = self._view(), self._pipeline
        return lambda publish: self._compute(bench, roles, options, view, publish)

    def _view(self) -> tabs.View:
        return tabs.View(self._ui.tab, self._ui.test.value, self._ui.covariate.value, self._rematching)

    def _compute(
        self, bench: Workbench, roles: Roles, options: Options, view: tabs.View, publish: Callable[[Update], None]
    ) -> None:
        report = self.report  # if that belongs to newer settings, nothing made from it will be published
        try:
            with hearing(lambda text: publish(lambda: self._ui.show_notice(text))):
                if report is None:
                    offer = bench.offer(roles, options)
                    publish(lambda: self._show_offer(offer, roles))
                    made = report = bench.report(roles, options, whole=True, command=self.command)
                    publish(lambda: self._show_report(made))
                    view = replace(view, covariate=self._ui.covariate.value)
                key = tabs.key(view, roles, options)
                if self._screen.drawn.get(view.tab) != key:
                    page = Page(tabs.content(view, report, bench, roles))
                    publish(lambda: self._show_page(view.tab, key, page))
        except Exception as error:  # raised from a widget's callback, it would vanish
            text = str(error) if isinstance(error, BalanceError) else f"{type(error).__name__}: {error}"
            if report is None:
                publish(lambda: self._show_status("Cannot run the tests", text))
                return
            excuse = Page(tabs.Content(None, [Paragraph(f"Cannot show this tab. {text}")]))
            publish(lambda: self._show_page(view.tab, tabs.key(view, roles, options), excuse))
        publish(self._show_idle)

    def _cancel(self) -> None:
        with self._runner.superseding():
            if self.report is None:
                self._show_status("Cancelled", "There is no result for these settings. Change one, or press Resume.")
            self._ui.show_notice("")
            self._ui.show_progress(Step("Cancelled", 0, ""), "Resume")

    def _move_controls(self, roles: Roles, options: Options) -> None:
        excluded = self._pipeline.table.resolve_all(roles.exclude, "exclude")
        with self._quietly():
            self._ui.show_options(options)
            self._ui.show_treatments([name for name in self._two_valued if name not in excluded], roles.treatment)

    def _show_offer(self, offer: Offer, roles: Roles) -> None:
        chosen = map(str, roles.covariates) if isinstance(roles.covariates, NameList) else offer.usual
        self._ui.covariates.show(offer.names, chosen)

    def _show_report(self, report: BalanceReport) -> None:
        is_slow = self._screen.status is not None
        with self._quietly():
            self._screen.show_report(report)
        self._fade()
        if is_slow:  # the picture may be long in coming too
            self._screen.store()

    def _show_page(self, tab: str, key: Hashable, page: Page) -> None:
        self._screen.show_page(tab, key, page)
        if tab == tabs.REMATCH_TAB:
            self._rematch = page.content.rematch or self._rematch
            self._ui.show_rematch(self.rematch_code if page.content.rematch else "")

    def _show_status(self, title: str, text: str) -> None:
        self._screen.show_status(Banner(title, text, "muted"))
        self._show_idle()

    def _show_busy(self) -> None:
        if self.report is None:
            self._screen.show_status(Banner("Working…", "There is no result for these settings yet.", "muted"))
        self._fade()
        self._screen.store()
        self._ui.show_progress(Step("Starting", 0, ""))

    def _show_idle(self) -> None:
        self._ui.hide_progress()
        self._fade()
        self._screen.store()

    def _fade(self) -> None:
        view, state = self._view(), self._state
        self._screen.fade({tab: tabs.key(replace(view, tab=tab), *state) for tab in self._ui.pages} if state else {})

    @property
    def _ipython_display_(self) -> Callable[[], None] | None:
        """Only a kernel's outputs can be kept current. Any other shell goes on to `_repr_mimebundle_`."""
        return self._display if stored.has_kernel() and self.comm is not None else None

    def _display(self) -> None:
        with self._runner.holding():
            self._screen.display(stored.widget_view(self))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """The widget, and the static report for wherever widgets cannot render."""
        static = {"text/html": self._screen.static_html(STATIC_LINE), "text/plain": repr(self.report or self)}
        return static if self.comm is None else {stored.WIDGET_TYPE: stored.widget_view(self), **static}

    def _mime_(self) -> tuple[str, str]:
        """marimo's hook. It never shows a later result, so this waits for the first."""
        self.wait()
        return "text/html", self._screen.static_html("marimo cannot run the panel's controls; this is its report.")

    def __repr__(self) -> str:
        status = self._screen.status
        said = headline_verdict(self.report) if self.report else f"{status.title}. {status.text}" if status else ""
        return f"<BalancePanel: {said}>"


def _name_of(frame: object, argument: str) -> str:
    """A frame without a name gets a blank that cannot be run, where a made-up name might be another frame's."""
    return cells.variable_name(frame) or f"<{argument}>"


def _real_signature() -> inspect.Signature:
    parameters = dict(inspect.signature(balance_check).parameters)
    parameters["treatment"] = parameters["treatment"].replace(default=None)
    return inspect.Signature(list(parameters.values()))


BalancePanel.__signature__ = _real_signature()  # for `?` and completion, which would show **settings
