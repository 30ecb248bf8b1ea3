"""Both tests over many k, with one honest p-value."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from .._errors import BalanceError, shown
from .._limits import MAX_K, MAX_LINKS
from .._options import TEST_TITLES, VERDICT_TESTS, check_count
from .._progress import held_at
from ..stats.cross import cross_test, joint_pvalue, tally
from ..stats.graphs.builder import check_k
from ..stats.graphs.graph import Graph
from .analysis import Analysis
from .document import Displayed, Document, Grid, Heading, Paragraph, Picture, format_fixed, format_p, p_equals


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """The result of `BalanceReport.sweep`.

    Attributes
    ----------
    table : a row per test and k, with columns test, k, statistic and pvalue.
    pvalue : adjusted for the whole sweep: by Bonferroni if asymptotic, else by the largest Z of each relabelling.
    """

    table: pd.DataFrame
    pvalue: float
    _alpha: float
    _sentence: str

    def _document(self) -> Document:
        rows = [
            [
                str(k),
                *(
                    text
                    for z, p in zip(part["statistic"], part["pvalue"], strict=True)
                    for text in (format_fixed(z, 2), format_p(p))
                ),
            ]
            for k, part in self.table.groupby("k")
        ]
        header = ["k", *(f"{TEST_TITLES[test]} {what}" for test in VERDICT_TESTS for what in ("Z", "p"))]
        return [Heading("Sensitivity to k"), Paragraph(self._sentence), Grid(header, rows), self._picture()]

    def _picture(self) -> Picture:
        return Picture("P-values against k", lambda plots, ax: plots.sensitivity(self, ax=ax))


def default_ks(analysis: Analysis) -> range:
    n = len(analysis.sample.treated)
    return range(1, max(1, min(10, (n - 1) // 2, MAX_LINKS // analysis.space.n_nodes)) + 1)


def sweep(analysis: Analysis, ks: Iterable[int], graph_of: Callable[[str, int], Graph]) -> Sweep:
    values = sorted({check_count("k", k, MAX_K) for k in ks}) if isinstance(ks, Iterable) else []
    if not values:
        raise BalanceError(f"k must hold the values to sweep, such as range(1, 11); got {shown(ks)}.")
    for test in VERDICT_TESTS:
        check_k(test, values[-1], len(analysis.sample.treated))
    if sum(values) * analysis.space.n_nodes > 2 * MAX_LINKS:
        raise BalanceError(
            f"The sweep is too large: each test's graphs would hold over {2 * MAX_LINKS:,} links in all. "
            "Use fewer or smaller values of k."
        )
    cases = [(test, k) for test in VERDICT_TESTS for k in values]
    graphs = {}
    # The largest graph first: its neighbour lists and trees serve all the others.
    for done, (test, k) in enumerate(reversed(cases)):
        with held_at("Sweeping k", done / len(cases)):
            graphs[test, k] = graph_of(test, k)
    treated_counts = analysis.space.treated_counts(analysis.sample.treated)
    tallies = tally([graphs[case] for case in cases], treated_counts, analysis.plan)
    results = [
        cross_test(test, counted, analysis.options.correction)
        for (test, _), counted in zip(cases, tallies, strict=True)
    ]
    table = pd.DataFrame(
        [(r.test, r.k, r.statistic, r.pvalue) for r in results], columns=["test", "k", "statistic", "pvalue"]
    )
    pvalue = joint_pvalue(tallies, results)
    how = (
        "by Bonferroni; permutation inference is sharper"
        if analysis.plan.inference == "asymptotic"
        else "over shared relabellings"
    )
    sentence = (
        f"Adjusted for all {len(cases)} looks, {p_equals(pvalue)} ({how}). If you tried several k, report this one."
    )
    if analysis.sample.caveat:
        sentence += f" These tests are unweighted and give no verdict, because {analysis.sample.caveat}."
    return Sweep(table, pvalue, analysis.options.alpha, sentence)
