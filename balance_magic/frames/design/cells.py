"""A table of cells, each with a count of subjects. Read as one subject each, its rows hide any imbalance."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from ..._errors import BalanceError, shown
from ..._notes import Kind, Note, doubt
from ..._types import Bools, Floats, Ints
from ..parse.columns import Column
from ..table import Table
from ..treatment import Groups
from .sets import read_codes

_COUNT_NAME = re.compile(
    r"_?(n|counts?|cnt|freq(uency)?|fw(eight|t)?|size|len)_?"
    r"|(n|num|number)[._ ]?(of[._ ]?)?(obs|rows|subjects|patients|people|persons|cases)|cell[._ ]?(n|count|size)",
    re.I,
)
_MOST_ROWS = 5000
_MANY_COPIES = 5


def count_doubts(
    table: Table,
    rows: Ints,
    groups: Groups,
    covariates: Sequence[Column],
    weights: Collection[Hashable],
    settled: Collection[Hashable],
) -> list[Note]:
    """For `weights` that are named like counts or look like those of cells; and for any other column that does both.

    Matching with replacement gives whole numbers too, but in one group alone; and a survey has a row for each person,
    so that rows with few values have copies. The `settled` columns have a part in the design.
    """
    treated, whole = groups.treated[rows], groups.arms or groups.dose
    treatment = treated if whole is None else whole.values[rows]
    named = [name for name in table.names if _COUNT_NAME.fullmatch(str(name)) and name not in settled]
    for name in [*weights, *named]:
        if not table.is_numeric(name):
            continue
        counts = table[name].to_numpy(float, na_value=np.nan)[rows]
        if not _could_count(counts, treated):
            continue
        if (name in weights and _COUNT_NAME.fullmatch(str(name))) or _is_table(
            table, rows, treatment, covariates, name, settled
        ):
            text = (
                f"{shown(name)} looks like counts: {len(rows):,} distinct rows that stand for {counts.sum():,.0f} "
                "subjects. Each row was taken as one subject, so even a gross imbalance can pass. If they are counts, "
                f"check with frequency_weights={shown(name)}, or expand the rows."
            )
            return [doubt(Kind.DESIGN, text)]
    return []


def _is_table(
    table: Table,
    rows: Ints,
    treatment: Floats | Bools,
    covariates: Sequence[Column],
    name: Hashable,
    settled: Collection[Hashable],
) -> bool:
    """Whether the rows are cells, whose counts are in the column `name`."""
    few = slice(_MOST_ROWS)
    keys: list[Floats | Ints | Bools] = [
        treatment[few],
        *(column.values[few] for column in covariates if column.name != name),
    ]
    taken = [name, *settled, *(column.name for column in covariates)]
    return _are_cells(keys) or _are_cells([*keys, *_other_keys(table, rows[few], taken)])


def _could_count(counts: Floats, treated: Bools) -> bool:
    if not ((counts >= 0) & (counts < 1e15) & (counts == np.round(counts))).all():
        return False
    sides = counts[treated], counts[~treated]
    # After matching with replacement for the ATE, the weights of each group add up to the number of rows.
    is_a_match = sides[0].sum() == sides[1].sum() == len(counts)
    return all(side.max() > 1 for side in sides) and bool(np.ptp(counts) > 0) and not is_a_match


def _are_cells(keys: Sequence[Floats | Ints | Bools]) -> bool:
    """Whether no row has a copy, though rows of single subjects would have had some."""
    codes = [pd.factorize(key, use_na_sentinel=False)[0] for key in keys]
    if pd.DataFrame(dict(enumerate(codes))).duplicated().any():
        return False
    n = len(codes[0])
    sizes = [np.bincount(each) for each in codes]
    fills_the_grid = 2 * n >= math.prod(len(each) for each in sizes)
    n_pairs = n * (n - 1) / 2
    chance_of_a_copy = math.prod(float(each @ (each - 1) / 2 / n_pairs) for each in sizes)
    return fills_the_grid or chance_of_a_copy * n_pairs >= _MANY_COPIES


def _other_keys(table: Table, rows: Ints, taken: Collection[Hashable]) -> list[Ints]:
    """The table may be split by an outcome too, or by covariates that this check leaves out."""
    keys = []
    for name in (name for name in table.names if name not in taken):
        try:
            codes = read_codes(table[name].iloc[rows], name)
        except BalanceError:
            continue  # collections split no table
        if codes.max() < len(rows) / 2:
            keys.append(codes)
    return keys
