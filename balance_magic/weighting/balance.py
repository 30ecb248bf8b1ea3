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

from .._runtime.progress import held_at, part_of
from .._types import Floats, Ints
from ..geometry.distinct import order_by_score
from ..geometry.ranks import midranks
from ..geometry.space import inverse_permutation
from .calibration import STAGE, Calibration, Fit, ramp
from .features import mean_features, with_joint_features
from .problem import Gaps, Problem, Solution, runs

# The variance of the noise, over that of the outcome. It is lower where one group must make up the whole difference.
_NOISE, _NOISE_BESIDE_FOCAL = 1.0, 0.55
_DRIFT = 0.2  # the variance of the effect, over that of the outcome
_DOSE_DRIFT = 0.05  # a quarter of that, as a covariance with the dose is half a difference between groups
_CLOSE = 0.045  # a standardized difference that needs no more work
# The share of the effective size that may go to bring the groups' means close, to bring them close to the target too,
# or merely to bring them closer.
_PRICE_BETWEEN, _PRICE_TARGET, _PRICE_CLOSER = 0.4, 0.25, 0.1
_BEND = 0.7  # the SD of the outcome's curves in the dose, over that of its line
_LEAST_CURVE = 0.02  # the variance below which a curve adds nothing to the others
_MOST_ROUNDS = 6
_MOST_GROWTH = 4  # of a mean's weight, in one round
_ROUGH = 1e-2  # a tolerance for weights that serve only as a start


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
    dual = _Dual(problem)
    rows, z = dual.rows, problem.z[dual.rows.subject]
    target = rows.totals(problem.target)

    # Balancing the means alone shows where the weight will lie, and gives a start.
    means = mean_features(z, target, int(np.sum(~problem.is_term)))
    with part_of(STAGE, 0, 0.05):
        calibration = dual.calibration(means)
        start = np.zeros(calibration.shape)
        start[:, 0, 0] = 1
        fit = calibration.solve(dual.ridge(means), start, _ROUGH)

    mass = rows.totals(problem.shares(dual.weights(fit)))
    with part_of(STAGE, 0.05, 0.55):
        plain = z[:, ~problem.is_term] if problem.is_term.any() else z
        features = with_joint_features(means, plain, np.bincount(rows.row_of), rows.pattern, mass, target)
    with part_of(STAGE, 0.55, 0.95):
        calibration = dual.calibration(features)
        start = np.zeros(calibration.shape)
        start[..., : means.shape[1]] = fit.coefficients
        fit = calibration.solve(dual.ridge(features), start, dual.tolerance)
    if not fit.converged:
        return Solution(dual.weights(fit), converged=False)
    with held_at(STAGE, 0.95):
        return Solution(_with_close_means(problem, dual, calibration, dual.ridge(features), fit))


class _Dual:
    """The problem in the solver's terms."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.rows = problem, _distinct_rows(problem)
        group, weighted = problem.group[self.rows.subject], problem.weighted_groups
        self._groups = [rows for each, rows in enumerate(runs(np.bincount(group))) if each in weighted]
        # A group's variance counts inversely to its size, which the solver takes as the total of its base weights.
        sizes = problem.effective_sizes(problem.base)
        self._smallest = sizes[weighted].min()
        self.tolerance = max(0.05 / self._smallest, 1e-6)  # well below the sampling error
        totals = self._smallest / sizes
        self._base = self.rows.totals(problem.shares(problem.base)) * totals[group]
        if problem.dose is None:
            self._factors = None
            self._coupling = _group_coupling(problem) * np.outer(totals[weighted], totals[weighted])
        else:
            self._factors = _dose_factors(problem.dose, problem.target)[self.rows.subject]
            self._coupling = np.diag([1 / _DOSE_DRIFT] + [1.0] * (self._factors.shape[1] - 1))

    def calibration(self, features: Floats) -> Calibration:
        return Calibration(features, self._base, self._groups, ramp, self._factors, self._coupling)

    def ridge(self, features: Floats) -> Floats:
        noise = _NOISE if self._problem.focal is None else _NOISE_BESIDE_FOCAL
        return np.where(np.arange(features.shape[1]) == 0, 0.0, noise / self._smallest)

    def weights(self, fit: Fit) -> Floats:
        """For each subject."""
        ratio = (fit.weights / self._base)[self.rows.row_of]
        return self._problem.base * np.where(self._problem.group == self._problem.focal, 1, ratio)


def _with_close_means(problem: Problem, dual: _Dual, calibration: Calibration, ridge: Floats, fit: Fit) -> Floats:
    """Give the means that are still apart more weight, round by round, and keep the last weights that were worth it."""

    def variance(weights: Floats) -> float:
        return float(np.sum(1 / problem.effective_sizes(weights)[problem.weighted_groups]))

    def price_of(gaps: Gaps) -> float:
        """What it is worth to close them."""
        if gaps.between.max() > _CLOSE:
            return _PRICE_BETWEEN
        return _PRICE_TARGET if gaps.drift.max() > _CLOSE else 0

    kept = dual.weights(fit)
    gaps, first_variance = problem.gaps(kept), variance(kept)
    price = price_of(gaps)
    for _ in range(_MOST_ROUNDS):
        if price == 0:
            break
        # A gap shrinks more slowly than its weight grows, so aim below the limit.
        growth = np.clip((np.maximum(*gaps) / (0.7 * _CLOSE)) ** 2, 1, _MOST_GROWTH)
        ridge[1 : 1 + len(growth)] /= growth
        fit = calibration.solve(ridge, fit.coefficients, dual.tolerance)
        weights = dual.weights(fit)
        gaps, cost = problem.gaps(weights), 1 - first_variance / variance(weights)
        if not fit.converged or cost > price:
            break
        if cost <= _PRICE_CLOSER or price_of(gaps) < price:
            kept, price = weights, price_of(gaps)
    return kept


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
    spread, is_high = np.abs(score - target @ score), np.sign(score)
    for curve, size in ((dose, 1.0), (score, 1.0), (spread, _BEND), (is_high, _BEND)):
        centred = curve - target @ curve
        factor = size * centred / np.sqrt(max(float(target @ centred**2), 1e-12))
        for earlier in factors[1:]:
            factor -= earlier * (target @ (earlier * factor)) / (target @ earlier**2)
        if target @ factor**2 > _LEAST_CURVE:
            factors.append(factor)
    return np.column_stack(factors)
