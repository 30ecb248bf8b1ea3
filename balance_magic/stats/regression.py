"""Linear, logistic and multinomial regression of the treatment on covariates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import expit, log_softmax, softmax, stdtr

from .._errors import BalanceError
from .._notes import Kind, Note, warn
from .._runtime.concurrency import map_chunks
from .._runtime.progress import held_at, tick
from .._types import Bools, Floats, Ints
from ..geometry.linear import RANK_TOLERANCE, products, whitening_matrix, z_scores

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


def propensity_logit(x: Floats, treated: Bools, mass: Floats | None = None) -> Floats:
    """The linear predictor of a logistic regression, in which each subject counts by `mass`.

    It stops on the deviance, as R's glm does, so a level found in one group only gets a large, finite logit.
    """
    blocks = _blocks(*x.shape)
    design, counts = _whitened_design(x, blocks), _with_mean_one(mass, len(x))

    def deviance(logit: Floats) -> float:
        odds_against = np.where(treated, -logit, logit)  # on the log scale, against the group that the subject is in
        return 2 * float((counts * np.logaddexp(0, odds_against)).sum())

    def newton_step(logit: Floats) -> Floats:
        def information_and_score(rows: slice) -> Floats:
            block, fitted = design[rows], expit(logit[rows])
            variance = counts[rows] * (fitted * (1 - fitted))
            residual = counts[rows] * (treated[rows] - fitted)
            sums: Floats = block.T @ np.column_stack([block * variance[:, None], residual])
            return sums

        step: Floats = np.einsum("ij,j->i", design, _solved(information_and_score, blocks))
        return step

    logit: Floats = np.zeros(len(x))
    for logit in _newton_iterates(np.zeros(len(x)), deviance, newton_step):
        if logit[treated].min() > logit[~treated].max():
            raise Separated(logit)
    return logit


def multinomial_log_scores(x: Floats, group: Ints, mass: Floats | None = None) -> Floats:
    """Each subject's log probability of each group, from a multinomial logistic regression."""
    n_others = int(group.max())  # the groups beside the first, which is the reference
    blocks = _blocks(len(x), x.shape[1] * n_others)
    design, counts = _whitened_design(x, blocks), _with_mean_one(mass, len(x))
    is_in = group[:, None] == np.arange(n_others + 1)

    def deviance(predictor: Floats) -> float:
        return -2 * float(counts @ log_softmax(predictor, axis=1)[is_in])

    def newton_step(predictor: Floats) -> Floats:
        def information_and_score(rows: slice) -> Floats:
            block, fitted = design[rows], softmax(predictor[rows], axis=1)[:, 1:]
            counted = block * counts[rows, None]
            # A subject adds (diag(p) - p p') ⊗ x x' to the information.
            own = block_diag(*((counted * probability[:, None]).T @ block for probability in fitted.T))
            information = own - products(fitted, counted).T @ products(fitted, block)
            score = (is_in[rows, 1:] - fitted).T @ counted
            return np.column_stack([information, score.ravel()])

        coefficients = _solved(information_and_score, blocks).reshape(n_others, -1)
        return np.column_stack([np.zeros(len(x)), design @ coefficients.T])

    predictor: Floats = np.zeros(is_in.shape)
    for later in _newton_iterates(predictor, deviance, newton_step):
        predictor = later
    return np.asarray(log_softmax(predictor, axis=1))


def _newton_iterates(
    predictor: Floats, deviance_of: Callable[[Floats], float], newton_step: Callable[[Floats], Floats]
) -> Iterator[Floats]:
    """The linear predictor after each step, which is halved until it lowers the deviance."""
    deviance = deviance_of(predictor)
    for iteration in range(_MOST_ITERATIONS):
        with held_at(_STAGE, min(0.9, iteration / 10)):
            step = newton_step(predictor)
        earlier = deviance
        for _ in range(_MOST_HALVINGS):
            deviance = deviance_of(predictor + step)
            if deviance <= earlier * (1 + 1e-12):  # a last step changes the deviance by less than its rounding
                break
            step /= 2
        else:
            return  # no step lowers the deviance, so this is its minimum
        predictor = predictor + step
        yield predictor
        if earlier - deviance < _DEVIANCE_TOLERANCE * (earlier + 0.1):
            return
    text = f"The propensity model did not converge in {_MOST_ITERATIONS} iterations, so its scores are approximate."
    warn([Note(Kind.METHOD, text)], "bm.propensity_score")


def _solved(information_and_score: Callable[[slice], Floats], blocks: list[slice]) -> Floats:
    """Newton's step in the coefficients, from each block's information with its score as a last column."""
    sums = np.sum(map_chunks(information_and_score, blocks, _STAGE, blas=True), axis=0)
    return np.asarray(np.linalg.lstsq(sums[:, :-1], sums[:, -1], rcond=1e-14)[0])


def _with_mean_one(mass: Floats | None, n: int) -> Floats:
    return np.ones(n) if mass is None else mass / mass.mean()


def _blocks(n_rows: int, n_columns: int) -> list[slice]:
    """On a busy machine BLAS's own threads stall on long, thin products, so blocks of rows are shared out instead."""
    size = max(min(n_rows // 8, 16_384), 1024, 20 * n_columns)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def _whitened_design(x: Floats, blocks: list[slice]) -> Floats:
    """A constant, and uncorrelated columns of variance 1 that span the same space as `x`."""
    z = z_scores(x)
    with held_at(_STAGE, 0):
        sums = np.sum(map_chunks(lambda rows: z[rows].T @ z[rows], blocks, _STAGE, blas=True), axis=0)
        whitening = whitening_matrix(sums / len(x), 1)
        design = np.ones((len(x), 1 + whitening.shape[1]))
        map_chunks(lambda rows: np.matmul(z[rows], whitening, out=design[rows, 1:]), blocks, _STAGE, blas=True)
    return design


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
