"""The live panel: settings in, one update path, widgets out."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import ipywidgets as widgets
import pandas as pd
import traitlets

from .._docs import REFERENCES, filling, parameters_of
from .._errors import BalanceError, suggestion
from ..frames.roles import ROLE_HELP, NameList, Names, Roles
from ..frames.subgroups import possible_subgroups
from ..frames.table import as_frame
from ..frames.treatment import possible_treatments
from ..report.check import balance_check
from ..report.frame_names import FrameNames, name_in, package_in
from ..report.report import BalanceReport
from ..stats.catalog import VERDICT_TESTS
from ..stats.options import DEFAULTS, HELP, Options
from ..views.content.headline import headline_verdict
from . import cells, command, stored, tabs
from .layout import NOTHING, Layout
from .mends import REMATCH, REWEIGHT
from .screen import STATIC_LINE
from .updater import State, Updater
from .workbench import Workbench

_CONTROLS = ("metric", "k", "inference", "n_resamples", "search")
_SETTINGS = ("treatment", "covariates", "by", "tests", *_CONTROLS)
_FIRST_SECONDS = 6.0  # Run All and Colab show only what was finished when the cell ended


@dataclass(frozen=True)
class Origin:
    """How the panel was opened, which its command line repeats. `data` and `before` name the frames, if known."""

    data: str | None
    before: str | None
    configured: Options = DEFAULTS
    explain: bool = False


@filling(parameters=parameters_of(balance_check, "covariates"), references=REFERENCES)
class BalancePanel(widgets.VBox):  # type: ignore[misc]
    """A live view of `balance_check`, on a copy of the data as they were when it opened.

    Parameters
    ----------
    data : DataFrame
        A pandas or Polars frame, or an Arrow table, with a row per subject.
    treatment : column name, optional
        The column with two groups, several arms or a dose. Without it the panel offers a choice.
    {parameters}

    Attributes
    ----------
    treatment, covariates, by, metric, k, inference, n_resamples, search, tests
        Traits that follow, and move, the controls.
    contrast : key of ``report.contrasts``, or None
        Likewise, the contrast that the plots show. With None they show all, or else the worst.
    report : BalanceReport or None
        The report for the current settings.
    command : str
        The ``%balancecheck`` line that gives it; "<data>" stands for a frame without a name.
    rematched : pandas.DataFrame or None
        The frame from the last press of Rematch, which a panel with `before` has.
    rematch_code : str
        The call of `match` that makes that frame.
    reweighted : pandas.DataFrame or None
        The frame from the last press of Reweight, which a weighted or unadjusted study has. It weights `before`, or
        else the data, for joint balance, and keeps the estimand where the old weights show it.
    reweight_code : str
        The call of `weight` that makes that frame.

    See Also
    --------
    balance_check : One report, without widgets.

    Notes
    -----
    Quick work is done when an assignment returns; `wait` blocks until slower work is. Running the cell again closes the
    old panel, unless one of your variables still holds it.

    Sets, ids, weights and excluded columns are not offered as covariates. All and None act on the names that the search
    box finds. The choice of graph search appears from 10,000 rows, or when a long wait is announced. Keys pressed in
    the panel stay there, except Shift+Enter and those with Ctrl or Cmd. Below about 860 pixels of width, the controls
    and the result are stacked.

    {references}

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
    by = traitlets.Any()
    contrast = traitlets.Any()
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
        scope = cells.user_scope()
        self._origin = _origin or Origin(name_in(scope, data), name_in(scope, before))
        names = FrameNames(self._origin.data, self._origin.before, package_in(scope))
        self._options = Options(**{name: settings[name] for name in HELP if name in settings}).checked()
        cohort = None if before is None else as_frame(before, "before").copy()
        bench = Workbench(as_frame(data, "data").copy(), cohort, names)
        self._roles = bench.resolved(
            Roles(treatment, covariates, **{n: settings[n] for n in ROLE_HELP if n in settings})
        )
        treatments = possible_treatments(bench.table)
        if treatment is None and not treatments:
            bench.table.refuse_misread()
            raise BalanceError("No column holds groups or a dose, so none can be the treatment. Add one that does.")
        excluded = bench.table.resolve_all(self._roles.exclude, "exclude")
        self._treatments = tuple(name for name in treatments if name not in excluded)
        self._subgroups = tuple(possible_subgroups(bench.table))

        self._ui = Layout(len(bench.table.frame))
        self._updater = Updater(bench, self._ui, self._read_state)
        initial = {name: getattr(self._roles if name in ROLE_HELP else self._options, name) for name in _SETTINGS}
        super().__init__(self._ui.children, **initial)
        self.add_class("bm-panel")
        self._ui.open_tab("Where" if self._origin.explain else tabs.TABS[0])
        self._connect()
        cells.close_with_its_cell(self)
        self._updater.update(_FIRST_SECONDS)

    @property
    def report(self) -> BalanceReport | None:
        """The report for the current settings; None while it is being made, or if they cannot be run."""
        return self._updater.screen.report

    @property
    def command(self) -> str:
        """The `%balancecheck` line that gives the current report; empty if the settings are not valid."""
        return self._updater.state.command if self._updater.state else ""

    @property
    def rematched(self) -> pd.DataFrame | None:
        """The frame from the last press of Rematch that has finished; None before that."""
        return self._updater.designs[REMATCH].frame if REMATCH in self._updater.designs else None

    @property
    def rematch_code(self) -> str:
        """The call of `match` that makes `rematched`; empty before there is one."""
        return self._updater.designs[REMATCH].code if REMATCH in self._updater.designs else ""

    @property
    def reweighted(self) -> pd.DataFrame | None:
        """The frame from the last press of Reweight that has finished; None before that."""
        return self._updater.designs[REWEIGHT].frame if REWEIGHT in self._updater.designs else None

    @property
    def reweight_code(self) -> str:
        """The call of `weight` that makes `reweighted`; empty before there is one."""
        return self._updater.designs[REWEIGHT].code if REWEIGHT in self._updater.designs else ""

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
            return self._updater.runner.wait(timeout)
        except KeyboardInterrupt:
            self._updater.cancel()
            raise

    def close(self) -> None:
        """Stop any work, and release the widgets and the copy of the data. The last `report` stays."""
        if "_updater" not in vars(self) or self.comm is None:
            super().close()
            return
        with self._updater.runner.superseding():
            self._ui.close()
            super().close()
            self._updater.bench = None

    def _connect(self) -> None:
        ui, updater = self._ui, self._updater
        for name in ("treatment", *_CONTROLS):
            ui.listen(getattr(ui, name), partial(setattr, self, name))
        for name in ("by", "contrast"):
            ui.listen(getattr(ui, name), partial(self._set_or_clear, name))
        ui.covariates.on_change = partial(setattr, self, "covariates")
        ui.listen(ui.compare, lambda value: setattr(self, "tests", "all" if value else VERDICT_TESTS))
        for widget, trait in ((ui.test, "value"), (ui.covariate, "value"), (ui.tabs, "selected_index")):
            ui.listen(widget, lambda _: updater.update(), trait)
        for mend, button in ui.mends.items():
            button.on_click(lambda _, mend=mend: updater.start_mend(mend))
        ui.button.on_click(lambda button: updater.cancel() if button.description == "Cancel" else updater.update())
        self.observe(lambda _: updater.update(), _SETTINGS)
        self.observe(self._follow_contrast, "contrast")

    def _set_or_clear(self, name: str, value: Hashable) -> None:
        setattr(self, name, None if value == NOTHING else value)

    def _follow_contrast(self, change: Any) -> None:
        self._updater.contrast = change["new"]
        self._updater.update()

    def _read_state(self, bench: Workbench) -> State:
        options = replace(self._options, **{name: getattr(self, name) for name in _SETTINGS if name in HELP}).checked()
        roles = bench.resolved(replace(self._roles, treatment=self.treatment, covariates=self.covariates, by=self.by))
        if roles.treatment != self._roles.treatment and self._roles.treatment is not None:
            # They were said of the other column.
            roles, options = replace(roles, treated=None), replace(options, treatment_kind=DEFAULTS.treatment_kind)
        if roles.by == roles.treatment:
            roles = replace(roles, by=None)
        if isinstance(roles.covariates, NameList):
            roles = replace(roles, covariates=NameList(name for name in roles.covariates if name != roles.treatment))
        before = bench.source.name if bench.source.is_before else None
        line = command.write(bench.study.name, before, roles, options, self._origin.configured)
        subgroups = tuple(name for name in self._subgroups if name != roles.treatment)
        return State(roles, options, "" if roles.covariates == () else line, self._treatments, subgroups)

    @property
    def _ipython_display_(self) -> Callable[[], None] | None:
        """Only a kernel's outputs can be kept current. Any other shell goes on to `_repr_mimebundle_`."""
        return self._display if stored.has_kernel() and self.comm is not None else None

    @_ipython_display_.setter
    def _ipython_display_(self, _: None) -> None:
        """ipywidgets 7 clears it on closing."""

    def _display(self) -> None:
        with self._updater.runner.holding():
            self._updater.screen.display(stored.widget_view(self))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """The widget, and the static report for wherever widgets cannot render."""
        static = {"text/html": self._updater.screen.static_html(STATIC_LINE), "text/plain": repr(self.report or self)}
        return static if self.comm is None else {stored.WIDGET_TYPE: stored.widget_view(self), **static}

    def _mime_(self) -> tuple[str, str]:
        """marimo's hook. It never shows a later result, so this waits for the first."""
        self.wait()
        return "text/html", self._updater.screen.static_html(
            "marimo cannot run the panel's controls; this is its report."
        )

    def __repr__(self) -> str:
        status = self._updater.screen.status
        said = f"{status.title}. {status.text}" if status else ""
        return f"<BalancePanel: {headline_verdict(self.report) if self.report else said}>"


def _real_signature() -> inspect.Signature:
    parameters = dict(inspect.signature(balance_check).parameters)
    parameters["treatment"] = parameters["treatment"].replace(default=None)
    return inspect.Signature(list(parameters.values()))


BalancePanel.__signature__ = _real_signature()  # for `?` and completion, which would show **settings
