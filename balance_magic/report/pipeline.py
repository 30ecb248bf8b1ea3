"""Frame, sample, space, graphs, counts, report: each stage kept under the options that it depends on."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from .._errors import BalanceError
from .._options import TEST_TITLES, VERDICT_TESTS, Options
from ..frames.cohort import read_cohort
from ..frames.reader import read_sample
from ..frames.roles import LIST_ROLES, NameList, Roles
from ..frames.sample import Sample
from ..frames.table import Table
from ..stats.cross import Tally, cross_test, joint_pvalue, tally
from ..stats.crossmatch import check_crossmatch_size
from ..stats.graphs.builder import GraphBuilder, check_k
from ..stats.graphs.graph import Graph
from ..stats.metrics import embed
from ..stats.relabel import plan_inference
from ..stats.results import Result
from ..stats.space import Space
from . import comparisons
from .analysis import Analysis
from .covariate_table import covariate_table
from .explanation import Explanation, explain
from .notes import report_notes
from .report import BalanceReport
from .sweep import Sweep, sweep

_Value = TypeVar("_Value")

# How many values of a stage are kept. Large samples keep only what the current report needs.
_KEPT = {"sample": 2, "cohort": 2, "space": 3, "builder": 3, "graph": 24, "tallies": 6, "result": 24}
_KEPT_WHEN_LARGE = {"graph": 2, "result": 24}
_LARGE = 100_000


class Pipeline:
    """Reports on one frame. `balance_check` asks for one; the panel asks again and again."""

    def __init__(self, data: Any, before: Any = None) -> None:
        self.table = Table(data)
        self.before = None if before is None else Table(before, "before")
        self._stages: dict[str, OrderedDict[Hashable, Any]] = {}

    def report(self, roles: Roles, options: Options) -> BalanceReport:
        """`options` must have been checked."""
        roles = self.resolved(roles)
        sample_key = (roles, options.missing)
        sample = self._cached("sample", sample_key, lambda: read_sample(self.table, roles, options.missing))
        cohort = self._cached(
            "cohort",
            sample_key,
            lambda: None if self.before is None else read_cohort(self.before, sample, options.missing),
        )
        names = options.test_names
        deciding = tuple(name for name in names if name in VERDICT_TESTS) or VERDICT_TESTS
        names = tuple(dict.fromkeys(names if deciding[0] in names else deciding + names))
        graph_tests = tuple(
            dict.fromkeys(deciding + ("crossmst",) * any(name.endswith("edge_count") for name in names))
        )
        for test in graph_tests:
            check_k(test, options.k, len(sample.treated))
        if "crossmatch" in names and options.tests != "all":
            check_crossmatch_size(len(sample.treated))

        space_key = (sample_key, options.metric)
        space = self._cached("space", space_key, lambda: _space(sample, options.metric))
        plan = plan_inference(options, *sample.sizes, space.n_nodes)
        graphs = {test: self._graph(space_key, space, test, options.k) for test in graph_tests}
        counted: list[Tally] = self._cached(
            "tallies",
            (space_key, graph_tests, options.k, replace(plan, notes=())),
            lambda: tally(list(graphs.values()), space.treated_counts(sample.treated), plan),
        )
        analysis = Analysis(sample, cohort, options, space, plan, graphs, dict(zip(graphs, counted, strict=True)))
        results, left_out = self._results(names, analysis, sample_key)
        table, table_notes = self._cached(
            "table",
            (sample_key, options.smd_denominator),
            lambda: covariate_table(sample, cohort, options.smd_denominator),
        )
        pvalue = joint_pvalue([analysis.tallies[name] for name in deciding], [results[name] for name in deciding])
        notes = report_notes(analysis, results, roles.covariates is None, [*table_notes, *left_out])
        return BalanceReport(analysis, results, pvalue, table.copy(), notes)

    def sweep(self, roles: Roles, report: BalanceReport, ks: Sequence[int]) -> Sweep:
        analysis, options = report._analysis, report._analysis.options
        space_key = ((self.resolved(roles), options.missing), options.metric)
        return self._cached(
            "sweep",
            (space_key, tuple(ks), analysis.plan, options.correction, options.alpha),
            lambda: sweep(analysis, ks, lambda test, k: self._graph(space_key, analysis.space, test, k)),
        )

    def explanation(self, roles: Roles, report: BalanceReport) -> Explanation:
        sample, options = report._analysis.sample, report._analysis.options
        key = (self.resolved(roles), options.missing, options.seed, options.alpha)
        return self._cached("explanation", key, lambda: explain(sample, options.alpha, options.seed))

    def resolved(self, roles: Roles) -> Roles:
        """`roles` in the frame's own labels, and hashable."""
        if not isinstance(roles.treated, Hashable):
            raise BalanceError(f"treated must be one label of the treatment; got {type(roles.treated).__name__}.")
        changes: dict[str, Any] = {}
        for role in ("treatment", *LIST_ROLES, "pairs", "weights", "subject"):
            if (value := getattr(roles, role)) is not None:
                many = role in LIST_ROLES
                changes[role] = (
                    NameList(self.table.resolve_all(value, role)) if many else self.table.resolve(value, role)
                )
        return replace(roles, **changes)

    def _graph(self, space_key: Hashable, space: Space, test: str, k: int) -> Graph:
        builder = self._cached("builder", space_key, lambda: GraphBuilder(space))
        return self._cached("graph", (space_key, test, k), lambda: builder.graph(test, k))

    def _results(
        self, names: Sequence[str], analysis: Analysis, sample_key: Hashable
    ) -> tuple[dict[str, Result], list[str]]:
        options = analysis.options
        results, left_out = {}, []
        for name in names:
            try:
                if name in VERDICT_TESTS:
                    results[name] = cross_test(name, analysis.tallies[name], options.correction)
                elif name.endswith("edge_count"):
                    results[name] = comparisons.run(name, analysis)
                else:
                    key = (sample_key, name, (options.metric, options.seed) if name == "crossmatch" else None)
                    results[name] = self._cached("result", key, partial(comparisons.run, name, analysis))
            except BalanceError as error:
                if options.tests != "all":
                    raise
                left_out.append(f"Not run: {TEST_TITLES[name]}. {error}")
        return results, left_out

    def _cached(self, stage: str, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        values = self._stages.setdefault(stage, OrderedDict())
        if key not in values:
            room = _KEPT_WHEN_LARGE.get(stage, 1) if len(self.table.frame) > _LARGE else _KEPT.get(stage, 4)
            while len(values) >= room:
                values.popitem(last=False)
            values[key] = compute()
        values.move_to_end(key)
        return cast(_Value, values[key])


def _space(sample: Sample, metric: str) -> Space:
    x, is_level = sample.encoded()
    return embed(x, metric, is_level)
