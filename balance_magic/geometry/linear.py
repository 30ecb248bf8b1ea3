"""Linear algebra that tolerates collinear columns."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._errors import BalanceError
from .._limits import MAX_COLUMNS, MAX_INTERACTION_CELLS
from .._types import Floats, Ints
from .space import binary_scale

# Eigenvalues of a correlation matrix below this share of the largest are rounding noise.
RANK_TOLERANCE = 1e-12


def z_scores(x: Floats, counts: Ints | None = None) -> Floats:
    """Columns with mean 0 and mean square 1; constant ones become 0. Each row stands for `counts` subjects."""
    centred = binary_scale(x, 0)
    centred -= centred[0].copy()
    centred -= np.average(centred, axis=0, weights=counts)
    if counts is None:
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(x))
    else:
        spread = np.sqrt(np.average(centred**2, axis=0, weights=counts))
    centred /= np.where(spread > 0, spread, 1)
    return centred


def whitening_matrix(gram: Floats, scale: float = 0) -> Floats:
    """W such that W W' is the pseudo-inverse of `gram`. What is tiny beside `scale` counts as noise too."""
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    kept = eigenvalues > RANK_TOLERANCE * max(eigenvalues[-1], scale)
    whitening: Floats = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
    return whitening


def orthonormal_basis(x: Floats, mass: Floats | None = None) -> Floats:
    """An orthonormal basis of the span of `x`, whose columns are on the scale of z-scores. `mass` weighs the rows."""
    gram = (x.T if mass is None else x.T * mass) @ x
    return x @ whitening_matrix(gram, len(x))


def products(a: Floats, b: Floats) -> Floats:
    """Every column of `a` times every column of `b`."""
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def width_with_interactions(widths: Sequence[int]) -> int:
    total = sum(widths)
    return total + (total**2 - sum(width**2 for width in widths)) // 2


def check_interactions(widths: Sequence[int], n: int, noun: str) -> None:
    width = width_with_interactions(widths)
    most = min(MAX_COLUMNS, MAX_INTERACTION_CELLS // n)
    if width > most:
        raise BalanceError(f"All interactions make {width:,} {noun}; the limit here is {most:,}. Use fewer covariates.")


def with_interactions(blocks: Sequence[Floats]) -> Floats:
    """The blocks side by side, then the products of each two of them."""
    return np.hstack([*blocks, *(products(a, b) for a, b in combinations(blocks, 2))])
