"""Entropy balancing (Hainmueller 2012): the weights nearest to the base weights that make the means exact.

For a dose they keep the means of the covariates and of the dose, and remove every correlation (Tübbicke 2022).
"""

from __future__ import annotations

import numpy as np

from .._runtime.chunks import by_columns
from .calibration import STAGE, Calibration, exponential
from .problem import Problem, Solution, runs

_TOLERANCE = 1e-10
_EXACT = 1e-10  # a ridge that only settles collinear columns
_RELAXED = 5.0  # over the number of subjects: the ridge when no weights make the means exact


def entropy_weights(problem: Problem) -> Solution:
    members = [np.flatnonzero(problem.group == group) for group in problem.weighted_groups]
    rows, sizes = np.concatenate(members), np.array([len(each) for each in members])
    width, target = problem.z.shape[1], problem.target_means
    features = np.empty((len(rows), 1 + width), order="F")
    features[:, 0] = 1

    def centre(j: int) -> None:
        np.subtract(problem.z[:, j].take(rows), target[j], out=features[:, 1 + j])

    by_columns(centre, width, len(rows), STAGE)
    base, factors = problem.shares(problem.base)[rows], None
    if problem.dose is not None:
        factors = np.column_stack([np.ones(len(rows)), problem.dose - problem.target @ problem.dose])
    calibration = Calibration(features, base, runs(sizes), exponential, factors)

    start = np.zeros(calibration.shape)
    is_covariate = np.arange(1 + width) > 0
    # At the solution the objective is 1 less the relative entropy in each group, and that entropy is greatest when the
    # lightest subject gets all the weight. An objective below this proves that there is no solution.
    floor = len(sizes) * np.log(base.min())
    fit = calibration.solve(_EXACT * is_covariate, start, _TOLERANCE, floor)
    is_exact = fit.converged
    if not is_exact:
        fit = calibration.solve(_RELAXED / sizes.min() * is_covariate, start, _TOLERANCE)
    weights = problem.base.copy()
    weights[rows] = fit.weights
    return Solution(weights, fit.converged, is_exact)
