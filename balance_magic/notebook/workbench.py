"""What the panel asks of a frame, besides reports."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._codes import checked_codes
from .._errors import BalanceError
from .._notes import Note, collecting_warnings
from .._runtime.progress import expect, within_memory
from ..frames.contrasts import read_study
from ..frames.roles import NameList, Roles
from ..geometry.graphs.graph import Graph
from ..matching.match import match
from ..report.analysis import Analysis
from ..report.compare.comparison import Comparison, comparison_of
from ..report.display import facts_of
from ..report.explain.advice import match_arguments, match_call
from ..report.overall.parts import dense_graph
from ..report.pipeline import Pipeline
from ..report.report import BalanceReport
from ..stats.options import Options


@dataclass(frozen=True)
class Offer:
    """The columns that may be covariates, and those that are unless the user lists some."""

    names: tuple[str, ...]
    usual: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Rematch:
    """The balance match of the cohort on the covariates of `roles`. `frame` is the user's to edit."""

    roles: Roles
    frame: pd.DataFrame
    code: str
    notes: tuple[Note, ...]
    pipeline: Pipeline

    def beside(self, old: BalanceReport) -> Comparison:
        roles = self.roles
        treated = facts_of(old).analysis.sample.labels[0]
        kept = Roles(roles.treatment, NameList(old.covariates), treated=treated, categorical=roles.categorical)
        kept = replace(kept, sampling_weights=roles.sampling_weights)
        if roles.imputation in self.pipeline.table:
            kept = replace(kept, imputation=roles.imputation)
        new = self.pipeline.report(kept, facts_of(old).analysis.options, whole=True)
        known = facts_of(new).notes
        return comparison_of({"Old": old, "New": new}, [note for note in self.notes if note not in known])


class Workbench(Pipeline):
    """`cohort_name` stands for `before` in code."""

    def __init__(self, data: Any, before: Any, cohort_name: str) -> None:
        super().__init__(data, before)
        self._cohort_name = cohort_name
        self._offers: dict[Hashable, Offer] = {}
        self._rematch: Rematch | None = None

    def offer(self, roles: Roles, options: Options) -> Offer:
        """Only a reading of all columns tells which are sets, ids and weights. Those the user lists stay on offer."""
        if roles.treatment not in self._offers:
            self._offers[roles.treatment] = self._read_offer(replace(roles, covariates=None), options)
        found = self._offers[roles.treatment]
        listed = roles.covariates if isinstance(roles.covariates, NameList) else ()
        if unknown := {str(name) for name in listed}.difference(found.names):
            names = (name for name in map(str, self.table.names) if name in unknown or name in found.names)
            found = self._offers[roles.treatment] = replace(found, names=tuple(names))
        return found

    def dense_graph(self, roles: Roles, options: Options) -> Graph:
        with self._working_on(roles, options) as (_, stages, _):
            return dense_graph(stages, options)

    def can_rematch(self, roles: Roles) -> bool:
        """`match` takes a cohort with a row per subject."""
        return self.before is not None and (
            roles.frequency_weights is None or roles.frequency_weights not in self.before
        )

    def rematch(self, analysis: Analysis) -> Rematch:
        assert self.before is not None
        if self._rematch is None or self._rematch.roles != analysis.roles:
            cohort, names = self.before.frame, [column.name for column in analysis.sample.covariates]
            expect(len(cohort) * len(names) * 3e-5)
            told = analysis
            # The cohort alone might be read the other way round.
            if analysis.roles.treated is None and analysis.sample.labels not in (("1", "0"), ("True", "False")):
                told = replace(analysis, roles=replace(analysis.roles, treated=analysis.sample.labels[0]))
            if told.roles.imputation not in self.before:
                told = replace(told, roles=replace(told.roles, imputation=None))
            arguments: dict[str, Any] = match_arguments(told)
            with collecting_warnings() as notes:
                frame = match(cohort, analysis.roles.treatment, names, **arguments)
            code = match_call(told, self._cohort_name, math.inf)
            self._rematch = Rematch(analysis.roles, frame, code, tuple(notes), Pipeline(frame.copy(), cohort))
        return self._rematch

    def _read_offer(self, roles: Roles, options: Options) -> Offer:
        taken = [roles.treatment, roles.pairs, roles.weights, roles.subject, roles.imputation, roles.sampling_weights]
        taken += [roles.frequency_weights, *self.table.resolve_all(roles.exclude, "exclude")]
        try:
            with within_memory():
                codes = checked_codes(options.missing_codes)
                table, before = self.table.with_codes(codes), self.before and self.before.with_codes(codes)
                sample = read_study(table, before, roles, "indicator").contrasts[0].sample
        except BalanceError:  # the report will say why, and unticking a column may be the way out
            names = tuple(str(name) for name in self.table.names if name not in taken)
            return Offer(names, names)
        names = tuple(str(name) for name in self.table.names if name not in (*taken, *sample.set_aside))
        return Offer(names, tuple(column.label for column in sample.covariates))
