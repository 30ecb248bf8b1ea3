"""Linear and logistic regression of the treatment on covariates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, stdtr

from .._errors import BalanceError
from .._notes import Kind, Note, warn
from .._runtime.concurrency import map_chunks
from .._runtime.progress import held_at, tick
from .._types import Bools, Floats, Ints
from ..geometry.linear import RANK_TOLERANCE, z_scores

_STAGE = "Fitting the propensity score"
_MOST_ITERATIONS = 100
_MOST_HALVINGS = 60  # beyond which a step is lost in rounding
_DEVIANCE_TOLERANCE = 1e-9  # relative
_CONSTANT = 1e-10  # a column's spread over its size, below which the spread is rounding
_DEPENDENT = 1e-11  # the share of a column's variance that earlier columns leave unexplained
_LEAST_RESIDUAL = 1e-12  # keeps t finite when the fit is perfect


class LinearFit(NamedTuple):
    """For the columns `kept`: those that the constant and earlier columns do not determine."""

    kept: Ints
    estimates: Floats
    errors: Floats
    t: Floats
    pvalues: Floats


def linear_fit(x: Floats, y: Floats, counts: Ints | None = None) -> LinearFit:
    """Least squares with an intercept, which is not reported. Each row stands for `counts` subjects."""
    n = len(x)
    centred, y = x - np.average(x, axis=0, weights=counts), y - np.average(y, weights=counts)
    if counts is not None:
        n, roots = int(counts.sum()), np.sqrt(counts)
        x, centred, y = x * roots[:, None], centred * roots[:, None], y * roots
    norms = np.linalg.norm(centred, axis=0)
    is_constant = norms <= _CONSTANT * np.linalg.norm(x, axis=0)
    norms[is_constant] = np.inf  # which makes the column zero, so that it is not kept
    centred /= norms
    kept = _independent_columns(centred.T @ centred)
    df = n - len(kept) - 1
    if df < 1:
        raise BalanceError(f"{x.shape[1]:,} terms are too many for {n:,} subjects. Use fewer covariates.")
    tick("Fitting the regression", 0.5)

    # The QR factor of [X y] is [[R, Q'y], [0, |residual|]], so one triangle holds the fit and its residual.
    triangle = np.asarray(np.linalg.qr(np.column_stack([centred[:, kept], y]), mode="r"))
    r_inverse = solve_triangular(triangle[:-1, :-1], np.eye(len(kept)))
    projected_y = triangle[:-1, -1]
    residual_norm = max(abs(triangle[-1, -1]), _LEAST_RESIDUAL)

    estimates = r_inverse @ projected_y
    errors = np.linalg.norm(r_inverse, axis=1) * residual_norm / np.sqrt(df)
    t = estimates / errors
    pvalues = np.maximum(2 * stdtr(df, -np.abs(t)), np.finfo(float).tiny)
    return LinearFit(kept, estimates / norms[kept], errors / norms[kept], t, pvalues)


def _independent_columns(gram: Floats) -> Ints:
    """Cholesky in column order, so that a main effect is never dropped in favour of an interaction."""
    factor = np.zeros_like(gram)
    kept: list[int] = []
    for j in range(len(gram)):
        unexplained = gram[j:, j] - factor[j:, : len(kept)] @ factor[j, : len(kept)]
        if unexplained[0] > _DEPENDENT:
            factor[j:, len(kept)] = unexplained / np.sqrt(unexplained[0])
            kept.append(j)
    return np.array(kept, np.intp)


class Separated(Exception):
    """There is no fit: `logit` is higher for every treated subject than for any control."""

    def __init__(self, logit: Floats) -> None:
        self.logit = logit


def propensity_logit(x: Floats, treated: Bools) -> Floats:
    """The linear predictor of a logistic regression, by Newton's method with step halving.

    It stops on the deviance, as R's glm does, so a level found in one group only gets a large, finite logit.
    """
    blocks = _blocks(*x.shape)
    with held_at(_STAGE, 0):
        design = _whitened_design(x, blocks)
    logit = np.zeros(len(x))
    deviance = _deviance(logit, treated)
    for iteration in range(_MOST_ITERATIONS):
        with held_at(_STAGE, min(0.9, iteration / 10)):
            step = _newton_step(design, treated, logit, blocks)
        earlier = deviance
        for _ in range(_MOST_HALVINGS):
            deviance = _deviance(logit + step, treated)
            if deviance <= earlier:
                break
            step /= 2
        else:
            return logit  # no step lowers the deviance, so this is its minimum
        logit = logit + step
        if logit[treated].min() > logit[~treated].max():
            raise Separated(logit)
        if earlier - deviance < _DEVIANCE_TOLERANCE * (earlier + 0.1):
            return logit
    note = f"The propensity model did not converge in {_MOST_ITERATIONS} iterations, so its scores are approximate."
    warn([Note(Kind.METHOD, note)], "bm.propensity_score")
    return logit


def _blocks(n_rows: int, n_columns: int) -> list[slice]:
    """On a busy machine BLAS's own threads stall on long, thin products, so blocks of rows are shared out instead."""
    size = max(min(n_rows // 8, 16_384), 1024, 20 * n_columns)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def _whitened_design(x: Floats, blocks: list[slice]) -> Floats:
    """A constant, and uncorrelated columns of variance 1 that span the same space as `x`."""
    z = z_scores(x)
    products = map_chunks(lambda rows: z[rows].T @ z[rows], blocks, _STAGE, blas=True)
    variances, axes = np.linalg.eigh(np.sum(products, axis=0) / len(x))
    kept = variances > RANK_TOLERANCE * max(variances[-1], 1)
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    design = np.ones((len(x), 1 + kept.sum()))
    map_chunks(lambda rows: np.matmul(z[rows], whitening, out=design[rows, 1:]), blocks, _STAGE, blas=True)
    return design


def _deviance(logit: Floats, treated: Bools) -> float:
    odds_against = np.where(treated, -logit, logit)  # on the log scale, against the group that the subject is in
    return 2 * float(np.logaddexp(0, odds_against).sum())


def _newton_step(design: Floats, treated: Bools, logit: Floats, blocks: list[slice]) -> Floats:
    """The change in each subject's logit."""

    def information_and_score(rows: slice) -> Floats:
        block, fitted = design[rows], expit(logit[rows])
        variance = fitted * (1 - fitted)
        residual = treated[rows] - fitted
        sums: Floats = block.T @ np.column_stack([block * variance[:, None], residual])
        return sums

    sums = np.sum(map_chunks(information_and_score, blocks, _STAGE, blas=True), axis=0)
    information, score = sums[:, :-1], sums[:, -1]
    coefficients = np.linalg.lstsq(information, score, rcond=1e-14)[0]
    step: Floats = np.einsum("ij,j->i", design, coefficients)
    return step


def separating_blocks(x: Floats, block_of: Ints, treated: Bools, logit: Floats, most: int = 8) -> list[int]:
    """Few blocks of columns that separate the groups as `logit` does; all, weightiest first, if `most` do not."""

    def separate(blocks: list[int]) -> bool:
        try:
            propensity_logit(x[:, np.isin(block_of, blocks)], treated)
        except Separated:
            return True
        return False

    z = z_scores(x)
    slopes = np.linalg.lstsq(z.T @ z, z.T @ logit, rcond=RANK_TOLERANCE)[0]
    parts = [np.std(z[:, block_of == block] @ slopes[block_of == block]) for block in range(block_of.max() + 1)]
    ranked: list[int] = np.argsort(parts)[::-1].tolist()
    needed = next((ranked[:size] for size in range(1, most + 1) if separate(ranked[:size])), None)
    if needed is None:
        return ranked
    # The last block was what made the difference; each earlier one may be idle.
    for block in reversed(needed[:-1]):
        others = [other for other in needed if other != block]
        if separate(others):
            needed = others
    return needed
