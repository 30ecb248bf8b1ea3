"""`match`: matched sets from a frame."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice, check_count
from .._codes import Codes, checked_codes
from .._errors import BalanceError, listing, shown
from .._limits import MAX_K
from .._notes import Kind, Note, texts, warn
from .._runtime.progress import progress_bar
from .._types import Floats, Ints
from ..frames.adjusting import PerSubject, for_each_cohort
from ..frames.design.origin import design_attrs
from ..frames.roles import Names, Roles
from ..frames.table import Table
from ..geometry.metrics import METRICS, embed
from ..propensity.score import fitted_logit
from .balance.choice import canonical_order, choose_for_balance
from .candidates import Candidates, read_candidates
from .closest.assignment import Pool, Rule, check_match_size, logit_sd, match_on_distance, match_on_score
from .notes import caliper_note, left_out_note


def match(
    data: Any,
    treatment: Hashable,
    covariates: Names = None,
    *,
    exclude: Names = (),
    method: str = "optimal",
    distance: str = "propensity",
    caliper: float | None = None,
    ratio: int = 1,
    exact: Names = (),
    score: Hashable = None,
    drop_treated: bool = False,
    treated: Hashable = None,
    categorical: Names = (),
    missing_codes: Codes = None,
    imputation: Hashable = None,
) -> pd.DataFrame:
    """Match treated subjects to `ratio` controls each, without replacement.

    Parameters
    ----------
    data : DataFrame
        The cohort: a pandas or Polars frame, or an Arrow table. It is never changed.
    treatment : column name
        The column with two groups.
    covariates : column names, optional
        The columns to match on; by default all usable ones.
    exclude : column names, optional
        Columns to leave out. Exclude outcomes.
    method : {"optimal", "balance"}, default "optimal"
        "optimal" makes the sets as close as they can be. "balance" first chooses the controls whose joint
        distribution is closest to the treated group's, and then forms the closest sets among those.
    distance : str, default "propensity"
        Within sets: "propensity", the logit of a logistic regression on the covariates, or a metric of
        `balance_check`. The total of squared distances is least; for "manhattan" and "gower", the total of distances.
    caliper : float, optional
        In standard deviations of the propensity logit; 0.2 is usual. Without `drop_treated` it is soft: a wider pair
        is heavily penalised, but allowed.
    ratio : int, default 1
        Controls per treated subject. Every set is complete.
    exact : column names, optional
        Columns on which a set must agree.
    score : column name, optional
        Your own propensity score, in place of the fitted one. Probabilities are turned into logits.
    drop_treated : bool, default False
        Allow treated subjects to be left out, which changes the estimand. With "optimal", the caliper is hard: the
        most sets are formed, and among those the closest. With "balance", as many are kept as can be with every
        standardized mean difference at most 0.1.
    treated : label, optional
        The label of the treated group, if that is not evident.
    categorical : column names, optional
        Columns whose numbers are codes of a factor.
    missing_codes : list or dict, optional
        Values that mean missing, as ``[-9, 999]`` or by column as ``{"age": [999]}``.
    imputation : column name, optional
        The column that numbers stacked imputations, unless it has a tool's name for that. Each is matched alone.

    Returns
    -------
    pandas.DataFrame
        The matched rows of `data`, with their order and index, and a column `pair` that numbers the sets.
        Anything left out or guessed is issued as a warning; `.attrs["notes"]` holds all notes.

    See Also
    --------
    balance_check : Checks the result.
    propensity_score : The score that is fitted here.

    Notes
    -----
    A check after ``method="balance"`` describes a design that was optimised to pass it.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> set(bm.match(cohort, "treated", ratio=2).groupby("pair").size())
    {3}
    >>> matched = bm.match(cohort, "treated", method="balance")
    >>> bool(bm.balance_check(matched, "treated", before=cohort).table["smd"].abs().max() < 0.05)
    True
    """
    ratio = check_count("ratio", ratio, MAX_K)
    _check_options(method, distance, caliper, drop_treated)
    table = Table(data).with_codes(checked_codes(missing_codes))
    if "pair" in table or "pair" in table.frame.columns:
        raise BalanceError("data already has a column 'pair', which match would add. Rename it or drop it first.")
    agreeing = table.resolve_all(exact, "exact")
    score_alone = method == "optimal" and distance == "propensity"

    def make_sets(table: Table, roles: Roles) -> PerSubject:
        candidates = read_candidates(table, roles, agreeing, score, ratio, score_alone)
        if not drop_treated:
            candidates.refuse_shortage()
        matcher = _Matcher(candidates, distance, None if caliper is None else float(caliper), bool(drop_treated))
        sets = matcher.balanced() if method == "balance" else matcher.optimal()
        sample = candidates.sample
        return PerSubject(sample, sets, [*candidates.notes, *matcher.notes, *left_out_note(table, sample, sets >= 0)])

    with progress_bar():
        roles = Roles(treatment, covariates, exclude, treated, categorical, imputation=imputation)
        made, notes = for_each_cohort(table, roles, make_sets)
    warn(notes, "bm.match")
    sets, sample = np.full(len(table.frame), -1), made[0][1].sample
    for rows, each in made:
        sets[rows] = np.where(each.values < 0, -1, each.values + sets.max() + 1)
    matched = table.frame.iloc[np.flatnonzero(sets >= 0)].copy()
    matched["pair"] = sets[sets >= 0]
    used = f"Matched on {', '.join(shown(column.name) for column in sample.covariates)}"
    used += f", and exactly on {listing(sorted(agreeing, key=str))}." if agreeing else "."
    said = [used, *texts([*notes, *sample.missing_notes()])]
    matched.attrs = design_attrs(table, sample, said, "match" if method == "balance" else None)
    return matched


def _check_options(method: str, distance: str, caliper: object, drop_treated: object) -> None:
    check_choice("method", method, ("optimal", "balance"))
    check_choice("distance", distance, ("propensity", *METRICS))
    if caliper is not None and (
        isinstance(caliper, bool) or not isinstance(caliper, numbers.Real) or not 0 < float(caliper) < np.inf
    ):
        raise BalanceError(f"caliper must be a positive number of standard deviations, or None; got {shown(caliper)}.")
    if not isinstance(drop_treated, bool | np.bool_):
        raise BalanceError(f"drop_treated must be True or False; got {shown(drop_treated)}.")
    if method == "balance" and drop_treated and caliper is not None:
        raise BalanceError(
            "With method='balance', drop_treated=True chooses whom to keep by the standardized differences, which a "
            "hard caliper would undo. Leave out caliper=, or use method='optimal'."
        )


class _Matcher:
    """The two methods, which share the way that sets are formed and the notes so far."""

    def __init__(self, candidates: Candidates, distance: str, caliper: float | None, drop_treated: bool) -> None:
        self.candidates, self.distance, self.caliper, self.drop_treated = candidates, distance, caliper, drop_treated
        self.x, self.is_level = candidates.sample.encoded()
        self.notes: list[Note] = []

    def optimal(self) -> Ints:
        pool = self.candidates.pool
        n_treated, n_control = pool.sizes()
        if self.distance != "propensity":
            check_match_size(pool.ratio * pool.most_sets() if pool.ratio > 1 else n_treated, n_control)
        hard = self.drop_treated and (self.caliper is not None or bool((pool.most_sets() < n_treated).any()))
        if self.drop_treated and not hard:
            self.notes.append(
                Note(Kind.METHOD, "drop_treated=True left no one out, because there is no caliper; 0.2 is usual.")
            )
        everyone = np.arange(len(self.x))
        sets = self._form_sets(self._score(everyone, hard and pool.ratio > 1), everyone, hard)
        if sets.max() < 0:
            raise BalanceError(
                f"No set can be formed within caliper={self.caliper:g}. Widen it, lower ratio=, or name fewer columns "
                "in exact=."
            )
        return sets

    def balanced(self) -> Ints:
        pool = self.candidates.pool
        if self.distance != "propensity":
            check_match_size(pool.ratio * pool.most_sets(), pool.ratio * pool.most_sets())
        space = embed(self.x, "standardized", self.is_level)
        order = canonical_order(self.candidates, space)
        try:
            score = self._score(order, False)
        except BalanceError:
            if self.caliper is not None:
                raise
            self.notes.append(
                Note(
                    Kind.BALANCE,
                    "The covariates separate the groups perfectly, so there is no propensity score, and the sets were "
                    "formed on distance='standardized'.",
                )
            )
            self.distance, score = "standardized", np.zeros(len(order))
            check_match_size(pool.ratio * pool.most_sets(), pool.ratio * pool.most_sets())
        chosen, notes = choose_for_balance(self.candidates, space, order, self.drop_treated)
        self.notes += notes
        return self._form_sets(score, chosen, False)

    def _score(self, order: Ints, needed: bool) -> Floats:
        """A fit takes the rows in `order`, on which its rounding depends. Zeros serve where nothing reads it."""
        own, score = self.candidates.score, np.zeros(len(order))
        if needed or self.distance == "propensity" or self.caliper is not None:
            score[order] = fitted_logit(self.candidates.sample, self.x, order) if own is None else own[order]
        elif own is not None:
            self.notes.append(
                Note(Kind.METHOD, f"score= was not used: with distance={self.distance!r} it serves the caliper alone.")
            )
        return score

    def _form_sets(self, score: Floats, rows: Ints, hard: bool) -> Ints:
        everyone: Pool = self.candidates.pool
        sd = logit_sd(score) if self.candidates.score_is_logit else float(np.std(score, ddof=1))
        rule = Rule(np.inf if self.caliper is None else self.caliper * sd, sd, hard)
        pool = everyone.take(rows)
        if self.distance == "propensity":
            sets = match_on_score(score[rows], pool, rule)
        else:
            space = embed(self.x, self.distance, self.is_level)
            assert space.power is not None
            self.notes += [Note(Kind.METHOD, text) for text in space.notes]
            sets = match_on_distance(space.values[space.node_of[rows]], space.power, score[rows], pool, rule)
        used = (sets >= 0) & ~pool.treated
        partners, controls = rows[(sets >= 0) & pool.treated][sets[used]], rows[used]
        self.notes += caliper_note(np.abs(score[controls] - score[partners]), rule.width)
        return everyone.numbered(partners, controls)
