"""CrossNN and CrossMST (Chen and Small): is either group linked to itself more than chance allows?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Floats, Ints
from ...geometry.graphs.builder import check_k
from ...geometry.graphs.graph import Graph
from ..declaration import Test
from ..relabel import Plan
from ..results import Result, as_pvalue
from .null import max_normal_tail
from .tally import Tally, map_relabellings, tally


def cross_test(test: str, counted: Tally, correction: bool) -> Result:
    z = (counted.excess - 0.5) / counted.moments.sd if correction else counted.z
    if counted.relabelled is None:
        pvalue = max_normal_tail(float(z.max()), counted.moments.correlation)
    else:
        pvalue = _largest_z_pvalue([counted])
    return counted.result(test, z.max(), pvalue, z)


def joint_pvalue(tallies: Sequence[Tally], results: Sequence[Result]) -> float:
    """One p-value for having looked at all of `results`."""
    if tallies[0].relabelled is None:
        return as_pvalue(len(results) * min(result.pvalue for result in results))
    return _largest_z_pvalue(tallies)


def _largest_z_pvalue(tallies: Sequence[Tally]) -> float:
    observed = max(counted.z.max() for counted in tallies) - max(counted.slack for counted in tallies)
    as_extreme = np.zeros(tallies[0].plan.size, bool)
    for counted in tallies:
        as_extreme |= (counted.relabelled_z >= observed).any(axis=1)
    return tallies[0].plan.pvalue(int(as_extreme.sum()))


def many_looks(
    graphs: Sequence[Graph], treated_counts: Ints, plan: Plan, correction: bool
) -> tuple[list[float], list[float], float]:
    """Each graph's statistic and p-value, and their `joint_pvalue`, without keeping every relabelling's counts."""
    tallies = tally(graphs, treated_counts, Plan("asymptotic"))
    results = [cross_test("", counted, correction) for counted in tallies]
    statistics = [result.statistic for result in results]
    if plan.inference == "asymptotic":
        return statistics, [result.pvalue for result in results], joint_pvalue(tallies, results)
    sd = np.array([counted.moments.sd for counted in tallies])[:, None]
    observed, slack = np.array([(counted.z.max(), counted.slack) for counted in tallies]).T

    def as_extreme(excess: Floats) -> Ints:
        z = (excess / sd).max(axis=2)
        each = np.count_nonzero(z >= (observed - slack)[:, None], axis=1)
        return np.append(each, np.count_nonzero(z.max(axis=0) >= observed.max() - slack.max())).astype(np.int32)

    totals = np.sum(map_relabellings(as_extreme, graphs, *tallies[0].sizes, plan), axis=0)
    *pvalues, joint = map(plan.pvalue, totals.tolist())
    return statistics, pvalues, joint


def _declare(name: str, title: str) -> Test:
    return Test(
        name,
        title,
        "Z",
        run=lambda given: cross_test(name, given.tallies[name], given.correction),
        needs=("tally", "correction"),
        graph=name,
        check=lambda size: check_k(name, size.k, size.n),
        decides=True,
    )


CROSSNN, CROSSMST = _declare("crossnn", "CrossNN"), _declare("crossmst", "CrossMST")
