"""`match`: optimal matching on a frame."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice, check_count
from .._errors import BalanceError, shown
from .._limits import MAX_K
from .._progress import progress_bar
from ..frames.reader import read_sample
from ..frames.roles import Names, Roles
from ..frames.table import Table
from ..stats.assignment import caliper_width, check_match_size, match_sets
from ..stats.metrics import METRICS, embed
from ..stats.regression import propensity_logit


def match(
    data: Any,
    treatment: Hashable,
    covariates: Names = None,
    *,
    exclude: Names = (),
    distance: str = "propensity",
    caliper: float | None = None,
    ratio: int = 1,
    treated: Hashable = None,
    categorical: Names = (),
) -> pd.DataFrame:
    """Match every treated subject to `ratio` controls, optimally and without replacement.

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
    distance : str, default "propensity"
        "propensity", the logit of a logistic regression on the covariates, or a metric of `balance_check`.
        The total of squared distances is least; for "manhattan" and "gower", the total of distances.
    caliper : float, optional
        In standard deviations of the propensity logit; 0.2 is usual. It is soft: a wider pair is heavily
        penalised, and no treated subject is dropped.
    ratio : int, default 1
        Controls per treated subject.
    treated : label, optional
        The label of the treated group, if that is not evident.
    categorical : column names, optional
        Columns whose numbers are codes of a factor.

    Returns
    -------
    pandas.DataFrame
        The matched rows of `data`, with their order and index, and a column `pair` that numbers the sets.
        Anything left out or guessed is issued as a warning; `.attrs["notes"]` holds all notes.

    See Also
    --------
    balance_check : Checks the result.

    Examples
    --------
    >>> import balance_magic as bm
    >>> matched = bm.match(bm.datasets.simulated(), "treated", ratio=2)
    >>> set(matched.groupby("pair").size())
    {3}
    """
    check_choice("distance", distance, ("propensity", *METRICS))
    ratio = check_count("ratio", ratio, MAX_K)
    if caliper is not None and (
        isinstance(caliper, bool) or not isinstance(caliper, numbers.Real) or not 0 < float(caliper) < np.inf
    ):
        raise BalanceError(f"caliper must be a positive number of standard deviations, or None; got {shown(caliper)}.")
    table = Table(data)
    if "pair" in table or "pair" in table.frame.columns:
        raise BalanceError("data already has a column 'pair', which match would add. Rename it or drop it first.")
    with progress_bar():
        sample = read_sample(
            table, Roles(treatment, covariates, exclude, treated, categorical), "indicator", matched=False
        )
        check_match_size(*sample.sizes, ratio)
        notes = list(sample.notes)
        x, is_level = sample.encoded()
        logit = None
        if distance == "propensity" or caliper is not None:
            try:
                logit = propensity_logit(x, sample.treated)
            except BalanceError as error:
                raise BalanceError(" ".join([str(error), *(note for note in notes if "separates" in note)])) from None
        if distance == "propensity":
            assert logit is not None
            points, power = logit[:, None], 2
        else:
            space = embed(x, distance, is_level)
            assert space.power is not None
            points, power = space.values[space.node_of], space.power
            notes += space.notes
        sets = match_sets(points, power, sample.treated, ratio, logit, caliper)

    if caliper is not None and logit is not None:
        controls = (sets >= 0) & ~sample.treated
        gaps = np.abs(logit[controls] - logit[sample.treated][sets[controls]])
        # The penalty grows from zero, so a hair's breadth beyond the caliper is no finding.
        if wide := int(np.sum(gaps > 1.05 * caliper_width(logit, caliper)[0])):
            notes.append(
                f"{wide:,} of {controls.sum():,} controls lie more than 5% beyond the caliper, for want of closer ones."
            )
    if notes:
        # A note on the data: the caller's file and line, in a notebook a temporary path, would only be noise.
        warnings.warn_explicit(" ".join(notes), UserWarning, "bm.match", 0, module="balance_magic")
    matched = table.frame.iloc[sample.rows[sets >= 0]].copy()
    matched["pair"] = sets[sets >= 0]
    used = f"Matched on {', '.join(shown(column.name) for column in sample.covariates)}."
    matched.attrs = {**matched.attrs, "notes": [used, *notes, *sample.missing_notes()]}
    return matched
