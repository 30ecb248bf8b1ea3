"""Weights that make the joint distributions alike, at the least cost in effective size.

They minimise the squared error of a comparison of the groups, for an outcome that is a random function of the
covariates plus noise. That is the squared distance between the groups' mean features, plus `_NOISE` times the sum of
1 / effective size. A smaller share goes to the distance of the weighted sample from the target, which biases only as
far as the effect varies. Means that are still apart are then given more weight, for as long as that is cheap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.progress import part_of
from .._types import Floats, Ints
from ..geometry.distinct import order_by_score
from ..geometry.ranks import midranks
from ..geometry.space import inverse_permutation
from .calibration import STAGE, Calibration, Fit, ramp
from .features import mean_features, with_joint_features
from .problem import Problem, Solution, runs

_NOISE = 0.7
_DRIFT = 0.25  # the variance of the effect, over that of the outcome
_CLOSE = 0.045  # a standardized difference that needs no more work
_PRICE = 0.2  # the share of the effective size that closer means may cost
_MOST_ROUNDS = 6
_MOST_GROWTH = 4  # of a mean's weight, in one round
_ROUGH, _TOLERANCE = 1e-3, 1e-6


class _Rows(NamedTuple):
    """Subjects who are alike in covariates and treatment share a row. The rows' order depends on their values alone.

    `subject` is one subject of each row, `row_of` is each subject's row, and `pattern` numbers the distinct covariates.
    """

    subject: Ints
    row_of: Ints
    pattern: Ints

    def totals(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.row_of, values), float)


def balancing_weights(problem: Problem) -> Solution:
    rows = _distinct_rows(problem)
    z, group = problem.z[rows.subject], problem.group[rows.subject]
    target = rows.totals(problem.target)
    weighted = problem.weighted_groups
    runs_of_all = runs(np.bincount(group))
    groups = [runs_of_all[each] for each in weighted]

    # A group's variance counts inversely to its size, which the solver takes as the total of its base weights.
    sizes = problem.effective_sizes(problem.base)
    smallest = sizes[weighted].min()
    totals = smallest / sizes
    base = rows.totals(problem.shares(problem.base)) * totals[group]
    if problem.dose is None:
        factors, coupling = None, _group_coupling(problem) * np.outer(totals[weighted], totals[weighted])
    else:
        factors = _dose_factors(problem.dose, problem.target)[rows.subject]
        coupling = np.diag([4 / _DRIFT] + [1.0] * (factors.shape[1] - 1))

    def ridge_for(features: Floats) -> Floats:
        return np.where(np.arange(features.shape[1]) == 0, 0.0, _NOISE / smallest)

    def subjects_weights(fit: Fit) -> Floats:
        ratio = (fit.weights / base)[rows.row_of]
        return problem.base * np.where(problem.group == problem.focal, 1, ratio)

    # Balancing the means alone shows where the weight will lie, and gives a start.
    means = mean_features(z, target, int(np.sum(~problem.is_term)))
    with part_of(STAGE, 0, 0.1):
        calibration = Calibration(means, base, groups, ramp, factors, coupling)
        start = np.zeros(calibration.shape)
        start[:, 0, 0] = 1
        fit = calibration.solve(ridge_for(means), start, _ROUGH)
    mass = rows.totals(problem.shares(subjects_weights(fit)))
    with part_of(STAGE, 0.1, 0.5):
        plain = z[:, ~problem.is_term] if problem.is_term.any() else z
        features = with_joint_features(means, plain, np.bincount(rows.row_of), rows.pattern, mass, target)
    calibration = Calibration(features, base, groups, ramp, factors, coupling)
    start, ridge = np.zeros(calibration.shape), ridge_for(features)
    start[..., : means.shape[1]] = fit.coefficients
    with part_of(STAGE, 0.5, 0.9):
        fit = calibration.solve(ridge, start, _TOLERANCE)

    weights = subjects_weights(fit)
    most_variance = _variance(problem, weights) / (1 - _PRICE)
    for done in range(_MOST_ROUNDS):
        gaps = np.maximum(*problem.gaps(weights))
        if gaps.max() <= _CLOSE or not fit.converged:
            break
        # A gap shrinks more slowly than its weight grows, so aim below the limit.
        ridge[1 : means.shape[1]] /= np.clip((gaps / (0.7 * _CLOSE)) ** 2, 1, _MOST_GROWTH)
        with part_of(STAGE, 0.9 + 0.1 * done / _MOST_ROUNDS, 0.9 + 0.1 * (done + 1) / _MOST_ROUNDS):
            closer = calibration.solve(ridge, fit.coefficients, _TOLERANCE)
        if not closer.converged or _variance(problem, subjects_weights(closer)) > most_variance:
            break
        fit, weights = closer, subjects_weights(closer)
    return Solution(weights, fit.converged)


def _variance(problem: Problem, weights: Floats) -> float:
    return float(np.sum(1 / problem.effective_sizes(weights)[problem.weighted_groups]))


def _distinct_rows(problem: Problem) -> _Rows:
    """By group, and within it by distance from the centre, which no change of units or of sign alters."""
    z = problem.z
    distance = np.zeros(len(z))
    for column in z.T:
        distance += column**2
    order = order_by_score(distance, z)
    maybe_alike = np.flatnonzero(np.diff(distance[order]) == 0)
    is_new = np.ones(len(z), bool)
    is_new[maybe_alike + 1] = np.any(z[order[maybe_alike]] != z[order[maybe_alike + 1]], axis=1)
    pattern = (np.cumsum(is_new) - 1)[inverse_permutation(order)]
    key = problem.group * len(z) + pattern
    if problem.dose is not None:
        key = key * len(z) + np.unique(problem.dose, return_inverse=True)[1]
    _, subject, row_of = np.unique(key, return_index=True, return_inverse=True)
    return _Rows(subject, row_of, pattern[subject])


def _group_coupling(problem: Problem) -> Floats:
    """The inverse of the matrix that prices the groups' distances from the target."""
    count = len(problem.weighted_groups)
    if problem.focal is not None:
        return np.eye(count)
    # For two groups, the price is |first - second|² + _DRIFT |their average - target|².
    average: Floats = np.full((count, count), 1 / count)
    contrasts = np.eye(count) - average
    return np.asarray(contrasts / 2 + average * 2 / _DRIFT)


def _dose_factors(dose: Floats, target: Floats) -> Floats:
    """The constant, the dose, and curves in its rank; each less what the earlier ones explain.

    A feature that is uncorrelated with them all predicts neither the dose's level nor its spread nor its skew.
    """
    score = ndtri(midranks(dose) / len(dose))
    factors = [np.ones(len(dose))]
    for curve, size in ((dose, 1.0), (score, 1.0), (np.abs(score - target @ score), 0.7), (np.sign(score), 0.7)):
        centred = curve - target @ curve
        factor = size * centred / np.sqrt(max(float(target @ centred**2), 1e-12))
        for earlier in factors[1:]:
            factor -= earlier * (target @ (earlier * factor)) / (target @ earlier**2)
        if target @ factor**2 > 0.02:
            factors.append(factor)
    return np.column_stack(factors)
