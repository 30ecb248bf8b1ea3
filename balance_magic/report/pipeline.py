"""From a frame to reports."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._errors import BalanceError
from ..frames.cohort import read_cohort
from ..frames.reader import read_sample
from ..frames.roles import LIST_ROLES, ROLE_HELP, NameList, Roles
from ..frames.table import Table
from ..stats.options import Options
from .analysis import working
from .cache import Cache
from .covariate_table import covariate_table
from .explanation import Explanation, explain
from .notes import report_notes
from .overall import check_overall
from .report import BalanceReport, Findings
from .stages import Stages
from .sweep import Sweep, sweep


class Pipeline:
    """Reports on one frame, under checked options. `balance_check` asks for one; the panel asks again and again."""

    def __init__(self, data: Any, before: Any = None) -> None:
        self.table = Table(data)
        self.before = None if before is None else Table(before, "before")
        self._cache = Cache(len(self.table.frame))

    def report(self, roles: Roles, options: Options, *, explained: bool = False, whole: bool = False) -> BalanceReport:
        """An `explained` report shows its explanation too. A `whole` one has its headline worked out already."""
        with self._working_on(roles, options) as stages:
            analysis = stages.analysis(options)
            table, table_notes = stages.cache.get(
                "table",
                options.key("table"),
                lambda: covariate_table(stages.sample, stages.cohort, options.smd_denominator),
            )
            notes = report_notes(analysis, table_notes)
            overall = check_overall(stages, analysis) if whole and options.headline == "overall" else None
            explanation = explain(stages, analysis, whole=True) if explained else None
            return BalanceReport(Findings(analysis, table, tuple(notes), explanation), overall)

    def sweep(self, roles: Roles, options: Options, ks: Iterable[int]) -> Sweep:
        with self._working_on(roles, options) as stages:
            return sweep(stages, stages.analysis(options), ks)

    def explanation(self, roles: Roles, options: Options) -> Explanation:
        with self._working_on(roles, options) as stages:
            return explain(stages, stages.analysis(options), whole=True)

    def resolved(self, roles: Roles) -> Roles:
        """`roles` in the frame's own labels, and hashable."""
        if not isinstance(roles.treated, Hashable):
            raise BalanceError(f"treated must be one label of the treatment; got {type(roles.treated).__name__}.")
        changes: dict[str, Any] = {}
        for role in ROLE_HELP:
            if role != "treated" and (value := getattr(roles, role)) is not None:
                many = role in LIST_ROLES
                changes[role] = (
                    NameList(self.table.resolve_all(value, role)) if many else self.table.resolve(value, role)
                )
        return replace(roles, **changes)

    @contextmanager
    def _working_on(self, roles: Roles, options: Options) -> Iterator[Stages]:
        roles = self.resolved(roles)

        def read() -> Stages:
            sample = read_sample(self.table, roles, options.missing)
            return Stages(
                roles, sample, None if self.before is None else read_cohort(self.before, sample, options.missing)
            )

        with working(options):
            yield self._cache.get("study", (roles, options.key("sample")), read)
