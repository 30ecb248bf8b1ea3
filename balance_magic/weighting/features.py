"""Features whose means describe a joint distribution.

With x and y two subjects' d z-scores, their products approximate the kernel

    0.4 x·y / d + 0.3 q(x, y) - 0.2 h(x, y) - 0.15 √h(x, y)

The first term feels means. In the second, q is the square of x·y, scaled to a variance of 1, after each column is
shrunk by its kurtosis; it feels spreads and correlations. h is the number of quantile cuts that lie between x and y,
over its mean. It feels each covariate's whole distribution, and its root, an energy distance, any joint difference.

The means have a feature each. The rest is Nyström's approximation, from the kernel's values at some landmark subjects.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._runtime.chunks import by_columns, row_blocks
from .._runtime.concurrency import map_chunks
from .._types import Floats, Ints
from ..geometry.ranks import midranks
from .calibration import systematic_sample

STAGE = "Describing the covariates"

_MEANS, _MOMENTS, _MARGINS, _JOINT = 0.4, 0.3, 0.2, 0.15
_ALL_CUTS, _FEWEST_CUTS, _MOST_CUTS = 200, 8, 64  # shared among the columns, and for each
_FEW_LANDMARKS, _MOST_LANDMARKS = 100, 400
_MOST_CELLS = 350_000_000  # of the features
_DOUBLE_CELLS = 4_000_000  # beyond which single precision halves the time and the memory
_JITTER = 1e-3  # keeps landmarks that are nearly alike from magnifying rounding


def mean_features(z: Floats, target: Floats, n_plain: int) -> Floats:
    """The constant and the columns of `z`, centred on the `target`. All but `n_plain` of them are further terms."""
    features = np.ones((len(z), 1 + z.shape[1]))
    np.subtract(z, target @ z, out=features[:, 1:])
    features[:, 1:] *= np.sqrt(_MEANS / n_plain)
    return features


def with_joint_features(means: Floats, z: Floats, counts: Ints, pattern: Ints, mass: Floats, target: Floats) -> Floats:
    """The features `means`, and then those of the joint distribution of `z`, centred on the `target`.

    Each row stands for `counts` subjects. Landmarks are drawn in the order of `pattern`, which numbers the distinct
    rows, and more densely where the weights will put their `mass`.
    """
    kernel = _Kernel(z, counts)
    n, first = means.shape
    # A small sample cannot resolve fine features, and a huge one has no room for them.
    wanted = min(_MOST_LANDMARKS, _FEW_LANDMARKS + n // 8, max(_MOST_CELLS // n - first, _FEW_LANDMARKS))
    row_of = np.zeros(pattern.max() + 1, np.intp)
    row_of[pattern] = np.arange(n)
    # A subject far out in a tail is poorly described by others, and so is more likely to be a landmark.
    importance = np.sqrt(np.bincount(pattern, mass) * kernel.diagonal[row_of])
    landmarks = row_of[systematic_sample(importance, wanted)[0]]

    dtype: type[np.floating[Any]] = np.float64 if n * len(landmarks) <= _DOUBLE_CELLS else np.float32
    among = kernel.between(kernel.describe(landmarks, np.float64), kernel.as_landmarks(landmarks, np.float64))
    among[np.diag_indices(len(landmarks))] += _JITTER
    lower = cholesky(among, lower=True, overwrite_a=True, check_finite=False)
    whitening = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T.astype(dtype)
    columns = kernel.as_landmarks(landmarks, dtype)
    features = np.empty((n, first + len(landmarks)), dtype)

    def fill(rows: slice) -> Floats:
        joint = kernel.between(kernel.describe(rows, dtype), columns) @ whitening
        features[rows, :first], features[rows, first:] = means[rows], joint
        return np.asarray(target[rows].astype(dtype) @ joint, float)

    def centre(rows: slice) -> None:
        features[rows, first:] -= centres

    blocks = row_blocks(n, len(landmarks), 200_000)
    centres = np.sum(map_chunks(fill, blocks, STAGE, blas=True), axis=0).astype(dtype)
    map_chunks(centre, blocks, STAGE)
    return features


class _Kernel:
    """All but the term for the means. Subjects are described by shrunken z-scores, and by their side of each cut."""

    def __init__(self, z: Floats, counts: Ints) -> None:
        (n, width), shares = z.shape, counts / counts.sum()
        squares = z**2
        kurtosis = np.einsum("ij,ij,i->j", squares, squares, shares)
        shrink = np.maximum(kurtosis / 3, 1) ** -0.25
        lengths = squares @ shrink**2
        del squares
        mean_product = np.sum((((z.T * shares) @ z) * np.outer(shrink, shrink)) ** 2)
        # One even flag has a square that never varies, which must not be scaled up.
        variance = max(shares @ lengths**2 - mean_product, mean_product, 1.0)
        self._z, self._scale = z, shrink * (_MOMENTS / variance) ** 0.25
        self.diagonal = _MOMENTS / variance * lengths**2 + _MARGINS + _JOINT

        # A flag needs one cut, so the others are shared among the columns that can use them.
        n_numbers = int(np.sum(np.any((z != z.min(axis=0)) & (z != z.max(axis=0)), axis=0)))
        n_cuts = int(np.clip(_ALL_CUTS // max(n_numbers, 1), _FEWEST_CUTS, _MOST_CUTS))
        self._bins = np.empty((n, width), np.uint8)

        def cut(j: int) -> tuple[Ints, Ints, Floats]:
            """A bin is how many cuts lie below. Cuts with no subject between them are one, counted so many times."""
            bins = (midranks(z[:, j], counts) * (n_cuts / counts.sum()) + 0.5).astype(np.uint8)
            self._bins[:, j] = bins
            in_bin = np.bincount(bins, shares)
            used = np.flatnonzero(in_bin)
            return used[:-1], np.diff(used), np.cumsum(in_bin[used], dtype=float)[:-1]

        levels, repeats, shares_below = zip(*by_columns(cut, width, n, STAGE), strict=True)
        self._columns = np.repeat(np.arange(width), [len(each) for each in levels])
        self._levels, self._repeats = np.concatenate(levels).astype(np.uint8), np.concatenate(repeats)
        below = np.concatenate(shares_below)
        self._mean_apart = max(float(self._repeats @ (2 * below * (1 - below))), 1e-3)

    def describe(self, rows: slice | Ints, dtype: type) -> tuple[Floats, Floats]:
        sides: Floats = (self._bins[rows][:, self._columns] > self._levels).astype(dtype)
        sides -= 0.5
        return (self._z[rows] * self._scale).astype(dtype), sides

    def as_landmarks(self, rows: Ints, dtype: type) -> tuple[Floats, Floats]:
        points, sides = self.describe(rows, dtype)
        return points, sides * (2 * self._repeats).astype(dtype)

    def between(self, subjects: tuple[Floats, Floats], landmarks: tuple[Floats, Floats]) -> Floats:
        # Each cut adds ½ if it leaves both on one side, and -½ if not; these sums are exact in any precision.
        half = float(self._repeats.sum()) / 2
        apart = subjects[1] @ landmarks[1].T
        np.subtract(half, apart, out=apart)
        apart /= self._mean_apart
        kernel: Floats = subjects[0] @ landmarks[0].T
        kernel *= kernel
        kernel -= _MARGINS * apart
        kernel -= _JOINT * np.sqrt(apart, out=apart)
        # A constant changes no difference between distributions, and this one makes the kernel positive definite.
        even = half / self._mean_apart
        kernel += _MARGINS * even + _JOINT * even**0.5
        return kernel
