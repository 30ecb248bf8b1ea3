"""Search main effects, squares and interactions for the term that best separates the groups.

A term is scored by the labels' sum of squares on its columns, after its own main effects are projected out.
The search is paid for by Westfall and Young's method: the same search on relabelled samples. Chi-squared tails
alone would overstate terms that rest on a few subjects.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._progress import expect, tick
from .._types import Bools, Floats, Ints
from .linear import orthonormal_basis, products, z_scores
from .relabel import random_subsets

MAX_TERM_COLUMNS = 400

_CHUNK_CELLS = 20_000_000


class Variable(NamedTuple):
    """A covariate's encoded columns. If `has_square`, the first is a number with more than two values."""

    columns: Floats
    has_square: bool


@dataclass(frozen=True, eq=False)
class TermScores:
    """Strongest first. A term is (i,) for a main effect, (i, i) for a square and (i, j) for an interaction."""

    terms: list[tuple[int, ...]]
    statistics: Floats
    df: Ints
    pvalues: Floats
    adjusted: Floats
    skipped: list[tuple[int, ...]]


def search_terms(variables: Sequence[Variable], treated: Bools, n_resamples: int, seed: int) -> TermScores:
    n = len(treated)
    widths_of = [variable.columns.shape[1] for variable in variables]
    searched = sum(a * b for a, b in combinations(widths_of, 2) if a * b <= 2 * MAX_TERM_COLUMNS) + 2 * sum(widths_of)
    expect(n * (3e-5 + searched * 2e-7 + max(widths_of) ** 2 * 2e-10))
    smaller = treated if 2 * treated.sum() <= n else ~treated
    size = int(smaller.sum())
    rng = np.random.default_rng([seed, 4])
    batches = [random_subsets(n, size, min(128, n_resamples - start), rng) for start in range(0, n_resamples, 128)]
    scale = n * (n - 1) / (size * (n - size))  # each basis column's treated sum has variance 1 / scale

    terms: list[tuple[int, ...]] = []
    skipped: list[tuple[int, ...]] = []
    statistics, widths = [np.empty(0)], [np.empty(0, int)]
    least = np.ones(n_resamples)
    for chunk in _chunks(_bases(variables, skipped), max(1, _CHUNK_CELLS // n)):
        width = np.array([basis.shape[1] for _, basis in chunk])
        starts = np.cumsum(width) - width
        rows = np.vstack([basis.T for _, basis in chunk])
        terms += [term for term, _ in chunk]
        widths.append(width)
        statistics.append(scale * np.add.reduceat((rows @ smaller) ** 2, starts))
        rows = rows.astype(np.float32)
        sums = np.hstack([rows @ labels.astype(np.float32) for labels in batches])
        null = scale * np.add.reduceat(sums**2, starts)
        for df in np.unique(width):
            # The margin covers single precision, so that a relabelling as extreme as the sample counts.
            least = np.minimum(least, chdtrc(df, null[width == df].max(axis=0).astype(float) * (1 + 1e-4) + 1e-6))

    statistic, df = np.concatenate(statistics), np.concatenate(widths)
    pvalues = np.maximum(chdtrc(df, statistic), np.finfo(float).tiny)
    adjusted = (1 + np.searchsorted(np.sort(least), pvalues, side="right")) / (1 + n_resamples)
    # Where p-values underflow, Wilson and Hilferty's normal score still ranks them.
    order = np.lexsort((-(np.cbrt(statistic / df) - 1) * np.sqrt(df), pvalues))
    adjusted = np.maximum(adjusted, pvalues)
    return TermScores([terms[i] for i in order], statistic[order], df[order], pvalues[order], adjusted[order], skipped)


_Basis = tuple[tuple[int, ...], Floats]


def _bases(variables: Sequence[Variable], skipped: list[tuple[int, ...]]) -> Iterator[_Basis]:
    root_n = np.sqrt(len(variables[0].columns))
    scores = [z_scores(variable.columns) for variable in variables]
    mains = [orthonormal_basis(score) if score.any() else score[:, :0] for score in scores]
    for i, variable in enumerate(variables):
        yield (i,), mains[i]
        if variable.has_square:
            yield (i, i), _beyond(scores[i][:, :1] ** 2, mains[i])
    pairs = list(combinations(range(len(variables)), 2))
    for done, (i, j) in enumerate(pairs):
        tick("Searching interactions", done / len(pairs))
        width = mains[i].shape[1] * mains[j].shape[1]
        if width > MAX_TERM_COLUMNS:
            skipped.append((i, j))
        elif width:
            parents = orthonormal_basis(np.hstack([mains[i], mains[j]]) * root_n)
            yield (i, j), _beyond(products(mains[i], mains[j]) * root_n**2, parents)


def _beyond(columns: Floats, parents: Floats) -> Floats:
    """A basis of what `columns` add to a constant and to the orthonormal `parents`."""
    centred = columns - columns.mean(axis=0)
    return orthonormal_basis(centred - parents @ (parents.T @ centred))


def _chunks(bases: Iterator[_Basis], most_columns: int) -> Iterator[list[_Basis]]:
    chunk: list[_Basis] = []
    columns = 0
    for term, basis in bases:
        if basis.shape[1]:
            chunk.append((term, basis))
            columns += basis.shape[1]
        if columns >= min(most_columns, 2000):
            yield chunk
            chunk, columns = [], 0
    if chunk:
        yield chunk
