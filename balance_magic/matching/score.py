"""The score that a match is made on, or that its caliper is measured in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from .._errors import BalanceError, counted, shown
from .._notes import Kind, Note
from .._types import Bools, Floats
from ..frames.parse.columns import Column
from ..geometry.linear import RANK_TOLERANCE, z_scores
from ..geometry.space import binary_scale

EXTREME_LOGIT = 10


class OwnScore(NamedTuple):
    """The user's. `is_logit` is false for one on a scale of its own. `certain` marks probabilities of 0 and 1."""

    values: Floats
    is_logit: bool
    certain: Bools
    notes: list[Note]


def own_score(column: Column) -> OwnScore:
    name, values, notes = shown(column.name), column.values, list(column.notes)
    if column.kind != "number":
        raise BalanceError(f"The score in {name} must be numbers, but it holds a {column.kind}. Convert it first.")
    if gaps := int(column.missing.sum()):
        raise BalanceError(f"The score in {name} is missing for {counted(gaps, 'subject')}. Fill it, or drop them.")
    inside = (values > 0) & (values < 1)
    if values.min() < 0 or values.max() > 1 or not inside.any():
        return OwnScore(binary_scale(values), False, np.zeros(len(values), bool), notes)
    logits = logit(values[inside])
    if not inside.all():
        subjects = counted(int((~inside).sum()), "subject")
        text = f"The score in {name} is 0 or 1 for {subjects}, whose logit was put 1 beyond all others."
        notes.append(Note(Kind.VALUES, text))
    placed = np.where(values == 0, logits.min() - 1, logits.max() + 1)
    placed[inside] = logits
    return OwnScore(placed, True, ~inside, notes)


def separated(logits: Floats, x: Floats) -> Bools:
    """The subjects whose logit runs off to infinity, such as those with a level that only their own group has.

    They are extreme, and so in a direction of the covariates `x` in which the subjects with moderate logits do not
    vary. An extreme logit that the moderate subjects determine is just a large number.
    """
    extreme = np.abs(logits) >= EXTREME_LOGIT
    if extreme.all() or not extreme.any():
        return np.zeros(len(logits), bool)
    z = z_scores(x)
    z -= z[~extreme].mean(axis=0)
    moderate = z[~extreme]
    variances, axes = np.linalg.eigh(moderate.T @ moderate / len(moderate))
    unseen = axes[:, variances <= RANK_TOLERANCE * max(variances[-1], 1)]
    runs_off: Bools = extreme & (np.linalg.norm(z @ unseen, axis=1) > 1e-3)
    return runs_off


def spread(values: Floats, left_out: Bools) -> float:
    """The SD that a caliper is measured in."""
    counted_values = values[~left_out]
    return float(np.std(counted_values if len(counted_values) > 1 else values, ddof=1))
