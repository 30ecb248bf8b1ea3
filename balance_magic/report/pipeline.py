"""From a frame to reports."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._codes import checked_codes
from ..frames.contrasts import read_studies
from ..frames.roles import Roles
from ..frames.table import Table
from ..stats.options import Options
from .analysis import working
from .cache import Cache
from .explain.explanation import Explanation, explain
from .notes import report_notes
from .overall.overall import Overall, check_overall
from .pooling import middle, pooled_table
from .report import BalanceReport, Findings
from .stages import Run, Stages
from .sweep import Sweep, sweep

_COSTLY = 20_000  # distinct rows; fewer are searched again at little cost, and many reports may be kept


class Pipeline:
    """Reports on one frame, under checked options. `balance_check` asks for one; the panel asks again and again."""

    def __init__(self, data: Any, before: Any = None) -> None:
        self.table = Table(data)
        self.before = None if before is None else Table(before, "before")
        self._cache = Cache(len(self.table.frame))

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
        with self._working_on(roles, options) as (runs, (stages, analysis)):
            tables = [each.table(options) for each, _ in runs]
            labels = [[column.label for column in each.sample.covariates] for each, _ in runs]
            table = tables[0][0] if analysis.imputation is None else pooled_table([each for each, _ in tables], labels)
            notes = report_notes(analysis, [note for _, each in tables for note in each])
            overall = _overall(runs, options) if whole or explained else None
            analyses = tuple(each for _, each in runs)
            explanation = explain(stages, analysis, analyses, overall, whole=True) if explained else None
            findings = Findings(analysis, analyses, table, tuple(notes), explanation, command)
            is_wanted = overall is None and options.headline == "overall" and len(runs) == 1
            if not (is_wanted and analysis.space.n_nodes > _COSTLY):
                return BalanceReport(findings, overall)
            self._cache = Cache(len(self.table.frame))  # the report takes the stages, and a cache has one owner
            return BalanceReport(findings, warm=stages)

    def sweep(self, roles: Roles, options: Options, ks: Iterable[int]) -> Sweep:
        with self._working_on(roles, options) as (_, shown):
            return sweep(*shown, ks)

    def explanation(self, roles: Roles, options: Options) -> Explanation:
        with self._working_on(roles, options) as (runs, shown):
            return explain(*shown, [each for _, each in runs], _overall(runs, options), whole=True)

    def resolved(self, roles: Roles) -> Roles:
        return self.table.resolved(roles)

    @contextmanager
    def _working_on(self, roles: Roles, options: Options) -> Iterator[tuple[list[Run], Run]]:
        """The tests of each imputation, or of the one sample; and those of the one that is shown."""
        roles = self.resolved(roles)

        def read() -> list[Stages]:
            codes = checked_codes(options.missing_codes)
            before = None if self.before is None else self.before.with_codes(codes)
            return [
                Stages(roles, *each)
                for each in read_studies(self.table.with_codes(codes), before, roles, options.missing)
            ]

        with working(options):
            studies = self._cache.get("study", (roles, options.key("sample")), read)
            runs = [(stages, stages.analysis(options)) for stages in studies]
            yield runs, runs[middle([analysis.pvalue for _, analysis in runs])]


def _overall(runs: Sequence[Run], options: Options) -> Overall | None:
    return check_overall(runs) if options.headline == "overall" else None
