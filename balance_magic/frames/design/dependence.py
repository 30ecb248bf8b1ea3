"""How one column depends on the others within each group, judged on a bounded sample of rows.

A covariate bears on other covariates in much the same way in both groups. What was computed from the treatment does
not: weights fall with the propensity among the treated, and rise with it among controls.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._types import Bools, Floats, Ints
from ...geometry.linear import z_scores
from ...geometry.ranks import midranks
from ...stats.terms.resampling import signed_weights
from ..parse.columns import Column
from ..sample import encode

_MOST_PREDICTORS = 150
_MOST_LEVELS = 60
_MOST_FOR_PRODUCTS = 12
_ROWS_PER_TERM = 3
_LINK_ROUNDS = 4
_RIDGE = 1e-9
_ALLIED = 0.05  # the product of two columns' correlations in the two groups
_MANY_VALUES = 10


class Fit(NamedTuple):
    """Of a column in one group, as a rising function of a linear index.

    The first three are shares of variance that remain: in its ranks under any such function, in its values under a
    straight line, and under the formula of inverse or overlap weights. The last two are for the rows of both
    groups; there is no prediction beyond the group's own range.
    """

    unexplained: float
    off_line: float
    off_formula: float
    linear_index: Floats
    predicted: Floats


class Dependence:
    """The `columns` that vary in both groups serve as predictors; of very many, the most uneven."""

    def __init__(self, columns: Sequence[Column], treated: Bools) -> None:
        self.treated, self.groups = treated, (treated, ~treated)
        usable = [j for j, column in enumerate(columns) if len(column.levels) <= _MOST_LEVELS]
        blocks = [encode(columns[j]) for j in usable]
        owner = np.repeat(usable, [block.shape[1] for block in blocks]).astype(np.intp)
        x = z_scores(np.hstack(blocks)) if blocks else np.empty((len(treated), 0))
        is_level = np.array([column.is_factor for column in columns], np.bool_)[owner]
        varies = np.all([np.ptp(x[group], axis=0) > 0 for group in self.groups], axis=0)
        kept = np.flatnonzero(varies | is_level)
        unevenness = np.abs(signed_weights(treated, None) @ x)
        kept = kept[np.argsort(-unevenness[kept], kind="stable")[:_MOST_PREDICTORS]]
        self._x, self.owner = x[:, kept], owner[kept]
        self._has_spread = ((self._x != self._x.min(axis=0)) & (self._x != self._x.max(axis=0))).any(axis=0)

    def opposition(self, values: Floats, usable: Bools) -> tuple[float, Bools]:
        """How strongly `values` runs opposite ways in the two groups, and the predictors that are not its allies.

        An ally runs with it in both groups, as other weights do, and would hide what it was computed from.
        """
        if not usable.any():
            return 0.0, usable
        correlations = []
        for group, terms in zip(self.groups, self._terms_by_group, strict=True):
            ranks = _ranks(_filled(values[group]))
            correlations.append(ranks @ terms / (len(ranks) * ranks.std()))
        of_lines, of_squares = np.reshape(correlations[0] * correlations[1], (2, -1))
        is_ally = np.bincount(self.owner, of_lines > _ALLIED) > 0
        usable = usable & ~is_ally[self.owner]
        return -float(np.sum(of_lines[usable] + np.minimum(of_squares[usable], 0))), usable

    def imbalance_left(self, weights: Floats, usable: Bools) -> float:
        """The share of the squared differences in means that `weights` leave; 1 if those were within chance."""
        weights = np.nan_to_num(weights)
        if not all(weights[group].any() for group in self.groups):
            return 1.0
        x, n_terms = self._x[:, usable], int(usable.sum())
        before = np.sum(np.square(signed_weights(self.treated, None) @ x))
        after = np.sum(np.square(signed_weights(self.treated, weights / weights.max()) @ x))
        chance_variance = sum(1 / group.sum() for group in self.groups)
        if before / chance_variance < n_terms + 3 * np.sqrt(2 * n_terms) + 3:
            return 1.0
        return float(after / before)

    def fit(self, values: Floats, group: Bools, usable: Bools) -> Fit:
        """The best of a few models: main effects, with squares, and with products."""
        rows = np.flatnonzero(group & ~np.isnan(values))
        own = values[rows]
        best = Fit(1.0, 1.0, 1.0, np.zeros(len(values)), np.full(len(values), np.nan))
        if len(rows) < _MANY_VALUES or own.min() == own.max() or not usable.any():
            return best
        inner = _uncapped(own)
        for terms in self._models(own, rows, usable, int(inner.sum()) // _ROWS_PER_TERM):
            fit = _fit(terms, rows, own, inner)
            best = fit if fit.unexplained < best.unexplained else best
            if best.unexplained < 1e-3:
                break
        return best

    def closest(self, values: Floats, group: Bools, usable: Bools) -> float:
        """The highest correlation in this group with a single predictor."""
        rows = group & ~np.isnan(values)
        z = z_scores(np.column_stack([values[rows], self._x[np.ix_(rows, usable)]]))
        return float(np.max(z[:, 0] @ z[:, 1:]) / len(z))

    def telling_together(self, usable: Bools, dose: Floats | None) -> Ints:
        """The columns of an exact linear relation that holds within each group, or at each `dose`, but not overall."""
        terms = self._x[:, usable]
        if not 2 <= terms.shape[1] <= min(group.sum() for group in self.groups) // _ROWS_PER_TERM:
            return self.owner[:0]
        if dose is None:
            within = np.max([_unexplained_by_others(terms[group]) for group in self.groups], axis=0)
        else:
            z = z_scores(dose[:, None])
            within = _unexplained_by_others(np.hstack([terms, z, z * terms]))[: terms.shape[1]]
        is_telling = (within < 1e-3) & (_unexplained_by_others(terms) > 0.01 + 100 * within)
        # Flags alone may truly go together in one group, and exclude each other in the other.
        return np.unique(self.owner[usable][is_telling & self._has_spread[usable][is_telling].any()])

    @cached_property
    def _terms_by_group(self) -> list[Floats]:
        """Each predictor, and then each one's square, as z-scores within a group."""
        lines = [z_scores(self._x[group]) for group in self.groups]
        return [np.hstack([z, z_scores(np.square(z)) * self._has_spread]) for z in lines]

    def _models(self, own: Floats, rows: Ints, usable: Bools, most_terms: int) -> list[Floats]:
        chosen = np.flatnonzero(usable)
        if len(chosen) > most_terms:
            closeness = np.abs(z_scores(_ranks(own)[:, None])[:, 0] @ z_scores(self._x[np.ix_(rows, chosen)]))
            chosen = chosen[np.argsort(-closeness, kind="stable")[: max(1, most_terms)]]
        lines = self._x[:, chosen]
        models = [lines]
        curved = np.hstack([lines, np.square(lines[:, self._has_spread[chosen]])])
        if lines.shape[1] < curved.shape[1] <= most_terms:
            models.append(curved)
        pairs = list(combinations(range(min(len(chosen), _MOST_FOR_PRODUCTS)), 2))
        if pairs and len(chosen) <= _MOST_FOR_PRODUCTS and curved.shape[1] + len(pairs) <= most_terms:
            models.append(np.column_stack([curved, *(lines[:, a] * lines[:, b] for a, b in pairs)]))
        return models


def rank_correlation(first: Floats, second: Floats) -> float:
    z = z_scores(np.column_stack([_ranks(first), _ranks(second)]))
    return float(np.mean(z[:, 0] * z[:, 1]))


def _fit(terms: Floats, rows: Ints, values: Floats, inner: Bools) -> Fit:
    """The `values` are those of the `rows`, and the `inner` ones are fitted."""
    design = np.column_stack([np.ones(len(terms)), terms])
    fitted, own = rows[inner], design[rows[inner]]
    solver = np.linalg.solve(own.T @ own + _RIDGE * len(own) * np.eye(own.shape[1]), own.T)
    leverage = np.minimum(np.einsum("ij,ji->i", own, solver), 0.99)

    # Where the link is unknown, the ranks take the distribution of their own fit, again and again.
    inner_ranks = _ranks(values[inner])
    linked = ndtri((inner_ranks + 1) / (len(own) + 1))
    for _ in range(_LINK_ROUNDS):
        linked = np.sort(own @ (solver @ linked))[inner_ranks.astype(np.intp)]
    targets = z_scores(np.column_stack([linked, values[inner], *_possible_logits(values[inner])]))
    remaining = np.mean(np.square(targets - own @ (solver @ targets)), axis=0)
    formulas = [2 + int(remaining[2:].argmin())] if len(remaining) > 2 else []

    ranks, judged = _ranks(values), []
    for target in targets[:, [0, 1, *formulas]].T:
        index = design @ (solver @ target)
        index[fitted] = (index[fitted] - leverage * target) / (1 - leverage)  # each row from a fit without it
        # The k-th smallest index predicts the k-th smallest value, so ties and caps cost nothing.
        misplaced = ranks[np.argsort(index[rows], kind="stable")] - np.sort(ranks)
        judged.append((float(np.mean(np.square(misplaced)) / ranks.var()), index))
    unexplained, index = min(judged, key=lambda each: each[0])

    rising = np.sort(index[rows])
    predicted = np.interp(index, rising, np.sort(values))
    margin = (rising[-1] - rising[0]) / 100
    predicted[(index < rising[0] - margin) | (index > rising[-1] + margin)] = np.nan
    return Fit(unexplained, float(remaining[1]), float(remaining[2:].min(initial=1)), index, predicted)


def _possible_logits(weights: Floats) -> list[Floats]:
    """Inverse weights are a + b exp(logit), and overlap weights one over that. Each of these tries a value of a."""
    if weights.min() <= 0:
        return []
    floors = 1 - np.geomspace(1e-4, 1, 40)
    logits = [np.log(weights / weights.min() - floor) for floor in floors]
    return logits + [-np.log(weights.max() / weights - floor) for floor in floors]


def _uncapped(values: Floats) -> Bools:
    """Trimming heaps values at an end, where they no longer follow their formula."""
    inner: Bools = (values > values.min()) & (values < values.max())
    return inner if len(np.unique(values)) >= 2 * _MANY_VALUES else np.ones(len(values), bool)


def _unexplained_by_others(x: Floats) -> Floats:
    z = z_scores(x)
    correlations = z.T @ z / len(z)
    shares: Floats = 1 / np.diag(np.linalg.inv(correlations + _RIDGE * np.eye(len(correlations))))
    return shares


def _ranks(values: Floats) -> Floats:
    """From 0, with ties at their mean."""
    return midranks(values) - 0.5


def _filled(values: Floats) -> Floats:
    gaps = np.isnan(values)
    return np.where(gaps, np.median(values[~gaps]), values) if gaps.any() else values
