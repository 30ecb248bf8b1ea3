"""The energy distance between two weighted groups."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime.concurrency import map_chunks
from .._runtime.progress import expect
from .._types import Floats

_EXACT_WORK = 1e9  # pairs times columns
_DIRECTIONS = 256
_BINS = 2**16
_STAGE = "Measuring the joint distance"


def is_exact(points: Floats) -> bool:
    n, width = points.shape
    return bool(n * n * (width + 5) <= _EXACT_WORK)  # a pair's root and sum cost about five columns


def energy_distance(points: Floats, signed: Floats) -> float:
    """The root of 2 E|X - Y| - E|X - X'| - E|Y - Y'|. `signed` adds up to 1 in one group and to -1 in the other."""
    energy = _over_pairs(points, signed) if is_exact(points) else _over_directions(points, signed)
    return math.sqrt(max(energy, 0))


def _over_pairs(points: Floats, signed: Floats) -> float:
    def part(start: int) -> float:
        rows = slice(start, start + 256)
        return float(np.einsum("i,ij,j->", signed[rows], cdist(points[rows], points), signed))

    expect(len(points) * points.size * 1e-9)
    return -sum(map_chunks(part, range(0, len(points), 256), _STAGE))


def _over_directions(points: Floats, signed: Floats) -> float:
    """A length is a multiple of its mean projection, and on a line the energy is twice the integral of (F - G)²."""
    width, rng = points.shape[1], np.random.RandomState(0)  # the legacy stream never changes
    # Whole orthogonal bases treat a shift in any direction alike.
    shape, n_bases = (width, min(width, _DIRECTIONS)), math.ceil(_DIRECTIONS / width)
    directions = np.vstack([np.linalg.qr(rng.normal(size=shape))[0].T for _ in range(n_bases)])

    def part(start: int) -> float:
        total = 0.0
        for line in directions[start : start + 8] @ points.T:
            line -= line.min()
            if step := float(line.max()) / _BINS:
                gaps = np.cumsum(np.bincount((line / step).astype(np.intp), signed))
                total += 2 * step * float(np.square(gaps).sum())
        return total

    expect(len(directions) * (len(points) * (1e-8 + width * 2e-10) + 3e-4))
    mean = sum(map_chunks(part, range(0, len(directions), 8), _STAGE, blas=True)) / len(directions)
    gamma_ratio = math.exp(math.lgamma((width + 1) / 2) - math.lgamma(width / 2))
    return mean * math.sqrt(math.pi) * gamma_ratio
