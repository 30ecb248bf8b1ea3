"""`match`: matched sets from a frame."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_count
from .._codes import Codes, as_argument, checked_codes
from .._docs import reads_cohort
from .._errors import BalanceError, listing, shown
from .._formats import Expression, as_call, without_none
from .._limits import MAX_K
from .._notes import texts, warn
from .._runtime.progress import progress_bar
from .._types import Ints
from ..frames.adjusting import PerSubject, for_each_cohort
from ..frames.design.origin import design_attrs
from ..frames.design.tools import COHORT_ROW
from ..frames.roles import Names, Roles
from ..frames.sample import Sample
from ..frames.table import Table
from ..propensity.terms import Terms, checked_terms
from .candidates import read_candidates
from .matcher import Matcher
from .request import Request, checked_keep
from .within import checked_within

_MOST_NAMES = 12  # of covariates, in a call that a warning suggests


@reads_cohort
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
    keep: Any = None,
    tolerance: float = 0.1,
    replace: bool = False,
    within: Mapping[Any, Any] | None = None,
    terms: Terms = (),
    treated: Hashable = None,
    categorical: Names = (),
    missing_codes: Codes = None,
    imputation: Hashable = None,
) -> pd.DataFrame:
    """Match treated subjects to `ratio` controls each.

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
        is heavily penalised, but allowed. The standard deviation leaves out only subjects whom the covariates separate.
    ratio : int, default 1
        Controls per treated subject. Every set is complete.
    exact : column names, optional
        Columns on which a set must agree; missing agrees with missing. They stay covariates unless you exclude them.
    score : column name, optional
        Your own propensity score, in place of the fitted one. Probabilities are turned into logits, with 0 and 1
        put one unit beyond all others; any other score is used as it is. It is no covariate unless you list it.
    drop_treated : bool, default False
        Allow treated subjects to be left out, which changes the estimand. With "optimal", the caliper is hard: the
        most sets are formed, and among those the closest. With "balance", as many are kept as can be with every
        standardized mean difference within `tolerance`; many then end near that limit, and `keep` balances better.
    keep : int or DataFrame, optional
        For ``method="balance"``. An earlier design: its treated subjects are kept, and so its estimand. They are found
        in `data` by their values, so the design may have been saved or re-indexed. A number: that many treated subjects
        and their controls are chosen together, for the least joint distance.
    tolerance : float, default 0.1
        For ``method="balance"``: the limit on every absolute standardized mean difference. `drop_treated` enforces it;
        otherwise a difference beyond it gets a warning.
    replace : bool, default False
        For ``method="optimal"``: let a control serve in several sets, so that each treated subject gets the nearest.
    within : dict, optional
        For ``method="optimal"``: hard limits on how far a control may differ from the treated subject, in each column's
        own units, as ``{"age": 5}``. For dates, give days or a span such as ``"30D"``. Subjects with a missing value
        are matched with each other. A treated subject who cannot have a set raises an error, unless `drop_treated`.
        With `drop_treated` and a `ratio` above 1, a large match searches for whom to keep, and says so.
    terms : str or list of str, optional
        Squares and interactions to add to the covariates, as ``explain()`` prints them (``"age²"``, ``"age × race"``),
        or as ``"age**2"`` and ``"age:race"``.
    {reading} Each is matched alone.

    Returns
    -------
    pandas.DataFrame
        The matched rows of `data`, with their order and index, and a column `pair` that numbers the sets. With
        `replace`, a control has a row for each of their sets, and a column `cohort_row_id` gives each row's position in
        `data`, by which a check knows the repeats.
        Anything left out or guessed is issued as a warning; `.attrs["notes"]` holds all notes, and
        `.attrs["treated"]` the treated label.

    See Also
    --------
    balance_check : Checks the result.
    propensity_score : The score that is fitted here.

    Notes
    -----
    A check after ``method="balance"`` describes a design that was optimised to pass it.

    Without `drop_treated`, a stratum with too few controls is refused by name. So are covariates that separate the
    groups perfectly, if a propensity score is needed. Sets are numbered in the order of the treated rows.

    Distances that differ only by rounding are tied, and the order of rows then decides: earlier rows are preferred.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> set(bm.match(cohort, "treated", ratio=2).groupby("pair").size())
    {3}
    >>> matched = bm.match(cohort, "treated", method="balance")
    >>> bool(bm.balance_check(matched, "treated", before=cohort).table["smd"].abs().max() < 0.05)
    True

    Mend a caliper match, for the same treated subjects:

    >>> close = bm.match(cohort, "treated", caliper=0.2, within={"x1": 1}, drop_treated=True)
    >>> mended = bm.match(cohort, "treated", method="balance", keep=close)
    >>> mended.query("treated == 1").index.equals(close.query("treated == 1").index)
    True
    """
    table = Table(data).with_codes(checked_codes(missing_codes))
    roles = table.resolved(Roles(treatment, covariates, exclude, treated, categorical, imputation=imputation))
    agreeing, added_terms = table.resolve_all(exact, "exact"), checked_terms(terms)
    ratio = check_count("ratio", ratio, MAX_K)
    request = Request(
        method=method,
        distance=distance,
        caliper=caliper,
        ratio=ratio,
        exact=tuple(agreeing),
        score=None if score is None else table.resolve(score, "score"),
        drop_treated=drop_treated,
        keep=checked_keep(keep),
        tolerance=tolerance,
        replace=replace,
        within=checked_within(table, within),
        terms=added_terms,
        call=_call_for_balance(table, roles, ratio, agreeing, added_terms),
    )
    for added in ("pair", COHORT_ROW) if replace else ("pair",):
        if added in table or added in table.frame.columns:
            raise BalanceError(
                f"data already has a column {added!r}, which match would add. Rename it or drop it first."
            )

    def make_sets(table: Table, roles: Roles) -> PerSubject:
        candidates = read_candidates(table, roles, request)
        matcher = Matcher(candidates, request)
        return PerSubject(candidates.sample, matcher.sets(), matcher.notes)

    with progress_bar():
        made, notes = for_each_cohort(table, roles, make_sets)
    warn(notes, "bm.match")
    matched, sample = (
        _matched_rows(table, np.vstack([rows[each.values] for rows, each in made]), replace),
        made[0][1].sample,
    )
    said = [_what_was_used(sample, request), *texts([*notes, *sample.missing_notes()])]
    matched.attrs = design_attrs(table, sample, said, "match" if method == "balance" else None)
    return matched


def _matched_rows(table: Table, sets: Ints, replace: bool) -> pd.DataFrame:
    order = np.argsort(sets.ravel(), kind="stable")
    rows = sets.ravel()[order]
    matched = table.frame.take(rows)
    matched["pair"] = order // sets.shape[1]
    if replace:
        matched[COHORT_ROW] = rows
    return matched


def _what_was_used(sample: Sample, request: Request) -> str:
    text = f"Matched on {', '.join(shown(column.name) for column in sample.covariates)}"
    if request.exact:
        text += f", and exactly on {listing(sorted(request.exact, key=str))}"
    for name, limit in request.within.items():
        text += f", within {limit} in {shown(name)}"
    return f"{text}, with replacement." if request.replace else f"{text}."


def _call_for_balance(
    table: Table, roles: Roles, ratio: int, exact: list[Hashable], terms: tuple[str, ...]
) -> Callable[..., str]:
    """Writes a match for balance that reads the cohort as this one does, with any further keywords."""
    arguments: list[object] = [Expression("cohort"), roles.treatment]
    if names := table.resolve_all(roles.covariates, "covariates"):
        arguments.append(names if len(names) <= _MOST_NAMES else Expression("covariates"))
    keywords = without_none(
        exclude=table.resolve_all(roles.exclude, "exclude") or None,
        treated=roles.treated,
        categorical=table.resolve_all(roles.categorical, "categorical") or None,
        missing_codes=as_argument(table.codes, table.names) or None,
        imputation=roles.imputation,
        method="balance",
        ratio=ratio if ratio > 1 else None,
        exact=exact or None,
        terms=list(terms) or None,
    )
    return partial(as_call, "bm.match", *arguments, **keywords)
