"""The propensity score of a cohort."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .._codes import Codes, checked_codes
from .._docs import reads_cohort
from .._errors import BalanceError, listing
from .._notes import warn
from .._runtime.progress import expect, held_at, progress_bar
from .._types import Floats, Ints
from ..frames.adjusting import PerSubject, for_each_cohort
from ..frames.reader import read_sample
from ..frames.roles import Names, Roles
from ..frames.sample import Sample, width
from ..frames.selection import separates
from ..frames.table import Table
from ..stats.regression import Separated, propensity_logit, separating_blocks
from .terms import Terms, checked_terms, with_terms


@reads_cohort
def propensity_score(
    data: Any,
    treatment: Hashable,
    covariates: Names = None,
    *,
    exclude: Names = (),
    terms: Terms = (),
    treated: Hashable = None,
    categorical: Names = (),
    missing_codes: Codes = None,
    imputation: Hashable = None,
) -> pd.Series[float]:
    """Give each subject's probability of treatment, from the logistic regression that `match` fits.

    Parameters
    ----------
    data : DataFrame
        The cohort: a pandas or Polars frame, or an Arrow table. It is never changed.
    treatment : column name
        The column with two groups.
    covariates : column names, optional
        The model's main effects; by default all usable columns. A gap gets the mean and an indicator.
    exclude : column names, optional
        Columns to leave out. Exclude outcomes.
    terms : str or list of str, optional
        Squares and interactions to add to the model, as `explain` prints them ("age²", "age × race"), or as "age**2"
        and "age:race".
    {reading} Each has its own regression.

    Returns
    -------
    pandas.Series
        With the index of `data`, and NaN for a row without a treatment, or in the unimputed copy of a stack.

    See Also
    --------
    match : Matches on this score's logit, or on your own `score`.
    weight : Turns this score, or your own, into weights.

    Examples
    --------
    >>> import balance_magic as bm
    >>> cohort = bm.datasets.simulated()
    >>> score = bm.propensity_score(cohort, "treated")
    >>> bool(abs(score.mean() - cohort["treated"].mean()) < 1e-6)
    True
    """
    table = Table(data).with_codes(checked_codes(missing_codes))
    labels = checked_terms(terms)

    def scores(table: Table, roles: Roles) -> PerSubject:
        sample = with_terms(read_sample(table, roles, "indicator", matched=False), labels)
        return PerSubject(sample, expit(fitted_logit(sample, sample.encoded()[0])), list(sample.notes))

    with progress_bar():
        roles = Roles(treatment, covariates, exclude, treated, categorical, imputation=imputation)
        made, notes = for_each_cohort(table, roles, scores)
    warn(notes, "bm.propensity_score")
    score = np.full(len(table.frame), np.nan)
    for rows, each in made:
        score[rows] = each.values
    return pd.Series(score, table.frame.index, name="propensity_score")


def fitted_logit(sample: Sample, x: Floats, order: Ints | slice = slice(None), mass: Floats | None = None) -> Floats:
    """For the rows `order` of the encoded sample `x`. Each of these counts by its `mass`."""
    expect(x.size * (1e-7 + x.shape[1] * 1e-9))
    x, treated = x[order], sample.treated[order]
    try:
        return propensity_logit(x, treated, mass)
    except Separated as separated:
        columns = sorted(sample.covariates, key=lambda column: column.label)
        names = [column.name for column in columns if separates(column, sample.treated)]
        how = "each of " if len(names) > 1 else ""
        if not names:
            block_of = np.repeat(np.arange(len(columns)), [width(column) for column in columns])
            with held_at("Finding what separates the groups", 0.5):
                names = [columns[i].name for i in separating_blocks(x, block_of, treated, separated.logit)]
            how = "a combination of " if len(names) > 1 else ""
    raise BalanceError(
        f"The covariates separate the groups perfectly: {how}{listing(names)} tells who is treated, so no control "
        "resembles any treated subject and there is no propensity score. Exclude what restates the treatment, or use "
        "fewer covariates."
    )
