"""One covariate table over several contrasts: in each row, the worst of them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..._types import Floats, Ints
from ...frames.contrasts.combining import size_column
from ...frames.parse.columns import level_key
from ...frames.sample import Sample, encoded_labels


def worst_table(tables: Sequence[pd.DataFrame], keys: Sequence[Hashable], whole: Sample) -> pd.DataFrame:
    """The SMD or correlation that is largest in size, with its `contrast` and that contrast's means.

    The variance ratio, KS distance and shift are each the most extreme. A p-value is the smallest, times their number.
    """
    size = size_column(tables[0])
    labels = _in_order(tables, whole)
    index = pd.Index(labels, name="covariate")
    stacked = np.stack([table.reindex(index).to_numpy() for table in tables], axis=-1)
    columns = {name: stacked[:, position] for position, name in enumerate(tables[0].columns)}  # rows by contrasts
    rows = np.arange(len(labels))

    combined: dict[str, object] = {}
    for name, values in columns.items():
        figure = name.removesuffix("_before")
        if figure == "pvalue":
            combined[name] = np.minimum(1, np.fmin.reduce(values, axis=1) * np.isfinite(values).sum(axis=1))
        elif figure == "variance_ratio":
            with np.errstate(divide="ignore"):
                combined[name] = values[rows, _largest(np.log(values))]
        elif figure.startswith("mean"):
            combined[name] = values[rows, _largest(columns[size + name.removeprefix(figure)])]
        else:
            combined[name] = values[rows, _largest(values)]
    combined[f"{size}_min"] = np.fmin.reduce(columns[size], axis=1)
    combined[f"{size}_max"] = np.fmax.reduce(columns[size], axis=1)
    combined["contrast"] = [keys[position] for position in _largest(columns[size])]
    return pd.DataFrame(combined, index=index)


def _largest(values: Floats) -> Ints:
    """In each row, the column of the value that is largest in size."""
    columns: Ints = np.nan_to_num(np.abs(values), nan=-1).argmax(axis=1)
    return columns


def _in_order(tables: Sequence[pd.DataFrame], whole: Sample) -> list[str]:
    """As in the whole sample, since a contrast may lack a covariate or a level. One that it lacks follows its kin."""
    known = [label for column in whole.covariates for label in encoded_labels(column)]
    places = {label: float(place) for place, label in enumerate(known)}
    for table in tables:
        previous = 0.0
        for label in table.index:
            previous = places.setdefault(label, previous + 1e-6)
    return sorted(
        {label for table in tables for label in table.index}, key=lambda label: (places[label], level_key(label))
    )
