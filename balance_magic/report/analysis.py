"""The tests of one sample, with the stages behind them, which plots and follow-up questions draw on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from .._runtime.concurrency import using_workers
from .._runtime.progress import progress_bar
from ..frames.contrasts.combining import Rule
from ..frames.roles import Roles
from ..frames.sample import Sample
from ..geometry.graphs.graph import Graph
from ..geometry.space import Space
from ..stats.catalog import TESTS
from ..stats.graph_tests.tally import Tally
from ..stats.graph_tests.weighted import WeightedTests, plan_signs, weighted_tests
from ..stats.options import Options
from ..stats.relabel import Plan
from ..stats.results import Result
from .frame_names import FrameNames

DETECTED, NOT_DETECTED, NOT_APPLICABLE = "imbalance detected", "no imbalance detected", "not applicable"

# Both groups this far below their expected links is rare under randomisation.
_FAR_BELOW = -1.645


@dataclass(frozen=True, eq=False)
class Analysis:
    """Of the contrast with this `label`. `pvalue` is over the tests that decide; `left_out` could not run."""

    roles: Roles
    label: str
    sample: Sample
    cohort: Sample | None
    options: Options
    space: Space
    plan: Plan
    graphs: Mapping[str, Graph]
    tallies: Mapping[str, Tally]
    results: Mapping[str, Result]
    pvalue: float
    left_out: tuple[str, ...]

    @property
    def deciding(self) -> list[str]:
        return [name for name in self.results if TESTS[name].decides]

    @cached_property
    def weighted(self) -> WeightedTests | None:
        """The `deciding` tests with the weights, if there are any. Views show these in place of `results`."""
        return self.with_weights([self.graphs[test] for test in self.deciding])

    @property
    def shown_plan(self) -> Plan:
        """How the p-values that views show are found."""
        if self.sample.described.weights is None:
            return self.plan
        return plan_signs(self.options.inference, self.options.n_resamples, self.options.seed)

    def with_weights(self, graphs: Sequence[Graph]) -> WeightedTests | None:
        if self.sample.described.weights is None:
            return None
        with working(self.options):
            return weighted_tests(graphs, self.space.node_of, self.sample.signed, self.sample.counts, self.shown_plan)

    @property
    def closer_than_random(self) -> bool:
        return all(counted.z.max() < _FAR_BELOW for counted in self.tallies.values())


def verdict_at(pvalue: float, alpha: float) -> str:
    return DETECTED if pvalue <= alpha else NOT_DETECTED


@dataclass(frozen=True, eq=False)
class Analyses:
    """Those of `each` contrast of a study, and what CrossNN and CrossMST say of them all."""

    each: tuple[Analysis, ...]
    rule: Rule
    names: FrameNames = field(default_factory=FrameNames)

    @cached_property
    def shown(self) -> Analysis:
        return self.each[self.rule.shown([analysis.pvalue for analysis in self.each])]

    @property
    def pvalue(self) -> float:
        return self.rule.pvalue([analysis.pvalue for analysis in self.each])

    @property
    def verdict(self) -> str:
        return NOT_APPLICABLE if self.shown.sample.caveat else verdict_at(self.pvalue, self.shown.options.alpha)


@contextmanager
def working(options: Options) -> Iterator[None]:
    """Around all work that a user asks for."""
    with progress_bar(), using_workers(options.workers):
        yield
