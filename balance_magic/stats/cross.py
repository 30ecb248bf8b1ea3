"""CrossNN and CrossMST (Chen and Small): is either group linked to itself more than chance allows?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .graphs.builder import check_k
from .null import max_normal_tail
from .record import Test
from .results import Result, as_pvalue
from .tally import Tally


def cross_test(test: str, counted: Tally, correction: bool) -> Result:
    z = counted.moments.standardize(counted.observed - 0.5 * correction)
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


def _record(name: str, title: str) -> Test:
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


CROSSNN, CROSSMST = _record("crossnn", "CrossNN"), _record("crossmst", "CrossMST")
