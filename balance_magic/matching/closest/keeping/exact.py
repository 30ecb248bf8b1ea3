"""The choice as an integer program. Its variables say whether each row is kept, and whether each pair is used."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._runtime.child_process import call_isolated
from ...._types import Bools, Floats
from ..allowed import Graph
from .exchanges import STAGE

_NODES = 1000


class Found(NamedTuple):
    kept: Bools
    is_proved: bool


def most_rows(graph: Graph, ratio: int) -> Bools | None:
    """None if the search ran too long."""
    found = _least(graph, ratio, np.r_[-np.ones(graph.shape[0]), np.zeros(graph.nnz)], [])
    return found.kept if found is not None and found.is_proved else None


def closest_rows(cost: Graph, ratio: int) -> Found | None:
    """Among the most rows. None if the search ran too long even for that."""
    return call_isolated(STAGE, (cost.nnz / 1000) ** 1.5, _closest_rows, cost, ratio)


def _closest_rows(cost: Graph, ratio: int) -> Found | None:
    from scipy.optimize import LinearConstraint

    if (most := most_rows(cost, ratio)) is None:
        return None
    n = cost.shape[0]
    as_many = LinearConstraint(np.r_[np.ones(n), np.zeros(cost.nnz)], lb=most.sum())
    only_if_kept: Any = sparse.hstack([-_pairs_of_rows(cost).T, sparse.identity(cost.nnz)])  # implied, but it is faster
    # HiGHS tells totals apart to about 1e-6. Rounded costs do not feel rounding, and a slight toll favours early rows.
    costs = np.round(cost.data / cost.data.max() * 1e5, 5)
    return _least(cost, ratio, np.r_[1e-4 * np.arange(n), costs], [LinearConstraint(only_if_kept, ub=0), as_many])


def _least(graph: Graph, ratio: int, objective: Floats, further: list[Any]) -> Found | None:
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, column = graph.shape[0], np.unique(graph.indices, return_inverse=True)[1]
    of_columns = sparse.csr_matrix((np.ones(graph.nnz), (column, np.arange(graph.nnz))))
    complete: Any = sparse.hstack([-ratio * sparse.identity(n), _pairs_of_rows(graph)])
    used_once: Any = sparse.hstack([sparse.csr_matrix((of_columns.shape[0], n)), of_columns])
    constraints = [LinearConstraint(complete, 0, 0), LinearConstraint(used_once, ub=1), *further]
    is_row = np.r_[np.ones(n), np.zeros(graph.nnz)]
    options: Any = {"node_limit": _NODES, "mip_rel_gap": 0}
    found = milp(objective, integrality=is_row, bounds=Bounds(0, 1), constraints=constraints, options=options)
    return None if found.x is None else Found(found.x[:n] > 0.5, found.success)


def _pairs_of_rows(graph: Graph) -> Graph:
    return sparse.csr_matrix((np.ones(graph.nnz), np.arange(graph.nnz), graph.indptr))
