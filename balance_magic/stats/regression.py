"""Linear and logistic regression of the treatment on covariates."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, stdtr

from .._errors import BalanceError
from .._runtime.concurrency import map_chunks
from .._runtime.progress import held_at, tick
from .._types import Bools, Floats, Ints
from ..geometry.linear import RANK_TOLERANCE, z_scores


class LinearFit(NamedTuple):
    """For the columns `kept`: those that the constant and earlier columns do not determine."""

    kept: Ints
    estimates: Floats
    errors: Floats
    t: Floats
    pvalues: Floats


def linear_fit(x: Floats, y: Floats) -> LinearFit:
    """Least squares with an intercept, which is not reported."""
    centred = x - x.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    norms[norms <= 1e-10 * np.linalg.norm(x, axis=0)] = np.inf
    centred /= norms
    kept = _independent_columns(centred.T @ centred)
    df = len(x) - len(kept) - 1
    if df < 1:
        raise BalanceError(f"{x.shape[1]:,} terms are too many for {len(x):,} subjects. Use fewer covariates.")
    tick("Fitting the regression", 0.5)
    # Factoring y along with the columns gives the fit and its residual in one triangle.
    triangle = np.asarray(np.linalg.qr(np.column_stack([centred[:, kept], y - y.mean()]), mode="r"))
    inverse = solve_triangular(triangle[:-1, :-1], np.eye(len(kept)))
    estimates = inverse @ triangle[:-1, -1]
    errors = np.linalg.norm(inverse, axis=1) * max(abs(triangle[-1, -1]), 1e-12) / np.sqrt(df)
    t = estimates / errors
    pvalues = np.maximum(2 * stdtr(df, -np.abs(t)), np.finfo(float).tiny)
    return LinearFit(kept, estimates / norms[kept], errors / norms[kept], t, pvalues)


def _independent_columns(gram: Floats) -> Ints:
    """Cholesky in column order, so that a main effect is never dropped in favour of an interaction."""
    factor = np.zeros_like(gram)
    kept: list[int] = []
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, : len(kept)] @ factor[j, : len(kept)]
        if rest[0] > 1e-11:
            factor[j:, len(kept)] = rest / np.sqrt(rest[0])
            kept.append(j)
    return np.array(kept, np.intp)


class Separated(Exception):
    """There is no fit: `logit` is higher for every treated subject than for any control."""

    def __init__(self, logit: Floats) -> None:
        self.logit = logit


def propensity_logit(x: Floats, treated: Bools) -> Floats:
    """The linear predictor of a logistic regression, by Newton's method.

    It stops on the deviance, as R's glm does, so a level found in one group only gets a large, finite logit.
    """
    stage, z = "Fitting the propensity score", z_scores(x)
    # On a busy machine BLAS's own threads stall on long, thin products, so blocks of rows are shared out instead.
    size = max(min(len(x) // 8, 16_384), 1024, 20 * x.shape[1])
    blocks = [slice(start, start + size) for start in range(0, len(x), size)]

    def over_blocks(work: Callable[[slice], Floats], fraction: float) -> list[Floats]:
        with held_at(stage, fraction):
            return map_chunks(work, blocks, stage, blas=True)

    variances, axes = np.linalg.eigh(np.sum(over_blocks(lambda rows: z[rows].T @ z[rows], 0), axis=0) / len(x))
    kept = variances > RANK_TOLERANCE * max(variances[-1], 1)
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    design = np.ones((len(x), 1 + kept.sum()))
    over_blocks(lambda rows: np.matmul(z[rows], whitening, out=design[rows, 1:]), 0)
    sign, logit = np.where(treated, -1.0, 1.0), np.zeros(len(x))

    def deviance(logit: Floats) -> float:
        return 2 * float(np.logaddexp(0, sign * logit).sum())

    def information_and_score(rows: slice) -> Floats:
        fitted, block = expit(logit[rows]), design[rows]
        sums: Floats = block.T @ np.column_stack([block * (fitted * (1 - fitted))[:, None], treated[rows] - fitted])
        return sums

    for iteration in range(100):
        sums = np.sum(over_blocks(information_and_score, min(0.9, iteration / 10)), axis=0)
        step = np.einsum("ij,j->i", design, np.linalg.lstsq(sums[:, :-1], sums[:, -1], rcond=1e-14)[0])
        before = deviance(logit)
        while deviance(logit + step) > before:
            step /= 2
        logit = logit + step
        if logit[treated].min() > logit[~treated].max():
            raise Separated(logit)
        if before - deviance(logit) < 1e-9 * (before + 0.1):
            break
    return logit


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
    for block in needed[-2::-1]:
        if separate(others := [other for other in needed if other != block]):
            needed = others
    return needed
