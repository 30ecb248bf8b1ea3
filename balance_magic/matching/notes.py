"""What a match tells its user."""

from __future__ import annotations

import numpy as np

from .._errors import listing, shown
from .._formats import format_value
from .._notes import Kind, Note
from .._types import Bools, Floats
from ..frames.sample import Sample, encode, encoded_labels
from ..frames.table import Table
from ..stats.summary import compare_groups

_NAMED = 5


def caliper_note(gaps: Floats, width: float) -> list[Note]:
    # The penalty grows from zero, so a hair's breadth beyond the caliper is no finding.
    if not (wide := int(np.sum(gaps > 1.05 * width))):
        return []
    text = (
        f"{wide:,} of {len(gaps):,} controls lie more than 5% beyond the caliper, which is soft so that every treated "
        "subject is kept. With method='optimal', drop_treated=True makes it hard."
    )
    return [Note(Kind.BALANCE, text)]


def left_out_note(table: Table, sample: Sample, matched: Bools) -> list[Note]:
    lost = sample.rows[sample.treated & ~matched]
    if len(lost) == 0:
        return []
    total = sample.sizes[0]
    named = listing(table.frame.index[lost], _NAMED)
    text = (
        f"Left out {len(lost):,} of {total:,} treated subjects (index {named}).{_how_they_differ(sample, matched)} "
        f"The estimand has changed: it is the effect on the {total - len(lost):,} who are kept, not on all the treated."
    )
    return [Note(Kind.ESTIMAND, text)]


def _how_they_differ(sample: Sample, matched: Bools) -> str:
    rows = np.flatnonzero(sample.treated)
    lost, largest, sentence = ~matched[rows], 0.0, ""
    for column in sample.covariates:
        block = encode(column, rows)
        if not column.is_factor:
            block[:, 0] = column.values[rows]
        for place, (label, values) in enumerate(zip(encoded_labels(column), block.T, strict=True)):
            compared = compare_groups(values, lost, None, is_flag=True)
            # Of two levels that differ alike, name the one that the lost subjects have.
            size = compared.standardized(compared.spread("pooled"))
            if (size := max(size, -0.999 * size)) > largest:
                is_share = place > 0 or column.is_factor or column.is_flag
                means = (compared.treated.mean, compared.control.mean)
                theirs, others = (f"{mean:.0%}" if is_share else format_value(mean, column.kind) for mean in means)
                largest = size
                sentence = f" They differ most from those kept in {shown(label)}: {theirs} against {others}."
    return sentence
