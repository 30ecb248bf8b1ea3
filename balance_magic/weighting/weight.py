"""`weight`: a column of weights for a frame."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice
from .._codes import Codes, checked_codes
from .._docs import reads_cohort
from .._errors import BalanceError
from .._notes import Kind, Note, texts, warn
from .._runtime.concurrency import one_blas_thread
from .._runtime.progress import progress_bar
from ..frames.adjusting import PerSubject, for_each_cohort
from ..frames.design.origin import design_attrs
from ..frames.design.own_weights import COLUMN, earlier_columns, free_earlier_name
from ..frames.roles import Names, Roles
from ..frames.table import Table
from ..propensity.terms import Terms, checked_terms
from ..stats.options import TREATMENT_KINDS
from .notes import effective_sizes
from .plan import Plan, weigh
from .subjects import read_subjects


@reads_cohort
def weight(
    data: Any,
    treatment: Hashable,
    covariates: Names = None,
    *,
    exclude: Names = (),
    method: str = "balance",
    estimand: str = "ate",
    terms: Terms = (),
    score: Hashable = None,
    trim: float | None = None,
    by: Hashable = None,
    treatment_kind: str = "auto",
    sampling_weights: Hashable = None,
    treated: Hashable = None,
    categorical: Names = (),
    missing_codes: Codes = None,
    imputation: Hashable = None,
) -> pd.DataFrame:
    """Weight a cohort so that its treatment groups are alike, or its dose is unrelated to the covariates.

    Parameters
    ----------
    data : DataFrame
        The cohort: a pandas or Polars frame, or an Arrow table. It is never changed.
    treatment : column name
        The column with two groups, with three or more arms, or with a dose.
    covariates : column names, optional
        The columns to balance; by default all usable ones. A gap gets the mean and an indicator.
    exclude : column names, optional
        Columns to leave out. Exclude outcomes.
    method : {"balance", "entropy", "propensity"}, default "balance"
        "balance" makes the joint distributions alike at the least cost in effective size. "entropy" makes the means
        equal, with the weights of least entropy. "propensity" inverts the probabilities of a logistic regression, of a
        multinomial one for arms, or for a dose the normal density about a linear one.
    estimand : {"ate", "att", "atc", "ato"}, default "ate"
        Whose effect is wanted: everyone's, the treated's, the controls', or that of the subjects who overlap. With
        arms, "att" needs `treated`. A dose has only "ate".
    terms : str or list of str, optional
        Squares and interactions to model or balance as well, as `explain` prints them ("age²", "age × race"), or as
        "age**2" and "age:race".
    score : column name, optional
        Your own probability of treatment, in place of the fitted one, for method="propensity" or estimand="ato".
    trim : float, optional
        For method="propensity": a quantile, such as 0.99, at which the weights are capped.
    by : column name, optional
        Make the weights within each of this column's values. Each then has the same share of every group.
    treatment_kind : {"auto", "groups", "dose"}, default "auto"
        "auto" takes a number with over ten values as a dose.
    sampling_weights : column name, optional
        Survey weights. They define the population, and the result's weights include them.
    {reading} Each is weighted alone.

    Returns
    -------
    pandas.DataFrame
        The rows of `data`, with their order and index, and a column `weights`. In each group the weights average 1, or
        add up to the sampling weights. A row without a treatment has NaN. Poor overlap, and anything left out or
        guessed, is issued as a warning; `.attrs["notes"]` holds all notes, with the effective sizes. An
        existing column `weights` is kept as `earlier_weights`. With `by`, a subgroup that lacks a group gets weight 0.

    See Also
    --------
    balance_check : Checks the result, and finds its weights by itself.
    match : Makes matched sets instead.

    Notes
    -----
    A check after ``method="balance"`` describes weights that were optimised to pass it.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> weighted = bm.weight(cohort, "treated", estimand="att")
    >>> bool(bm.balance_check(weighted, "treated").table["smd"].abs().max() < 0.05)
    True
    """
    plan = Plan(method, estimand, checked_terms(terms), trim)
    plan.check(has_score=score is not None)
    check_choice("treatment_kind", treatment_kind, TREATMENT_KINDS)
    table = Table(data).with_codes(checked_codes(missing_codes))
    score = None if score is None else table.resolve(score, "score")
    roles = table.resolved(
        Roles(
            treatment,
            covariates,
            exclude,
            treated,
            categorical,
            imputation=imputation,
            sampling_weights=sampling_weights,
            by=by,
        )
    )
    old_columns, notes = _old_weights(table, roles)
    summaries: list[tuple[str, str]] = []

    def make_weights(table: Table, roles: Roles) -> PerSubject:
        subjects = read_subjects(table, roles, treatment_kind, score, plan.terms, old_columns)
        plan.check_treatment(subjects, names_treated=treated is not None)
        weights, shortfalls = weigh(subjects, plan)
        summaries.append((plan.summary(subjects), effective_sizes(subjects.group, weights, subjects.labels)))
        return PerSubject(subjects.sample, weights, [*subjects.sample.notes, *shortfalls])

    with progress_bar(), one_blas_thread():
        made, cohort_notes = for_each_cohort(table, roles, make_weights)
    notes += cohort_notes
    warn(notes, "bm.weight")

    weights, sample = np.full(len(table.frame), np.nan), made[0][1].sample
    for rows, each in made:
        weights[rows] = each.values
    earlier = free_earlier_name(table)
    frame = table.frame.rename(columns={COLUMN: earlier}) if COLUMN in table else table.frame
    weighted = frame.assign(**{COLUMN: weights})

    summary, sizes = summaries[0]
    if len(summaries) > 1:
        sizes = f"In the first imputation: {sizes}"
    all_notes = [summary, *texts([*notes, *sample.missing_notes()]), sizes]
    weighted.attrs = design_attrs(table, sample, all_notes, "weights" if method == "balance" else None)
    weighted.attrs["estimand"] = estimand
    if treatment_kind != "auto":
        weighted.attrs["treatment_kind"] = {sample.treatment: treatment_kind}
    if roles.imputation is not None:
        weighted.attrs["imputation"] = str(roles.imputation)
    if (sampling := roles.sampling_weights) is not None:
        weighted.attrs["sampling_weights"] = earlier if sampling == COLUMN else str(sampling)
    if sample.dose is not None or (sample.arms is not None and treated is None):
        del weighted.attrs["treated"]
    return weighted


def _old_weights(table: Table, roles: Roles) -> tuple[list[Hashable], list[Note]]:
    """The columns that hold earlier weights and are no covariates, and a note if one must make way."""
    listed = table.resolve_all(roles.covariates, "covariates")
    old = [name for name in earlier_columns(table) if name not in listed]
    if COLUMN not in table:
        return old, []
    if COLUMN in (roles.treatment, roles.by, roles.imputation, *listed, *table.resolve_all(roles.categorical, "")):
        raise BalanceError(f"data already has a column {COLUMN!r}, which weight would add. Rename it first.")
    text = f"The column {COLUMN!r} of data is kept as {free_earlier_name(table)!r}."
    if roles.sampling_weights != COLUMN:
        text += " It was not used; if it holds survey weights, name it in sampling_weights=."
    return [*old, COLUMN], [Note(Kind.DESIGN, text)]
