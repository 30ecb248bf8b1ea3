"""Both tests over many k, with one honest p-value."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import check_count
from .._errors import BalanceError, shown
from .._limits import MAX_K, MAX_LINKS
from .._runtime.progress import part_of
from ..geometry.graphs.builder import check_k
from ..stats.catalog import VERDICT_TESTS
from ..stats.graph_tests.cross import many_looks
from .analysis import Analysis
from .display import Displayed
from .stages import Stages


@dataclass(frozen=True, eq=False)
class Looks:
    """Views show the `weighted` ones in their place, if the study has weights."""

    table: pd.DataFrame
    pvalue: float
    alpha: float
    inference: str
    weighted: Looks | None = None
    contrast: str = ""
    scope: str = ""  # a sentence on how that contrast was chosen


class Sweep(Displayed[Looks]):
    """CrossNN and CrossMST at several k. `BalanceReport.sweep` makes it.

    For a weighted study the display and the plot show the weighted tests, while `table` and `pvalue` ignore the
    weights, as ``report.pvalue`` does.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per test and k, with columns test, k, statistic and pvalue.
    pvalue : float
        Adjusted for the whole sweep: by Bonferroni if asymptotic, else by the largest Z of each relabelling.

    See Also
    --------
    plots.sensitivity : Draws it.

    Examples
    --------
    >>> import balance_magic as bm
    >>> sweep = bm.balance_check(bm.datasets.simulated(), "treated").sweep()
    >>> bool(sweep.pvalue >= sweep.table["pvalue"].min())
    True
    """

    def __init__(self, facts: Looks) -> None:
        super().__init__(facts)
        self.table: pd.DataFrame = facts.table.copy()

    @property
    def pvalue(self) -> float:
        """Adjusted for the whole sweep."""
        return self._facts.pvalue


def default_ks(analysis: Analysis) -> range:
    n = analysis.sample.size
    return range(1, max(1, min(10, (n - 1) // 2, MAX_LINKS // analysis.space.n_nodes)) + 1)


def sweep(stages: Stages, analysis: Analysis, ks: Iterable[int]) -> Sweep:
    values = sorted({check_count("k", k, MAX_K) for k in ks}) if isinstance(ks, Iterable) else []
    if not values:
        raise BalanceError(f"k must hold the values to sweep, such as range(1, 11); got {shown(ks)}.")
    for test in VERDICT_TESTS:
        check_k(test, values[-1], analysis.sample.size)
    if sum(values) * analysis.space.n_nodes > 2 * MAX_LINKS:
        raise BalanceError(
            f"The sweep is too large: each test's graphs would hold over {2 * MAX_LINKS:,} links in all. "
            "Use fewer or smaller values of k."
        )
    key = (tuple(values), replace(analysis.options, k=1).key("tally", "correction", "level"))
    return Sweep(stages.cache.get("sweep", key, lambda: _looks(stages, analysis, values)))


def _looks(stages: Stages, analysis: Analysis, values: list[int]) -> Looks:
    cases = [(test, k) for test in VERDICT_TESTS for k in values]
    graphs = {}
    # The largest graph first: its neighbour lists and trees serve all the others, so it takes most of the time.
    marks = [0, *np.linspace(0.6, 1, len(cases)).tolist()]
    for done, (test, k) in enumerate(reversed(cases)):
        with part_of("Sweeping k", marks[done], marks[done + 1]):
            graphs[test, k] = stages.graph(analysis.options, test, k)
    treated_counts = analysis.space.treated_counts(analysis.sample.treated)
    in_order, options = [graphs[case] for case in cases], analysis.options
    statistics, pvalues, pvalue = many_looks(in_order, treated_counts, analysis.plan, options.correction)
    table = pd.DataFrame(cases, columns=["test", "k"]).assign(statistic=statistics, pvalue=pvalues)
    weighted = None
    if tests := analysis.with_weights(in_order):
        with_weights = table.assign(statistic=[each.z for each in tests.links], pvalue=tests.pvalues)
        weighted = Looks(with_weights, tests.pvalue, options.alpha, tests.plan.inference)
    return Looks(table, pvalue, options.alpha, analysis.plan.inference, weighted)
