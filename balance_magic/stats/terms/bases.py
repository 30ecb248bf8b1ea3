"""Terms of the covariates, each as a centred orthonormal basis. No label is seen, though weights may be."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._runtime.progress import tick
from ..._types import Floats
from ...geometry.linear import orthonormal_basis, products, z_scores

MAX_TERM_COLUMNS = 400

_CUTS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


class Variable(NamedTuple):
    """A covariate's encoded columns. If `has_square`, the first is a number with more than two values."""

    columns: Floats
    has_square: bool


class Term(NamedTuple):
    """`members` is (i,) for a main effect, (i, i) for a square, (i, j) for an interaction, and () for all at once.

    With a `cut`, the term is whether covariate i is at most that. In a family, a term of all at once has `prior`
    times the weight of all the others.
    """

    members: tuple[int, ...]
    basis: Floats
    cut: float | None = None
    prior: float = 1


class Bases:
    """`mass` is the rows' weights, which add up to the number of subjects; None makes each row one subject."""

    def __init__(self, variables: Sequence[Variable], mass: Floats | None = None) -> None:
        self._variables, self._mass = variables, mass
        self._n = len(variables[0].columns) if mass is None else round(mass.sum())
        self._root_n = np.sqrt(self._n)
        self._mains = [self._basis(self._centred(z_scores(variable.columns))) for variable in variables]

    def main(self, i: int) -> Term:
        return Term((i,), self._mains[i])

    def all_mains(self) -> Term:
        return Term((), self._basis(np.hstack(self._mains) * self._root_n))

    def square(self, i: int) -> Term:
        return Term((i, i), self._beyond(z_scores(self._variables[i].columns[:, :1]) ** 2, self._mains[i]))

    def sum_of(self, terms: Sequence[Term]) -> Term:
        """One column that adds up squares, each turned to grow with its covariate's spread."""
        total = np.zeros((len(self._mains[0]), 1))
        for term in terms:
            square = z_scores(self._variables[term.members[0]].columns[:, :1]) ** 2
            total += term.basis @ np.sign(self._weighted(term.basis).T @ square)
        return Term((), self._basis(total * self._root_n), prior=0.25)

    def steps(self, i: int) -> Iterator[Term]:
        """At fixed quantiles, out to the tails, where overlap tends to fail."""
        values = self._variables[i].columns[:, 0]
        order = np.argsort(values)
        below = np.arange(1.0, len(values) + 1) if self._mass is None else np.cumsum(self._mass[order])
        places = np.searchsorted(below, np.multiply(_CUTS, below[-1]))
        for cut in np.unique(values[order[places]]):
            yield Term((i,), self._basis(self._centred((values <= cut)[:, None].astype(float))), float(cut))

    def interactions(self) -> Iterator[Term]:
        """Each beyond its own two main effects."""
        pairs = list(combinations(range(len(self._mains)), 2))
        for done, (i, j) in enumerate(pairs):
            tick("Searching interactions", done / len(pairs))
            first, second = self._mains[i], self._mains[j]
            if 0 < first.shape[1] * second.shape[1] <= MAX_TERM_COLUMNS:
                parents = self._basis(np.hstack([first, second]) * self._root_n)
                yield Term((i, j), self._beyond(products(first, second) * self._root_n**2, parents))

    def too_wide(self) -> list[tuple[int, ...]]:
        """The interactions that are left out."""
        widths = [main.shape[1] for main in self._mains]
        return [(i, j) for i, j in combinations(range(len(widths)), 2) if widths[i] * widths[j] > MAX_TERM_COLUMNS]

    def _beyond(self, columns: Floats, parents: Floats) -> Floats:
        centred = self._centred(columns)
        return self._basis(centred - parents @ (self._weighted(parents).T @ centred))

    def _basis(self, columns: Floats) -> Floats:
        return orthonormal_basis(columns, self._mass) if columns.any() else columns[:, :0]

    def _centred(self, columns: Floats) -> Floats:
        centred: Floats = columns - self._weighted(columns).sum(axis=0) / self._n
        return centred

    def _weighted(self, columns: Floats) -> Floats:
        return columns if self._mass is None else columns * self._mass[:, None]


def interaction_columns(widths: Sequence[int]) -> int:
    """At most how many columns `Bases.interactions` gives for main effects of these widths."""
    distinct, counts = np.unique(widths, return_counts=True)
    sizes = np.outer(distinct, distinct)
    pairs = np.outer(counts, counts) - np.diag(counts)
    return int(np.sum(sizes * pairs, where=sizes <= MAX_TERM_COLUMNS)) // 2
