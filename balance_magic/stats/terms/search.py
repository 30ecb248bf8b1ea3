"""Search main effects, squares and interactions for the term that best separates the groups.

A term is scored by the labels' sum of squares on its columns, after its own main effects are projected out.
Westfall and Young's method corrects for the search: it repeats it on relabelled samples, or under weights with
flipped signs. Chi-squared tails alone would overstate terms that rest on a few subjects.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._runtime.progress import expect
from ..._types import Bools, Floats, Ints
from .bases import Bases, Term, Variable, interaction_columns
from .resampling import Resampler, Scores, Shuffles, flips

_CHUNK_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class TermScores:
    """Strongest first. A term is (i,) for a main effect, (i, i) for a square and (i, j) for an interaction."""

    terms: list[tuple[int, ...]]
    statistics: Floats
    df: Ints
    pvalues: Floats
    adjusted: Floats
    skipped: list[tuple[int, ...]]


def search_terms(
    variables: Sequence[Variable], treated: Bools, weights: Floats | None, n_resamples: int, seed: int
) -> TermScores:
    n, sizes = len(treated), [variable.columns.shape[1] for variable in variables]
    expect(n * (3e-5 + (interaction_columns(sizes) + 2 * sum(sizes)) * 2e-7 + max(sizes) ** 2 * 2e-10))
    rng = np.random.default_rng([seed, 4])
    resampler = Shuffles(treated) if weights is None else flips(variables, treated, weights, rng)
    sizes_of_batches = [min(128, n_resamples - start) for start in range(0, n_resamples, 128)]
    batches = [(np.packbits(resampler.draw(size, rng), axis=1), size) for size in sizes_of_batches]
    bases = Bases(variables, resampler.mass)

    terms: list[tuple[int, ...]] = []
    statistics, widths = [np.empty(0)], [np.empty(0, int)]
    least = np.ones(n_resamples)
    for chunk in _chunks(_all_terms(bases, variables), resampler, max(1, _CHUNK_CELLS // n)):
        width = np.array([len(scores.observed) for _, scores in chunk])
        terms += [term for term, _ in chunk]
        widths.append(width)
        statistics.append(np.array([scores.observed @ scores.observed for _, scores in chunk]))
        rows = np.vstack([scores.rows for _, scores in chunk])
        sums = np.hstack([rows @ resampler.values(np.unpackbits(bits, axis=1, count=size)) for bits, size in batches])
        null = np.add.reduceat(sums**2, np.cumsum(width) - width)
        for df in np.unique(width):
            # The margin covers single precision, so that a relabelling as extreme as the sample counts.
            least = np.minimum(least, chdtrc(df, null[width == df].max(axis=0).astype(float) * (1 + 1e-4) + 1e-6))

    statistic, df = np.concatenate(statistics), np.concatenate(widths)
    pvalues = np.maximum(chdtrc(df, statistic), np.finfo(float).tiny)
    adjusted = (1 + np.searchsorted(np.sort(least), pvalues, side="right")) / (1 + n_resamples)
    # Where p-values underflow, Wilson and Hilferty's normal score still ranks them.
    normal_scores = (np.cbrt(statistic / df) - 1) * np.sqrt(df)
    order = np.lexsort((-normal_scores, pvalues))
    adjusted = np.maximum(adjusted, pvalues)
    ranked = [terms[i] for i in order]
    return TermScores(ranked, statistic[order], df[order], pvalues[order], adjusted[order], bases.too_wide())


def _all_terms(bases: Bases, variables: Sequence[Variable]) -> Iterator[Term]:
    for i, variable in enumerate(variables):
        yield bases.main(i)
        if variable.has_square:
            yield bases.square(i)
    yield from bases.interactions()


def _chunks(
    terms: Iterator[Term], resampler: Resampler, most_columns: int
) -> Iterator[list[tuple[tuple[int, ...], Scores]]]:
    chunk = []
    columns = 0
    for term in terms:
        if term.basis.shape[1]:
            chunk.append((term.members, resampler.scores(term.basis)))
            columns += term.basis.shape[1]
        if columns >= min(most_columns, 2000):
            yield chunk
            chunk, columns = [], 0
    if chunk:
        yield chunk
