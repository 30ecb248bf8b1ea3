"""The tests of one sample, with the stages behind them, which plots and follow-up questions draw on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from .._runtime.concurrency import using_workers
from .._runtime.progress import progress_bar
from ..frames.roles import Roles
from ..frames.sample import Sample
from ..geometry.graphs.graph import Graph
from ..geometry.space import Space
from ..stats.catalog import TESTS
from ..stats.graph_tests.tally import Tally
from ..stats.options import Options
from ..stats.relabel import Plan
from ..stats.results import Result
from .pooling import middle, pooled

DETECTED, NOT_DETECTED, NOT_APPLICABLE = "imbalance detected", "no imbalance detected", "not applicable"

# Both groups this far below their expected links is rare under randomisation.
_FAR_BELOW = -1.645


@dataclass(frozen=True, eq=False)
class Analysis:
    """`pvalue` is over the tests that decide. `left_out` has a note for each test that could not run."""

    roles: Roles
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
    imputation: str | None = None

    @property
    def deciding(self) -> list[str]:
        return [name for name in self.results if TESTS[name].decides]

    @property
    def closer_than_random(self) -> bool:
        return all(counted.z.max() < _FAR_BELOW for counted in self.tallies.values())


def verdict_at(pvalue: float, alpha: float) -> str:
    return DETECTED if pvalue <= alpha else NOT_DETECTED


def graph_pvalue(analyses: Sequence[Analysis]) -> float:
    """That of CrossNN and CrossMST, over all the imputations."""
    return pooled([each.pvalue for each in analyses])


def graph_verdict(analyses: Sequence[Analysis]) -> str:
    shown = analyses[middle([each.pvalue for each in analyses])]
    return NOT_APPLICABLE if shown.sample.caveat else verdict_at(graph_pvalue(analyses), shown.options.alpha)


@contextmanager
def working(options: Options) -> Iterator[None]:
    """Around all work that a user asks for."""
    with progress_bar(), using_workers(options.workers):
        yield
