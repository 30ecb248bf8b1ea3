"""Space, graphs, counts and tests of one sample, each kept under the options that it depends on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from .._errors import BalanceError
from .._notes import Note
from .._runtime.progress import expect, tick
from .._types import Floats, Ints
from ..frames.contrasts.combining import Rule
from ..frames.contrasts.study import Contrast
from ..frames.points import space_of
from ..frames.roles import Roles
from ..frames.sample import encode
from ..geometry.graphs.builder import GraphBuilder, check_links
from ..geometry.graphs.graph import Graph
from ..geometry.linear import z_scores
from ..geometry.space import Space
from ..stats.catalog import TESTS, VERDICT_TESTS
from ..stats.declaration import Inputs, Size, Test
from ..stats.graph_tests.cross import joint_pvalue
from ..stats.graph_tests.tally import Tally, tally
from ..stats.options import Options
from ..stats.relabel import check_labellings, plan_inference
from ..stats.results import Result
from .analysis import Analysis
from .cache import Cache
from .covariate_table import covariate_table
from .dose_table import dose_table
from .rules import Bins
from .subjects import Drawn, rows_in_order


class Stages:
    def __init__(self, roles: Roles, contrast: Contrast) -> None:
        self.roles = roles
        self.label, self.sample, self.cohort, self._spread = contrast
        self.cache = self._geometry = Cache(len(self.sample.treated))

    def relabelled(self, contrast: Contrast) -> Stages:
        """For the same subjects in other groups. The graphs never see the labels, so they serve both."""
        stages = Stages(self.roles, contrast)
        stages._geometry = self._geometry
        return stages

    @classmethod
    def resuming(cls, analysis: Analysis) -> Stages:
        """For a question asked of a finished report, which keeps no cache."""
        stages = cls(analysis.roles, Contrast(analysis.label, analysis.sample, analysis.cohort))
        stages.cache.get("space", analysis.options.key("space"), lambda: analysis.space)
        return stages

    def space(self, options: Options) -> Space:
        return self._geometry.get("space", options.key("space"), lambda: space_of(self.sample, options.metric))

    def graph(self, options: Options, kind: str, k: int) -> Graph:
        def start() -> GraphBuilder:
            return GraphBuilder(self.space(options), search=options.search, seed=options.seed)

        builder = self._geometry.get("builder", options.key("search"), start)
        return self._geometry.get("graph", (replace(options, k=k).key("graph"), kind), lambda: builder.graph(kind, k))

    def table(self, options: Options) -> tuple[pd.DataFrame, list[Note]]:
        if self.sample.dose is not None:
            return dose_table(self.sample.described, self.cohort), []
        compute = partial(covariate_table, self.sample, self.cohort, options.smd_denominator, self._spread)
        return self.cache.get("table", options.key("table"), compute)

    def order(self) -> Ints:
        return self.cache.get("order", None, lambda: rows_in_order(self.sample))

    def drawn(self, most: int, seed: int) -> Drawn:
        most = min(most, self.sample.size)
        return self.cache.get("drawn", (most, seed), lambda: Drawn(self.sample, self.order(), most, seed))

    def bins(self) -> Bins:
        return self.cache.get("bins", None, lambda: Bins(self.sample))

    def analysis(self, options: Options) -> Analysis:
        sample, left_out = self.sample, dict[str, str]()
        size = Size(sample.size, len(sample.treated), options.k, sample.widths)

        def excuse(test: Test, error: BalanceError) -> None:
            if options.tests != "all" or test.decides:
                raise error
            left_out[test.name] = f"Not run: {test.title}. {error}"

        tests = _chosen(options)
        check_labellings(options.inference, *sample.sizes)
        for test in tests:
            try:
                test.check(size)
            except BalanceError as error:
                excuse(test, error)
        tests = [test for test in tests if test.name not in left_out]

        space = self.space(options)
        check_links(options.k, space.n_nodes)
        plan = plan_inference(options.inference, options.n_resamples, options.seed, *sample.sizes, space.n_nodes)
        tallies: dict[str, Tally] = {}
        given = Inputs(sample.treated, space, tallies, options.seed, options.correction, sample.sets, self._blocks)
        results: dict[str, Result] = {}

        def run_all(with_graph: bool) -> None:
            for test in (test for test in tests if bool(test.graph) == with_graph):
                try:
                    key = (test.name, options.key(*test.needs))
                    results[test.name] = self.cache.get("result", key, partial(_run, test, size, given))
                except BalanceError as error:
                    excuse(test, error)

        run_all(with_graph=False)  # first, since only running shows that columns outnumber subjects
        kinds = dict.fromkeys(test.graph for test in tests if test.graph)
        # Trees first: they cost more, so a long wait is announced at once, and their lists serve the neighbours.
        built = {
            kind: self.graph(options, kind, options.k) for kind in sorted(kinds, key=lambda kind: kind != "crossmst")
        }
        graphs = {kind: built[kind] for kind in kinds}
        counted = self.cache.get(
            "tallies",
            (options.key("graph"), tuple(graphs), replace(plan, notes=())),
            lambda: tally(list(graphs.values()), space.treated_counts(sample.treated), plan),
        )
        tallies.update(zip(graphs, counted, strict=True))
        run_all(with_graph=True)
        results = {test.name: results[test.name] for test in tests if test.name in results}
        deciding = [test.name for test in tests if test.decides]
        pvalue = joint_pvalue([tallies[name] for name in deciding], [results[name] for name in deciding])
        return Analysis(
            self.roles, self.label, sample, self.cohort, options, space, plan, graphs, tallies, results, pvalue,
            left_out=tuple(left_out.values()),
        )  # fmt: skip

    def _blocks(self) -> list[Floats]:
        # A factor's first level is implied by the others. Centring keeps products accurate, and spans the same.
        return [z_scores(encode(column)[:, column.is_factor :], column.counts) for column in self.sample.covariates]


def pooled_table(stages: Sequence[Stages], rule: Rule, options: Options) -> tuple[pd.DataFrame, list[Note]]:
    """The covariate table over any imputations, and its notes."""
    tables, notes = zip(*(each.table(options) for each in stages), strict=True)
    labels = [[column.label for column in each.sample.covariates] for each in stages]
    return rule.table(tables, labels), [note for each in notes for note in each]


def _chosen(options: Options) -> Sequence[Test]:
    """Those asked for; and first the tests that decide, if none of them was."""
    names = options.test_names
    return [TESTS[name] for name in (names if set(names) & set(VERDICT_TESTS) else VERDICT_TESTS + names)]


def _run(test: Test, size: Size, given: Inputs) -> Result:
    expect(test.seconds(size))
    tick(test.title, 0)
    return test.run(given)
