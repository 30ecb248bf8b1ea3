"""What a term's score would be if the groups had one distribution: by shuffling labels, or by flipping weights.

A term is a few columns, centred and orthonormal under `mass`. Its score is one Z for each.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._types import Bools, Floats, Ints
from ...geometry.linear import z_scores
from ..relabel import random_subsets
from .bases import Variable

_ENOUGH = 100  # draws as extreme as the sample, which give a p-value to a tenth of itself
_BLOCKS = 500  # of the smaller group; more would add next to no power
_SKETCH = 2000
_HEADROOM = 2
_STEEPENING = 1.5  # inverse probabilities level off at 1, so a line through their logs is too flat in the tails
_MOST_PRODUCTS, _CURVE_CELLS = 300, 30_000_000  # beyond these, weights are fitted by squares alone, or a line
_BATCH_CELLS = 500_000


class Scores(NamedTuple):
    """`rows` times the `values` of a draw gives Z-scores like the `observed`.

    The variance of their sum of squares is `excess` more than that of χ². `at_face_value` is that sum with no
    allowance for heavy weights that the sample might have had.
    """

    observed: Floats
    rows: Floats
    excess: float
    at_face_value: float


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
        self._smaller, self.units, self._size = smaller, len(smaller), int(smaller.sum())
        share = self._size / self.units
        self._kurtosis = max(0.0, 1 / (share * (1 - share)) - 6)

    def scores(self, basis: Floats) -> Scores:
        if self._gather is not None:
            basis = self._gather @ basis
            basis -= basis.mean(axis=0)
        rows = basis.T * math.sqrt(self.units * (self.units - 1) / (self._size * (self.units - self._size)))
        leverage = np.einsum("ij,ij->i", basis, basis)
        observed, excess = rows @ self._smaller, self._kurtosis * float(leverage @ leverage)
        return Scores(observed, rows.astype(np.float32), excess, float(observed @ observed))

    def draw(self, width: int, rng: np.random.Generator) -> Bools:
        return random_subsets(self.units, self._size, width, rng)

    @staticmethod
    def values(draws: NDArray[Any]) -> Floats:
        return draws.astype(np.float32)


class Flips:
    """Random signs on the signed weights, whose mean given the covariates is zero under the null.

    A large sample is folded into a few thousand sums, each subject with a random sign, which keeps the covariances.
    `x` holds the covariates, from which it learns where the weights grow heavy.
    """

    def __init__(self, signed: Floats, x: Floats, rng: np.random.Generator) -> None:
        n = len(signed)
        self.signed = signed
        self.mass: Floats = np.abs(signed) * (n / 2)
        self.units = min(n, _SKETCH)
        members = rng.permutation(n)
        self._gather = _summing(members, signed[members] * rng.choice([-1.0, 1.0], n), self.units, n)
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
        sums, seen = self.signed @ turned, np.maximum(own, self._pooled)
        variance = np.maximum(seen, self.expected @ turned**2)
        rows = (self._gather @ turned).T
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-100)
        return Scores(sums / np.sqrt(variance), rows.astype(np.float32), 0.0, float(np.sum(sums**2 / seen)))

    def draw(self, width: int, rng: np.random.Generator) -> Bools:
        random_bytes = rng.integers(0, 256, (self.units, math.ceil(width / 8)), np.uint8)
        return np.unpackbits(random_bytes, axis=1, count=width).view(bool)

    @staticmethod
    def values(draws: NDArray[Any]) -> Floats:
        return draws.astype(np.float32) * np.float32(2) - np.float32(1)


Resampler = Shuffles | Flips


class Draws:
    """A resampler's draws in growing batches, made once and kept as bits, so that several tests can go through them."""

    def __init__(self, resampler: Resampler, rng: np.random.Generator) -> None:
        self.resampler, self._rng = resampler, rng
        self._batches: list[NDArray[np.uint8]] = []

    def batches(self, most: int) -> Iterator[Floats]:
        widest = max(128, _BATCH_CELLS // self.resampler.units)
        drawn = number = 0
        while drawn < most:
            width = min(max(192, drawn), widest)
            if number == len(self._batches):
                self._batches.append(np.packbits(self.resampler.draw(width, self._rng), axis=1))
            yield self.resampler.values(np.unpackbits(self._batches[number], axis=1, count=min(width, most - drawn)))
            drawn, number = drawn + width, number + 1


def flips(variables: Sequence[Variable], treated: Bools, weights: Floats, rng: np.random.Generator) -> Flips:
    return Flips(signed_weights(treated, weights), np.hstack([variable.columns for variable in variables]), rng)


def _expected_squares(signed: Floats, x: Floats) -> Floats:
    """The mean square of each subject's weight over both groups they might have fallen in.

    Under the null, a subject of the other group with the same covariates weighs the odds of this group times as
    much. That is capped near the other group's largest weight, or groups far apart would excuse themselves. The odds
    are those that the weights imply. Odds fitted to the labels would let any covariate that the weights omit, and
    that one group nearly lacks, raise its own variance and so hide.
    """
    treated, size, z = signed > 0, np.abs(signed), z_scores(x)
    implied = _fitted_logs(size, z, ~treated) - _fitted_logs(size, z, treated)
    usual = math.log(treated.sum() / (~treated).sum())
    logit = (usual + _STEEPENING * (implied - usual)) * np.sign(signed)
    cap = _HEADROOM * np.where(treated, size[~treated].max(), size[treated].max())
    expected: Floats = size * np.minimum(size * np.exp(np.minimum(logit, 500)), cap)
    return expected


def _fitted_logs(size: Floats, z: Floats, group: Bools) -> Floats:
    """The log of the weight that each subject would have in this group: linear, or quadratic if that fits far better.

    Noisy weights, as from matching, stay linear: curves through their noise would only cost power.
    """
    logs = np.log(np.maximum(size[group], 1e-12 * size[group].max()))
    line = _least_squares(logs, z, group)
    missed = np.var(logs - line[group])
    n, d = z.shape
    room = min(len(logs) / 4, _CURVE_CELLS / n) - d  # for columns beyond the linear ones
    if room < d or missed < 1e-9:
        return line
    first, second = np.triu_indices(d) if d * (d + 1) / 2 <= min(room, _MOST_PRODUCTS) else np.diag_indices(d)
    curve = _least_squares(logs, np.hstack([z, z[:, first] * z[:, second]]), group)
    return curve if np.var(logs - curve[group]) < missed / 2 else line


def _least_squares(values: Floats, z: Floats, group: Bools) -> Floats:
    own = z[group]
    centre = own.mean(axis=0)
    own -= centre
    ridge = 1e-8 * len(z) * np.eye(len(centre))  # gives no slope to what is constant in this group
    slopes = np.linalg.solve(own.T @ own + ridge, own.T @ (values - values.mean()))
    fitted: Floats = z @ slopes + (values.mean() - centre @ slopes)
    return fitted


def signed_weights(treated: Bools, weights: Floats | None) -> Floats:
    """Each subject's share of their group's weight; negative for controls."""
    shares = np.ones(len(treated)) if weights is None else weights
    signed: Floats = shares / np.where(treated, shares[treated].sum(), -shares[~treated].sum())
    return signed


def effective_size(weights: Floats) -> float:
    """Kish's: as many equal weights would give a mean as precise."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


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
