"""Who is in a match for balance, and what must be said about it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note
from ..._types import Floats, Ints
from ...frames.sample import Sample, encode, encoded_labels
from ...geometry.space import Space
from ...stats.summary import SMD_THRESHOLD
from ..candidates import Candidates
from .cardinality import can_keep_all, most_within
from .kernel import Kernel
from .mean_limits import MeanLimits, in_pooled_sds
from .patterns import Patterns
from .subset import closest_controls, closest_within


def canonical_order(candidates: Candidates, space: Space) -> Ints:
    """By the values alone, so that the frame's order decides only among identical rows."""
    keys = [space.node_of, candidates.pool.treated, candidates.pool.strata]
    return np.lexsort(keys if candidates.score is None else [candidates.score, *keys])


def choose_for_balance(
    candidates: Candidates, space: Space, order: Ints, drop_treated: bool
) -> tuple[Ints, list[Note]]:
    """The chosen rows, in the canonical `order`, and notes."""
    pool = candidates.pool.take(order)
    patterns, kernel = Patterns.of(pool, space.node_of[order]), Kernel(space)
    labels, values = _table_rows(candidates.sample, order)
    values = in_pooled_sds(values, pool.treated)
    limits = MeanLimits.on(values[patterns.rows], patterns.treated, SMD_THRESHOLD)

    if not drop_treated or (pool.most_sets().sum() == pool.treated.sum() and can_keep_all(patterns, limits)):
        counts = closest_controls(kernel, patterns)
        means = limits.at(counts)
        if means.excess == 0:
            return order[patterns.members(counts)], []
        if not drop_treated:
            note = _imbalance_note(labels, means.differences, can_keep_all(patterns, limits))
            return order[patterns.members(counts)], [Note(Kind.BALANCE, note)]

    counts = most_within(patterns, limits)
    if counts[patterns.treated].sum() < 2:
        differences = np.abs(limits.at(patterns.sizes).differences)
        raise BalanceError(
            f"Overlap is too poor: no two sets were found with every standardized difference within {SMD_THRESHOLD}. "
            f"The groups differ most in {shown(labels[int(differences.argmax())])}. Exclude what restates the "
            "treatment, or use fewer covariates."
        )
    return order[patterns.members(closest_within(kernel, patterns, counts, limits))], []


def _table_rows(sample: Sample, order: Ints) -> tuple[list[str], Floats]:
    """What the covariate table compares: each level, each number with its gaps, and each indicator of gaps."""
    labels, blocks = [], []
    for column in sorted(sample.covariates, key=lambda column: column.label):
        column = replace(column, values=column.values[order])
        labels += encoded_labels(column)
        blocks.append(encode(column))
        if not column.is_factor:
            blocks[-1][:, 0] = column.values
    return labels, np.hstack(blocks)


def _imbalance_note(labels: list[str], differences: Floats, avoidable: bool) -> str:
    worst = int(np.abs(differences).argmax())
    left = f"{shown(labels[worst])} is left at {differences[worst]:.3g}"
    if avoidable:
        return (
            f"Not every standardized difference is within {SMD_THRESHOLD}: {left}. drop_treated=True enforces that "
            "limit, and leaves treated subjects out only if it must."
        )
    return (
        f"Overlap is too poor for any choice of controls to bring every standardized difference within "
        f"{SMD_THRESHOLD}: {left}. drop_treated=True leaves out treated subjects until it holds, which changes the "
        "estimand."
    )
