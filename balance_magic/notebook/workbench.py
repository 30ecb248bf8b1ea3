"""What the panel asks of a frame, besides reports."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from .._codes import checked_codes
from .._errors import BalanceError
from .._runtime.progress import within_memory
from ..frames.contrasts.study import read_study
from ..frames.roles import NameList, Roles
from ..geometry.graphs.graph import Graph
from ..report.analysis import Analysis
from ..report.frame_names import FrameNames
from ..report.overall.parts import dense_graph
from ..report.pipeline import Pipeline
from ..report.report import BalanceReport
from ..stats.options import Options
from .mends import Mend, Mended, Source, apply, offered


@dataclass(frozen=True)
class Offer:
    """The columns that may be covariates, and those that are unless the user lists some."""

    names: tuple[str, ...]
    usual: tuple[str, ...]


class Workbench(Pipeline):
    def __init__(self, data: Any, before: Any, names: FrameNames) -> None:
        super().__init__(data, before, names)
        # A frame without a name gets a blank that cannot be run, where a made-up name might be another frame's.
        self.study = self.source = Source(self.table, names.data or "<data>", is_before=False)
        if self.before is not None:
            self.source = Source(self.before, names.before or "<before>", is_before=True)
        self._offers: dict[Hashable, Offer] = {}
        self._contrast: tuple[BalanceReport, Hashable, BalanceReport] | None = None
        self._mended: dict[Mend, Mended] = {}

    def offer(self, roles: Roles, options: Options) -> Offer:
        """Only a reading of all columns tells which are sets, ids and weights. Those the user lists stay on offer."""
        key = roles.treatment, roles.by
        if key not in self._offers:
            self._offers[key] = self._read_offer(replace(roles, covariates=None), options)
        found = self._offers[key]
        listed = roles.covariates if isinstance(roles.covariates, NameList) else ()
        if unknown := {str(name) for name in listed}.difference(found.names):
            names = (name for name in map(str, self.table.names) if name in unknown or name in found.names)
            found = self._offers[key] = replace(found, names=tuple(names))
        return found

    def contrast(self, report: BalanceReport, key: Hashable) -> BalanceReport:
        """The latest is kept, since each tab asks for it."""
        if self._contrast is None or self._contrast[0] is not report or self._contrast[1] != key:
            self._contrast = report, key, report.contrasts[key]
        return self._contrast[2]

    def dense_graph(self, roles: Roles, options: Options) -> Graph:
        with self._working_on(roles, options) as (_, stages, _):
            return dense_graph(stages, options)

    def mends(self, analysis: Analysis) -> list[Mend]:
        return offered(analysis, self.source)

    def mended(self, mend: Mend, analysis: Analysis) -> Mended:
        if mend not in self._mended or self._mended[mend].old_roles != analysis.roles:
            self._mended[mend] = apply(mend, analysis, self.study, self.source)
        return self._mended[mend]

    def _read_offer(self, roles: Roles, options: Options) -> Offer:
        taken = [roles.treatment, roles.pairs, roles.weights, roles.subject, roles.imputation, roles.sampling_weights]
        taken += [roles.frequency_weights, roles.by, *self.table.resolve_all(roles.exclude, "exclude")]
        try:
            with within_memory():
                codes = checked_codes(options.missing_codes)
                table, before = self.table.with_codes(codes), self.before and self.before.with_codes(codes)
                sample = read_study(table, before, roles, "indicator", options.treatment_kind).contrasts[0].sample
        except BalanceError:  # the report will say why, and unticking a column may be the way out
            names = tuple(str(name) for name in self.table.names if name not in taken)
            return Offer(names, names)
        names = tuple(str(name) for name in self.table.names if name not in (*taken, *sample.set_aside))
        return Offer(names, tuple(column.label for column in sample.covariates))
