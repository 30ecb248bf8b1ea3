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
from ..counts import group_sizes, of_rows, row_of_each_subject, times_counts
from ..relabel import random_subsets
from .bases import Variable

_ENOUGH = 100  # draws as extreme as the sample, which give a p-value to a tenth of itself
_BLOCKS = 500  # of the smaller group; more would add next to no power
_SKETCH = 2000
_HEADROOM = 2
_STEEPENING = 1.5  # inverse probabilities level off at 1, so a line through their logs is too flat in the tails
_MOST_PRODUCTS, _CURVE_CELLS = 300, 30_000_000  # beyond these, weights are fitted by squares alone, or a line
_BATCH_CELLS = 500_000
_SUMMED_AT_ONCE = 250_000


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

    def __init__(self, treated: Bools, rng: np.random.Generator | None = None, counts: Ints | None = None) -> None:
        n1, n2 = group_sizes(treated, counts)
        smaller = treated if n1 <= n2 else ~treated
        self.sizes: tuple[float, float] = (n1, n2)
        self.mass = None if counts is None else counts.astype(float)
        width = 1 if rng is None else min(n1, n2) // _BLOCKS
        self._gather = None
        if rng is not None and width > 1:
            groups = [rng.permutation(row_of_each_subject(group, counts)) for group in (smaller, ~smaller)]
            members = np.concatenate([group[: len(group) // width * width] for group in groups])
            self._gather = _summing(members, np.ones(len(members), np.int8), len(members) // width, len(treated))
            smaller = np.arange(len(members) // width) < len(groups[0]) // width
        elif counts is not None:
            members = row_of_each_subject(np.ones(len(treated), bool), counts)
            self._gather = _summing(members, np.ones(len(members), np.int8), len(members), len(treated))
            smaller = smaller[members]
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
    `x` holds the covariates, from which it learns where the weights grow heavy. `signed` is the weight of one
    subject of each row; `totals`, `squares` and `expected` are sums over a row's subjects.
    """

    def __init__(self, signed: Floats, x: Floats, rng: np.random.Generator, counts: Ints | None = None) -> None:
        members = rng.permutation(row_of_each_subject(np.ones(len(signed), bool), counts))
        n = len(members)
        self.totals, self.squares = times_counts(signed, counts), times_counts(signed**2, counts)
        self.mass: Floats = np.abs(self.totals) * (n / 2)
        self.units = min(n, _SKETCH)
        self._gather = _summing(members, rng.choice(np.array([-1, 1], np.int8), n), self.units, len(signed))
        self._gather.data *= signed[self._gather.indices]
        squares = [float(self.squares[group].sum()) for group in (signed > 0, signed < 0)]
        self.sizes = (1 / squares[0], 1 / squares[1])
        self._pooled = sum(squares) / n
        self.expected = times_counts(_expected_squares(signed, x, counts), counts)

    def scores(self, basis: Floats) -> Scores:
        """Heavy weights are rare, so a sample often lacks those that would even a term out, and with them their
        share of its variance. The observed score is therefore scaled by the largest of three estimates: its own;
        one that takes weights and term as unrelated; and one from the weights that the sample might have had.
        """
        weighted = basis * np.sqrt(self.squares)[:, None]
        own, axes = np.linalg.eigh(weighted.T @ weighted)
        turned = basis @ axes
        sums, seen = self.totals @ turned, np.maximum(own, self._pooled)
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


def flips(
    variables: Sequence[Variable], treated: Bools, weights: Floats, rng: np.random.Generator, counts: Ints | None = None
) -> Flips:
    x = np.hstack([variable.columns for variable in variables])
    return Flips(signed_weights(treated, weights, counts), x, rng, counts)


def _expected_squares(signed: Floats, x: Floats, counts: Ints | None) -> Floats:
    """The mean square of each subject's weight over both groups they might have fallen in.

    Under the null, a subject of the other group with the same covariates weighs the odds of this group times as
    much. That is capped near the other group's largest weight, or groups far apart would excuse themselves. The odds
    are those that the weights imply. Odds fitted to the labels would let any covariate that the weights omit, and
    that one group nearly lacks, raise its own variance and so hide.
    """
    treated, size, z = signed > 0, np.abs(signed), z_scores(x, counts)
    n1, n2 = group_sizes(treated, counts)
    implied = _fitted_logs(size, z, ~treated, counts) - _fitted_logs(size, z, treated, counts)
    usual = math.log(n1 / n2)
    logit = (usual + _STEEPENING * (implied - usual)) * np.sign(signed)
    cap = _HEADROOM * np.where(treated, size[~treated].max(), size[treated].max())
    expected: Floats = size * np.minimum(size * np.exp(np.minimum(logit, 500)), cap)
    return expected


def _fitted_logs(size: Floats, z: Floats, group: Bools, counts: Ints | None) -> Floats:
    """The log of the weight that each subject would have in this group: linear, or quadratic if that fits far better.

    Noisy weights, as from matching, stay linear: curves through their noise would only cost power.
    """
    logs = np.log(np.maximum(size[group], 1e-12 * size[group].max()))
    n_own, n_other = group_sizes(group, counts)

    def missed(fitted: Floats) -> float:
        return float(np.average((logs - fitted[group]) ** 2, weights=of_rows(counts, group)))

    line, d = _least_squares(logs, z, group, counts), z.shape[1]
    room = min(n_own / 4, _CURVE_CELLS / (n_own + n_other)) - d  # for columns beyond the linear ones
    if room < d or missed(line) < 1e-9:
        return line
    first, second = np.triu_indices(d) if d * (d + 1) / 2 <= min(room, _MOST_PRODUCTS) else np.diag_indices(d)
    curve = _least_squares(logs, np.hstack([z, z[:, first] * z[:, second]]), group, counts)
    return curve if missed(curve) < missed(line) / 2 else line


def _least_squares(values: Floats, z: Floats, group: Bools, counts: Ints | None) -> Floats:
    own, own_counts = z[group], of_rows(counts, group)
    centre, mean = np.average(own, axis=0, weights=own_counts), np.average(values, weights=own_counts)
    own -= centre
    n = sum(group_sizes(group, counts))
    ridge = 1e-8 * n * np.eye(len(centre))  # gives no slope to what is constant in this group
    counted = times_counts(own.T, own_counts)
    slopes = np.linalg.solve(counted @ own + ridge, counted @ (values - mean))
    fitted: Floats = z @ slopes + (mean - centre @ slopes)
    return fitted


def signed_weights(treated: Bools, weights: Floats | None, counts: Ints | None = None) -> Floats:
    """Each subject's share of their group's weight; negative for controls."""
    shares = np.ones(len(treated)) if weights is None else weights
    totals = times_counts(shares, counts)
    signed: Floats = shares / np.where(treated, totals[treated].sum(), -totals[~treated].sum())
    return signed


def effective_size(weights: Floats, counts: Ints | None = None) -> float:
    """Kish's: as many equal weights would give a mean as precise."""
    return float(times_counts(weights, counts).sum() ** 2 / times_counts(np.square(weights), counts).sum())


def sequential_pvalue(as_extreme: Iterable[Bools]) -> float:
    """Besag and Clifford's exact p-value, which stops drawing once enough draws are as extreme as the sample."""
    drawn = found = 0
    for batch in as_extreme:
        hits = np.flatnonzero(batch)
        if found + len(hits) >= _ENOUGH:
            return _ENOUGH / (drawn + int(hits[_ENOUGH - found - 1]) + 1)
        drawn, found = drawn + len(batch), found + len(hits)
    return (found + 1) / (drawn + 1)


def _summing(members: Ints, signs: NDArray[np.int8], n_sums: int, n_rows: int) -> sparse.csr_array:
    """The matrix that adds up consecutive runs of `members`, which are rows, with their `signs`.

    It is built a few runs at a time, so that a row which is a member many times over takes little memory.
    """
    starts = np.ceil(np.arange(n_sums + 1) * len(members) / n_sums).astype(np.intp)
    at_once = max(1, _SUMMED_AT_ONCE * n_sums // len(members))
    parts = []
    for first in range(0, n_sums, at_once):
        ends = starts[first : first + at_once + 1]
        own = slice(ends[0], ends[-1])
        run = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
        part = sparse.csr_array((signs[own].astype(float), (run, members[own])), shape=(len(ends) - 1, n_rows))
        parts.append(part.copy())  # which lets go of the room that the repeats took
    return sparse.csr_array(sparse.vstack(parts))
