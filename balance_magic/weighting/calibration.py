"""Weights that bring the means of features to zero, found by Newton's method on the dual problem.

A row's weight is its base weight times `link(features · coefficients)`, with coefficients for each group. They minimise

    Σ base × potential(features · coefficients) - Σ total × intercept + ½ Σ ridge × coefficients' coupling coefficients

whose gradient is each group's weighted sums, less its total for the constant, plus the ridge's share. So every group
keeps its total, and a feature with no ridge ends at zero exactly. With `factors`, such as a dose, each feature is also
taken times each factor.

A Newton step is found by conjugate gradients, which need only passes over the rows. Each group's own Hessian, from a
sample of its rows if there are many, preconditions them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrsv

from .._runtime.concurrency import map_chunks
from .._runtime.progress import held_at
from .._types import Floats, Ints

STAGE = "Fitting the weights"
MOST_ITERATIONS = 100

_MOST_GRADIENT_STEPS = 50
_ROUGH_STEP = 0.01  # the share of a Newton step's gain that may be left to the next
_MOST_HALVINGS = 50
_ROWS_PER_FEATURE = 30  # in a sampled Hessian
_LEAST_SAMPLE = 8_000
_TILE = 2**21  # bytes of features that stay in the cache between two products
_TILES_PER_TASK = 8
_BARRIER = 0.003


class Linked(NamedTuple):
    """At each row's linear predictor: the weight over the base weight, its derivative, and its integral."""

    ratio: Floats
    slope: Floats
    potential: Floats


Link = Callable[[Floats], Linked]


def exponential(predictor: Floats) -> Linked:
    """The weights of least entropy relative to the base weights."""
    ratio = np.exp(np.minimum(predictor, 300))  # a trial step may overshoot, and is then refused
    return Linked(ratio, ratio, ratio)


def ramp(predictor: Floats) -> Linked:
    """The weights of least variance, with a slight barrier that keeps them above zero.

    The ratio r minimises r² / 2 - barrier × log r - predictor × r, so it solves r² - predictor × r - barrier = 0.
    """
    root = np.sqrt(predictor**2 + 4 * _BARRIER)
    # The two solutions multiply to -barrier, which gives the small one without cancellation.
    larger = (np.abs(predictor) + root) / 2
    ratio = np.where(predictor > 0, larger, _BARRIER / larger)
    return Linked(ratio, ratio / root, ratio**2 / 2 + _BARRIER * np.log(ratio))


class Fit(NamedTuple):
    """`coefficients` are by group, factor and feature."""

    weights: Floats
    coefficients: Floats
    converged: bool


class Calibration:
    """`features` have the constant first, and the others centred on the target. `groups` are runs of their rows.

    `factors` have the constant first too. `coupling` has a row for each group and factor; the default is the identity.
    """

    def __init__(
        self,
        features: Floats,
        base: Floats,
        groups: Sequence[slice],
        link: Link,
        factors: Floats | None = None,
        coupling: Floats | None = None,
    ) -> None:
        self._features, self._base, self._groups, self._link, self._factors = features, base, groups, link, factors
        self.shape = (len(groups), 1 if factors is None else factors.shape[1], features.shape[1])
        self._coupling = np.eye(self.shape[0] * self.shape[1]) if coupling is None else coupling
        self._totals = np.zeros(self.shape)
        self._totals[:, 0, 0] = [base[rows].sum() for rows in groups]
        size = max(1, _TILE // features[0].nbytes)
        tiles = [
            (group, slice(start, min(start + size, rows.stop)))
            for group, rows in enumerate(groups)
            for start in range(rows.start, rows.stop, size)
        ]
        self._tasks = [tiles[start : start + _TILES_PER_TASK] for start in range(0, len(tiles), _TILES_PER_TASK)]

    def solve(self, ridge: Floats, start: Floats, tolerance: float, floor: float = -np.inf) -> Fit:
        """It stops once a step promises less than `tolerance`, and gives up if the objective falls below `floor`."""
        coefficients = start
        predictor, _ = self._sweep(coefficients, None)
        linked = self._link(predictor)
        value = self._objective(linked, coefficients, ridge)
        converged = False
        for iteration in range(MOST_ITERATIONS):
            with held_at(STAGE, iteration / (iteration + 3)):
                gradient = self._sums(self._base * linked.ratio) - self._totals + self._pull(coefficients, ridge)
                step, change = self._newton_step(gradient, self._base * linked.slope, ridge)
            promised = -float(np.vdot(gradient, step))
            converged = promised < tolerance
            for halvings in range(_MOST_HALVINGS):
                length = 0.5**halvings
                trial = self._link(predictor + length * change)
                trial_value = self._objective(trial, coefficients + length * step, ridge)
                if trial_value <= value - 1e-4 * length * promised + 1e-14 * abs(value):
                    break
            else:
                break
            coefficients, predictor = coefficients + length * step, predictor + length * change
            linked, value = trial, trial_value
            if converged or value < floor:
                break
        return Fit(self._base * linked.ratio, coefficients, converged and value >= floor)

    def _objective(self, linked: Linked, coefficients: Floats, ridge: Floats) -> float:
        penalty = np.vdot(coefficients, self._pull(coefficients, ridge)) / 2
        return float(self._base @ linked.potential - np.vdot(self._totals, coefficients) + penalty)

    def _pull(self, coefficients: Floats, ridge: Floats) -> Floats:
        """The gradient of the ridge's penalty."""
        coupled = self._coupling @ coefficients.reshape(len(self._coupling), -1)
        pull: Floats = coupled.reshape(self.shape) * ridge
        return pull

    def _newton_step(self, gradient: Floats, curvature: Floats, ridge: Floats) -> tuple[Floats, Floats]:
        """The step in the coefficients, and what it adds to each row's predictor."""
        precondition = self._preconditioner(curvature, ridge)
        step, change = np.zeros(self.shape), np.zeros(len(curvature))
        residual = -gradient
        direction = precondition(residual)
        size = float(np.vdot(residual, direction))
        enough = _ROUGH_STEP * size
        for _ in range(_MOST_GRADIENT_STEPS):
            if size <= enough:
                break
            along, curved = self._sweep(direction, curvature)
            curved += self._pull(direction, ridge)
            bend = float(np.vdot(direction, curved))
            if bend <= 0:  # flat to rounding
                break
            step += size / bend * direction
            change += size / bend * along
            residual = residual - size / bend * curved
            preconditioned = precondition(residual)
            earlier, size = size, float(np.vdot(residual, preconditioned))
            direction = preconditioned + size / earlier * direction
        return step, change

    def _preconditioner(self, curvature: Floats, ridge: Floats) -> Callable[[Floats], Floats]:
        n_groups, n_factors, n_features = self.shape
        blocks = [(group, factor) for group in range(n_groups) for factor in range(n_factors)]

        def factorise(place: int) -> Floats:
            group, factor = blocks[place]
            rows = self._groups[group]
            mass = curvature[rows] if self._factors is None else curvature[rows] * self._factors[rows, factor] ** 2
            chosen, stands_for = systematic_sample(mass, max(_LEAST_SAMPLE, _ROWS_PER_FEATURE * n_features))
            scaled = self._features[rows][chosen]
            scaled *= np.sqrt(stands_for).astype(scaled.dtype)[:, None]
            hessian = (scaled.T @ scaled).astype(float, copy=False)
            # Features may be collinear, and this much keeps the factor real in spite of rounding.
            rounding = 100 * np.finfo(scaled.dtype).eps * np.trace(hessian)
            hessian[np.diag_indices(n_features)] += self._coupling[place, place] * ridge + rounding
            return cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)

        triangles = map_chunks(factorise, range(len(blocks)), STAGE, blas=True)

        def precondition(residual: Floats) -> Floats:
            parts = zip(triangles, residual.reshape(len(blocks), -1), strict=True)
            # For one vector, two triangular solves are several times quicker than `cho_solve`.
            solved = [dtrsv(lower, dtrsv(lower, part, lower=1), lower=1, trans=1) for lower, part in parts]
            return np.reshape(solved, self.shape)

        return precondition

    def _sums(self, weights: Floats) -> Floats:
        return self._over_tiles(lambda _, rows: self._tile_sums(rows, weights[rows]))

    def _sweep(self, coefficients: Floats, curvature: Floats | None) -> tuple[Floats, Floats]:
        """Each row's predictor and, in the same pass, the sums under the weights `curvature` times that."""
        predictor = np.zeros(len(self._base))
        rounded = coefficients.astype(self._features.dtype)

        def sweep(group: int, rows: slice) -> Floats | float:
            by_factor = self._features[rows] @ rounded[group].T
            if self._factors is None:
                predictor[rows] = by_factor[:, 0]
            else:
                predictor[rows] = np.einsum("ij,ij->i", by_factor, self._factors[rows])
            return 0.0 if curvature is None else self._tile_sums(rows, curvature[rows] * predictor[rows])

        return predictor, self._over_tiles(sweep)

    def _tile_sums(self, rows: slice, weights: Floats) -> Floats:
        by_factor = weights[None, :] if self._factors is None else weights * self._factors[rows].T
        sums: Floats = by_factor.astype(self._features.dtype, copy=False) @ self._features[rows]
        return sums

    def _over_tiles(self, work: Callable[[int, slice], Floats | float]) -> Floats:
        def total(tiles: list[tuple[int, slice]]) -> Floats:
            sums = np.zeros(self.shape)
            for group, rows in tiles:
                sums[group] += work(group, rows)
            return sums

        if len(self._tasks) == 1:
            return total(self._tasks[0])
        sums: Floats = np.sum(map_chunks(total, self._tasks, STAGE, blas=True), axis=0)
        return sums


def systematic_sample(mass: Floats, size: int) -> tuple[Ints, Floats]:
    """At most `size` rows, at even steps through the cumulative `mass`, and the mass that each stands for."""
    if len(mass) <= size:
        return np.arange(len(mass)), mass
    cumulative = np.cumsum(mass)
    stride = cumulative[-1] / size
    chosen, hits = np.unique(np.searchsorted(cumulative, (np.arange(size) + 0.5) * stride), return_counts=True)
    return chosen, hits * stride
