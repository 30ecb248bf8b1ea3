"""What a term's score would be if the groups had one distribution: by shuffling labels, or by flipping weights.

A term is a few columns, centred and orthonormal under `mass`. Its score is one Z for each.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._progress import held_at
from .._types import Bools, Floats, Ints
from .bases import Variable
from .regression import Separated, propensity_logit
from .relabel import random_subsets

_ENOUGH = 100  # draws as extreme as the sample, which give a p-value to a tenth of itself
_BLOCKS = 500  # of the smaller group; more would add next to no power
_SKETCH = 2000
_HEADROOM = 2


class Scores(NamedTuple):
    """`rows` times a draw gives Z-scores like the `observed`. Their sum of squares has `excess` variance over χ²."""

    observed: Floats
    rows: Floats
    excess: float


class Shuffles:
    """Random relabelling.

    With `rng`, a large sample is first cut at random into equal blocks within each group, and whole blocks are
    relabelled. Under the null they are exchangeable, as subjects are, so the test stays exact.
    """

    mass = None

    def __init__(self, treated: Bools, rng: np.random.Generator | None = None) -> None:
        smaller = treated if 2 * treated.sum() <= len(treated) else ~treated
        self.sizes: tuple[float, float] = (int(treated.sum()), int((~treated).sum()))
        width = 1 if rng is None else int(smaller.sum()) // _BLOCKS
        self._gather = None
        if rng is not None and width > 1:
            groups = [rng.permutation(np.flatnonzero(group)) for group in (smaller, ~smaller)]
            members = np.concatenate([group[: len(group) // width * width] for group in groups])
            self._gather = _summing(members, np.ones(len(members)), len(members) // width, len(treated))
            smaller = np.arange(len(members) // width) < len(groups[0]) // width
        self._smaller, self._n, self._size = smaller, len(smaller), int(smaller.sum())
        share = self._size / self._n
        self._kurtosis = max(0.0, 1 / (share * (1 - share)) - 6)

    def scores(self, basis: Floats) -> Scores:
        if self._gather is not None:
            basis = self._gather @ basis
            basis -= basis.mean(axis=0)
        rows = basis.T * math.sqrt(self._n * (self._n - 1) / (self._size * (self._n - self._size)))
        leverage = np.einsum("ij,ij->i", basis, basis)
        return Scores(rows @ self._smaller, rows.astype(np.float32), self._kurtosis * float(leverage @ leverage))

    def draw(self, width: int, rng: np.random.Generator) -> Bools | Floats:
        return random_subsets(self._n, self._size, width, rng)


class Flips:
    """Random signs on the signed weights, whose mean given the covariates is zero under the null.

    A large sample is folded into a few thousand sums, each subject with a random sign, which keeps the covariances.
    `x` holds the covariates, from which it learns where the groups overlap poorly.
    """

    def __init__(self, signed: Floats, x: Floats, rng: np.random.Generator) -> None:
        n = len(signed)
        self.signed = signed
        self.mass: Floats = np.abs(signed) * (n / 2)
        self._n = min(n, _SKETCH)
        members = rng.permutation(n)
        self._gather = _summing(members, signed[members] * rng.choice([-1.0, 1.0], n), self._n, n)
        squares = [float(np.sum(signed[group] ** 2)) for group in (signed > 0, signed < 0)]
        self.sizes = (1 / squares[0], 1 / squares[1])
        self._pooled = sum(squares) / n
        self.expected = _expected_squares(signed, x)

    def scores(self, basis: Floats) -> Scores:
        """Heavy weights are rare, so a sample often lacks those that would even a term out, and with them their
        share of its variance. The observed score is therefore scaled by the largest of three estimates: its own;
        one that takes weights and term as unrelated; and one from the weights that the sample might have had.
        """
        weighted = basis * self.signed[:, None]
        own, axes = np.linalg.eigh(weighted.T @ weighted)
        turned = basis @ axes
        variance = np.maximum(np.maximum(own, self._pooled), self.expected @ turned**2)
        rows = (self._gather @ turned).T
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-100)
        return Scores(self.signed @ turned / np.sqrt(variance), rows.astype(np.float32), 0.0)

    def draw(self, width: int, rng: np.random.Generator) -> Bools | Floats:
        bits = np.unpackbits(rng.integers(0, 256, (self._n, -(-width // 8)), np.uint8), axis=1, count=width)
        return bits * np.float32(2) - np.float32(1)


Resampler = Shuffles | Flips


def flips(variables: Sequence[Variable], treated: Bools, weights: Floats, rng: np.random.Generator) -> Flips:
    return Flips(signed_weights(treated, weights), np.hstack([variable.columns for variable in variables]), rng)


def _expected_squares(signed: Floats, x: Floats) -> Floats:
    """The mean square of each subject's weight over both groups they might have fallen in.

    Under the null, a subject of the other group with the same covariates weighs the odds of this group times as
    much. That is capped near the other group's largest weight, or groups far apart would excuse themselves.
    """
    treated, size = signed > 0, np.abs(signed)
    with held_at("Estimating the overlap", 0):
        try:
            logit = propensity_logit(x, treated) * np.sign(signed)
        except Separated:
            logit = np.full(len(signed), np.inf)
    cap = _HEADROOM * np.where(treated, size[~treated].max(), size[treated].max())
    expected: Floats = size * np.minimum(size * np.exp(np.minimum(logit, 500)), cap)
    return expected


def signed_weights(treated: Bools, weights: Floats | None) -> Floats:
    """Each subject's share of their group's weight; negative for controls."""
    shares = np.ones(len(treated)) if weights is None else weights
    signed: Floats = shares / np.where(treated, shares[treated].sum(), -shares[~treated].sum())
    return signed


def effective_size(weights: Floats) -> float:
    """Kish's: as many equal weights would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def sequential_pvalue(as_extreme: Iterable[Bools]) -> float:
    """Besag and Clifford's exact p-value, which stops drawing once enough draws are as extreme as the sample."""
    drawn = found = 0
    for batch in as_extreme:
        hits = np.flatnonzero(batch)
        if found + len(hits) >= _ENOUGH:
            return _ENOUGH / (drawn + int(hits[_ENOUGH - found - 1]) + 1)
        drawn, found = drawn + len(batch), found + len(hits)
    return (found + 1) / (drawn + 1)


def _summing(members: Ints, values: Floats, n_sums: int, n: int) -> sparse.csr_array:
    """The matrix that adds up consecutive runs of `members`."""
    run = np.arange(len(members)) * n_sums // len(members)
    return sparse.csr_array((values, (run, members)), shape=(n_sums, n))
