"""What a match tells its user."""

from __future__ import annotations

import numpy as np

from .._errors import counted, shown
from .._formats import format_value
from .._notes import Kind, Note, doubt
from .._types import Floats, Ints
from ..frames.sample import Sample
from ..frames.table import Table
from ..stats.summary import compare_groups
from .balance.choice import table_rows
from .candidates import Candidates
from .request import Request


def soft_caliper_note(request: Request, gaps: Floats, width: float, changed_nothing: bool) -> list[Note]:
    # The penalty grows from zero, so a hair's breadth beyond the caliper is no finding.
    wide = int(np.sum(gaps > 1.05 * width))
    beyond = f"{wide:,} of {len(gaps):,} controls lie more than 5% beyond the caliper"
    hard = "drop_treated=True" if request.method == "optimal" else "With method='optimal', drop_treated=True"
    if changed_nothing and wide:
        text = f"The caliper changed nothing: it is soft, so every treated subject is kept, and {beyond}."
    elif changed_nothing:
        text = "The caliper changed nothing: it is soft, and without it no control lies more than 5% beyond it."
    elif wide:
        text = f"{beyond}, which is soft so that every treated subject is kept."
    else:
        return []
    return [doubt(Kind.BALANCE, f"{text} {hard} makes it hard.")]


def search_note(n_missed: int) -> Note:
    number = "The number of sets is the largest possible."
    if n_missed:
        number = f"At most {counted(n_missed, 'more set')} could be formed, and perhaps none."
    text = (
        f"So many treated subjects compete for the same controls that a search chose whom to keep. {number} Those who "
        "are kept have their closest controls, but keeping others might give somewhat closer sets."
    )
    return Note(Kind.METHOD, text)


def left_out_note(candidates: Candidates, request: Request, kept: Ints) -> list[Note]:
    sample = candidates.sample
    lost = np.setdiff1d(np.flatnonzero(sample.treated), kept, assume_unique=True)
    if len(lost) == 0:
        return []
    estimand = f"The estimand has changed: it is the effect on the {len(kept):,} who are kept, not on all the treated."
    if isinstance(request.keep, Table):
        estimand = f"The treated subjects are the same {len(kept):,} as in keep=, so the estimand is unchanged from it."
    sentences = [
        f"Left out {len(lost):,} of {sample.sizes[0]:,} treated subjects ({candidates.named(lost)}).",
        _how_they_differ(sample, lost, kept),
        estimand,
    ]
    return [Note(Kind.ESTIMAND, " ".join(filter(None, sentences)))]


def _how_they_differ(sample: Sample, lost: Ints, kept: Ints) -> str:
    rows = np.r_[lost, kept]
    is_lost, largest, sentence = np.arange(len(rows)) < len(lost), 0.0, ""
    for column in sample.covariates:
        labels, block = table_rows(column, rows)
        for place, (label, values) in enumerate(zip(labels, block.T, strict=True)):
            compared = compare_groups(values, is_lost, None, is_flag=True)
            # Of two levels that differ alike, name the one that the lost subjects have.
            size = compared.standardized(compared.spread("pooled"))
            if (size := max(size, -0.999 * size)) > largest:
                is_share = place > 0 or column.is_factor or column.is_flag
                means = (compared.treated.mean, compared.control.mean)
                theirs, others = (f"{mean:.0%}" if is_share else format_value(mean, column.kind) for mean in means)
                largest = size
                sentence = f"They differ most from those kept in {shown(label)}: {theirs} against {others}."
    return sentence
