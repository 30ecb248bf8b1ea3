"""Spaces from the user's own distances: a matrix, or a function of two objects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform

from .._errors import BalanceError, shown
from .._limits import MAX_CALLABLE, MAX_PRECOMPUTED
from .._runtime.progress import tick
from .._types import Floats, Ints
from .distinct import order_by_score
from .space import Space, binary_scale, inverse_permutation

_NOISE = 1e-7  # relative to the largest distance; single-precision input is this asymmetric
_BLOCK = 512
_STAGE = "Checking distances"


def from_matrix(distances: Any, n: int, seed: int) -> Space:
    """A space from a square or condensed matrix of the distances among `n` subjects."""
    _check_size(n, MAX_PRECOMPUTED, "A precomputed matrix")
    matrix = _symmetric(_square(distances, n))
    first, pattern = np.unique(_first_copies(matrix), return_inverse=True)
    if len(first) == 1:
        raise BalanceError("All distances are zero: no covariate varies. Pass distances that differ.")
    if len(first) == n and np.count_nonzero(matrix >= matrix.max() * (1 - 1e-9)) == n * (n - 1):
        raise BalanceError("All distances are equal, so no subject has a nearest neighbour. Use another distance.")
    shuffle = np.random.default_rng([seed, 1]).random((len(first), 1))
    order = order_by_score(matrix.sum(axis=1)[first], shuffle)
    nodes = first[order]
    return Space(matrix[np.ix_(nodes, nodes)], None, np.bincount(pattern)[order], inverse_permutation(order)[pattern])


def from_callable(objects: Sequence[Any], distance: Callable[[Any, Any], float], seed: int) -> Space:
    n = len(objects)
    _check_size(n, MAX_CALLABLE, "A callable metric")
    matrix = np.zeros((n, n))
    for i in range(n):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = _as_distance(distance(objects[j], objects[i]), j, i)
        tick("Computing distances", (i / n) ** 2)
    # An asymmetric function would let row order, and with it the labels, into the graph.
    for i in range(1, n, max(1, n // 20)):
        back = _as_distance(distance(objects[i], objects[i - 1]), i, i - 1)
        if abs(back - matrix[i, i - 1]) > 10 * _NOISE * matrix[i].max():
            raise BalanceError(
                f"The metric is not symmetric: it gives {matrix[i, i - 1]:g} for subjects ({i - 1}, {i}) and "
                f"{back:g} for ({i}, {i - 1}). Use the average of both directions."
            )
    return from_matrix(matrix, n, seed)


def _as_distance(value: Any, i: int, j: int) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not 0 <= number < np.inf:
        raise BalanceError(
            f"The metric returned {shown(value)} for subjects {i} and {j}. "
            "Make it return one finite distance of 0 or more."
        )
    return number


def _check_size(n: int, most: int, what: str) -> None:
    if n > most:
        raise BalanceError(
            f"{what} needs all pairs, so its limit is {most:,} subjects; got {n:,}. "
            "Pass coordinates with a built-in metric, such as metric='euclidean', which has no such limit."
        )


def _square(distances: Any, n: int) -> Floats:
    try:
        matrix = np.asarray(distances, dtype=float)
    except (TypeError, ValueError):
        raise BalanceError("The distance matrix must hold numbers only. Remove any labels from it.") from None
    if matrix.shape == (n * (n - 1) // 2,):
        return squareform(matrix, checks=False)
    if matrix.shape != (n, n):
        raise BalanceError(
            f"The distance matrix has shape {matrix.shape}, but there are {n:,} subjects. Pass a square "
            f"matrix of shape ({n}, {n}), or a condensed vector of length {n * (n - 1) // 2}."
        )
    return matrix


def _symmetric(matrix: Floats) -> Floats:
    """A validated copy that is exactly symmetric, with a zero diagonal."""
    tick(_STAGE, 0)
    _refuse(matrix, ~np.isfinite(matrix), "a value that is not finite", "Replace missing and infinite distances")
    _refuse(matrix, matrix < 0, "a negative value", "Pass distances of 0 or more, not similarities")
    noise = _NOISE * matrix.max()
    if (matrix.diagonal() > noise).any():
        _refuse(matrix, np.diag(matrix.diagonal() > noise), "a non-zero diagonal", "Set it to zero")
    for start in range(0, len(matrix), _BLOCK):
        tick(_STAGE, 0.1 + 0.4 * start / len(matrix))
        rows = slice(start, start + _BLOCK)
        uneven = np.argwhere(np.abs(matrix[rows] - matrix[:, rows].T) > noise)
        if len(uneven):
            i, j = uneven[0] + (start, 0)
            raise BalanceError(
                f"The distance matrix is not symmetric: entry ({i}, {j}) is {matrix[i, j]:g} and ({j}, {i}) "
                f"is {matrix[j, i]:g}. Pass (d + d.T) / 2 if that is what you mean."
            )
    scaled = binary_scale(matrix)
    for start in range(0, len(matrix), _BLOCK):
        tick(_STAGE, 0.5 + 0.3 * start / len(matrix))
        rows, rest = slice(start, start + _BLOCK), slice(start, None)
        scaled[rows, rest] += scaled[rest, rows].T
        scaled[rest, rows] = scaled[rows, rest].T
    np.fill_diagonal(scaled, 0)
    return scaled


def _refuse(matrix: Floats, wrong: Any, problem: str, fix: str) -> None:
    if wrong.any():
        i, j = divmod(int(wrong.argmax()), len(matrix))
        raise BalanceError(f"The distance matrix has {problem}: entry ({i}, {j}) is {matrix[i, j]:g}. {fix}.")


def _first_copies(matrix: Floats) -> Ints:
    """For each subject, the first that is at distance zero from it and as far from all others.

    A distance such as time warping can be zero between objects that differ. Merging those would let the
    earlier row speak for both.
    """
    first = np.arange(len(matrix))
    for i, row in enumerate(matrix):
        tick(_STAGE, 0.8 + 0.2 * i / len(matrix))
        twins = np.flatnonzero(row[:i] == 0)
        for j in twins[first[twins] == twins]:
            if np.allclose(row, matrix[j], rtol=1e-9, atol=0):
                first[i] = j
                break
    return first
