"""From a frame to reports."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._codes import checked_codes
from ..frames.contrasts.combining import Rule
from ..frames.contrasts.splits import Splits
from ..frames.contrasts.study import read_study
from ..frames.design.origin import recorded_imputation, recorded_kind
from ..frames.roles import Roles
from ..frames.table import Table
from ..stats.options import Options
from .analysis import Analyses, working
from .cache import Cache
from .contrasts.survey import survey
from .explain.explanation import Explanation, explain
from .frame_names import FrameNames
from .notes import report_notes
from .overall.overall import Check, check_overall
from .report import BalanceReport, Findings, report_on
from .stages import Stages, pooled_table
from .sweep import Sweep, sweep

_COSTLY = 20_000  # distinct rows; fewer are searched again at little cost, and many reports may be kept


class Pipeline:
    """Reports on one frame, under checked options. `balance_check` asks for one; the panel asks again and again."""

    def __init__(self, data: Any, before: Any = None, names: FrameNames | None = None) -> None:
        self.table = Table(data)
        self.before = None if before is None else Table(before, "before")
        self._cache = Cache(len(self.table.frame))
        tables = {"data": self.table, "before": self.before}
        columns = {frame: tuple(table.names) for frame, table in tables.items() if table is not None}
        self._names = replace(names or FrameNames(), columns=columns)

    def report(
        self,
        roles: Roles,
        options: Options,
        *,
        explained: bool = False,
        whole: bool = False,
        command: str | None = None,
    ) -> BalanceReport:
        """An `explained` report shows its explanation too. A `whole` one has its headline worked out already."""
        roles = self.resolved(roles)
        if options.treatment_kind == "auto":
            options = replace(options, treatment_kind=recorded_kind(self.table, roles.treatment))
        with working(options):
            if isinstance(study := self._study(roles, options), Splits):
                found = survey(study, options, with_overall=options.headline == "overall")
                return report_on(found.named(self._names), explained, command)
        with self._working_on(roles, options) as (all_stages, stages, analyses):
            table, table_notes = pooled_table(all_stages, analyses.rule, options)
            notes = report_notes(analyses, table_notes)
            check = _overall(analyses, all_stages) if whole or explained else None
            if whole:
                _ = analyses.shown.weighted  # here, where the work can be followed and cancelled
            explanation = explain(stages, analyses, check, whole=True) if explained else None
            findings = Findings(analyses, table, tuple(notes), explanation, command)
            is_wanted = check is None and options.headline == "overall" and len(all_stages) == 1
            if not (is_wanted and analyses.shown.space.n_nodes > _COSTLY):
                return BalanceReport(findings, check)
            self._cache = Cache(len(self.table.frame))  # the report takes the stages, and a cache has one owner
            return BalanceReport(findings, warm=stages)

    def sweep(self, roles: Roles, options: Options, ks: Iterable[int]) -> Sweep:
        with self._working_on(roles, options) as (_, stages, analyses):
            return sweep(stages, analyses.shown, ks)

    def explanation(self, roles: Roles, options: Options) -> Explanation:
        with self._working_on(roles, options) as (all_stages, stages, analyses):
            return explain(stages, analyses, _overall(analyses, all_stages), whole=True)

    def resolved(self, roles: Roles) -> Roles:
        if roles.imputation is None and (name := recorded_imputation(self.table)) != roles.by:
            roles = replace(roles, imputation=name)
        return self.table.resolved(roles)

    def _study(self, roles: Roles, options: Options) -> tuple[list[Stages], Rule] | Splits:
        """Two groups keep their stages from one report to the next. Several contrasts could fill the memory."""

        def read() -> tuple[list[Stages], Rule] | Splits:
            codes = checked_codes(options.missing_codes)
            before = None if self.before is None else self.before.with_codes(codes)
            study = read_study(self.table.with_codes(codes), before, roles, options.missing, options.treatment_kind)
            if not study.contrasts[0].sample.is_two_groups:
                return Splits(study, self.table, roles)
            return [Stages(roles, contrast) for contrast in study.contrasts], study.rule

        return self._cache.get("study", (roles, options.key("sample")), read)

    @contextmanager
    def _working_on(self, roles: Roles, options: Options) -> Iterator[tuple[list[Stages], Stages, Analyses]]:
        """For two groups: the stages of each imputation, those of the one that is shown, and all their tests."""
        with working(options):
            study = self._study(self.resolved(roles), options)
            assert not isinstance(study, Splits)
            stages, rule = study
            analyses = Analyses(tuple(each.analysis(options) for each in stages), rule, self._names)
            yield stages, stages[analyses.each.index(analyses.shown)], analyses


def _overall(analyses: Analyses, stages: Sequence[Stages]) -> Check | None:
    return check_overall(analyses, stages) if analyses.shown.options.headline == "overall" else None
