"""Matches stored as each subject's partners' ids, as psmatch2, SPSS's FUZZY and psmpy store them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._codes import code_key
from ..._types import Bools, Floats, Ints
from ..parse.columns import factorize
from ..parse.text import MISSING_NUMBERS

PARTNER_NAME = re.compile(r"_n\d+|(match(ed)?|partner|control|supplier|twin)[_ .]?(id|to|with)?[_ .]?\d*", re.I)

_NONE, _NOBODY = -1, -2


@dataclass(frozen=True, eq=False)
class Partners:
    """`rows` has a column for each of `names`: the partner's row, or a negative mark."""

    names: list[Hashable]
    id_source: str
    rows: Ints

    @property
    def n_sets(self) -> int:
        return int((self.rows != _NONE).any(axis=1).sum())

    @property
    def n_incomplete(self) -> int:
        return int((self.rows == _NOBODY).any(axis=1).sum())

    def weights(self) -> Floats:
        """1 for a subject who names partners, and among those partners a share each; 0 for the unmatched."""
        found = self.rows >= 0
        shares = found / np.maximum(found.sum(axis=1, keepdims=True), 1)
        lent = np.bincount(self.rows[found], shares[found], len(self.rows))
        return np.where((self.rows != _NONE).any(axis=1), 1.0, lent)


def find_partners(
    columns: Mapping[Hashable, pd.Series[Any]], ids: Mapping[str, pd.Series[Any]], treated: Bools
) -> Partners | None:
    """Those of `columns` whose values are mostly the `ids` of subjects of the other group, by the best such ids."""
    best, most = None, 0
    keys = {name: _keys(series) for name, series in columns.items()}
    for source, series in ids.items():
        own = _keys(series)
        found = {name: _rows_named(values, own, treated) for name, values in keys.items()}
        found = {name: rows for name, rows in found.items() if _is_mostly_partners(rows)}
        if (count := sum(int((rows >= 0).sum()) for rows in found.values())) > most:
            best, most = Partners(list(found), source, np.column_stack(list(found.values()))), count
    return best


def _keys(series: pd.Series[Any]) -> pd.Series[Any]:
    """17, 17.0 and "17" name one subject."""
    if series.dtype.kind in "iuf":
        return pd.Series(series.to_numpy(float, na_value=np.nan))
    codes, values, _ = factorize(series, series.name)
    keys = [None if str(value).strip().casefold() in MISSING_NUMBERS else code_key(value) for value in values]
    return pd.Series(np.array([*keys, None], object)[codes])


def _rows_named(names: pd.Series[Any], ids: pd.Series[Any], treated: Bools) -> Ints:
    rows = np.full(len(names), _NONE)
    for group in (treated, ~treated):
        others = ids[~group & ids.notna()].drop_duplicates()
        asking = group & names.notna().to_numpy()
        rows[asking] = np.append(others.index, _NOBODY)[pd.Index(others).get_indexer(pd.Index(names[asking]))]
    return rows


def _is_mostly_partners(rows: Ints) -> bool:
    """A flag's 0 and 1 may be ids too, but name very few subjects."""
    found, asked = rows[rows >= 0], int(np.count_nonzero(rows != _NONE))
    return 2 * len(found) > asked and len(np.unique(found)) >= min(asked, max(5, asked / 10))
