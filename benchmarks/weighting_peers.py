"""Energy balancing (Huling and Mak 2024), to set beside our weights.

It is a quadratic programme on all pairs of rows. For "ate" it has the three-way form: each group's energy distance from
the cohort, plus that between the groups.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist


class Programme(NamedTuple):
    """Minimise w' quadratic w / 2 + linear' w over the `free` rows, with w ≥ 0 adding up to 1 in each of `groups`."""

    quadratic: np.ndarray
    linear: np.ndarray
    groups: np.ndarray
    free: np.ndarray

    def for_all_rows(self, solution: np.ndarray) -> np.ndarray:
        weights = np.ones(len(self.free))
        weights[self.free] = np.maximum(solution, 0)
        return weights


def energy_programme(z: np.ndarray, treated: np.ndarray, estimand: str) -> Programme:
    if estimand == "att":
        free, groups = ~treated, np.ones((1, (~treated).sum()))
        quadratic, linear = -cdist(z[free], z[free]), cdist(z[free], z[treated]).mean(axis=1)
    else:
        free, groups = np.ones(len(z), bool), np.array([treated, ~treated], float)
        quadratic = cdist(z, z)
        linear = quadratic.mean(axis=1)
        quadratic *= np.where(np.equal.outer(treated, treated), -2, 1)
    quadratic[np.diag_indices(len(linear))] += 1e-4  # shares weight evenly among identical rows
    return Programme(quadratic, linear, groups, free)


def by_osqp(programme: Programme) -> np.ndarray:
    """With the solver that WeightIt uses, on weights of about 1."""
    import osqp

    quadratic, linear, groups, _ = programme
    n, solver = len(linear), osqp.OSQP()
    solver.setup(
        sparse.triu(quadratic / n**2, format="csc"),
        linear / n,
        sparse.vstack([sparse.eye(n), groups / n], format="csc"),
        np.r_[np.zeros(n), np.ones(len(groups))],
        np.r_[np.full(n, np.inf), np.ones(len(groups))],
        eps_abs=1e-8,
        eps_rel=1e-6,
        verbose=False,
    )
    return programme.for_all_rows(solver.solve(raise_error=True).x)


def by_active_set(programme: Programme) -> np.ndarray:
    """The same optimum, much sooner: solve with some weights held at zero, and revise which until that settles."""
    quadratic, linear, groups, _ = programme
    # A constant within groups changes no solution, and makes the matrix positive definite.
    quadratic = quadratic + 2 * np.abs(quadratic).max() * groups.T @ groups
    positive = np.ones(len(linear), bool)
    for _ in range(100):
        triangle = cho_factor(quadratic[np.ix_(positive, positive)].T, overwrite_a=True, check_finite=False)
        solved = cho_solve(triangle, np.column_stack([-linear[positive], groups[:, positive].T]), check_finite=False)
        sums = groups[:, positive] @ solved
        multipliers = np.linalg.solve(sums[:, 1:], 1 - sums[:, 0])
        solution = np.zeros(len(linear))
        solution[positive] = solved[:, 0] + solved[:, 1:] @ multipliers
        gradient = quadratic @ solution + linear - multipliers @ groups
        revised = np.where(positive, solution > 0, gradient < 0)
        if np.array_equal(revised, positive):
            return programme.for_all_rows(solution)
        positive = revised
    raise RuntimeError("The active set did not settle.")
