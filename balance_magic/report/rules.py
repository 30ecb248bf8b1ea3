"""Covariates cut into bins at round numbers, and boxes of those bins as rules in the covariates' own units."""

from __future__ import annotations

import math

import numpy as np

from .._formats import format_value
from .._runtime.progress import expect
from .._types import Floats, Ints
from ..frames.parse.columns import Column
from ..frames.sample import Sample
from ..stats.counts import subjects_in, values_at_ranks
from ..stats.terms.regions import Binned, Box, Condition

_BINS = 24


class Bins:
    def __init__(self, sample: Sample) -> None:
        expect(len(sample.treated) * len(sample.covariates) * 1e-7)
        self.columns = sorted(sample.covariates, key=lambda column: column.label)
        self._cuts = [_cuts(column) for column in self.columns]
        self.variables = [_binned(column, cuts) for column, cuts in zip(self.columns, self._cuts, strict=True)]

    def of_rows(self, rows: Ints) -> list[Binned]:
        return [Binned(each.codes[rows], each.ordered) for each in self.variables]

    def rule(self, box: Box) -> str:
        return " and ".join(self.phrases(box, "is "))

    def phrases(self, box: Box, verb: str = "") -> list[str]:
        """The conditions. Without a `verb` before "missing", they follow "subjects with"."""
        return [_condition(each, self.columns[each.variable], self._cuts[each.variable], verb) for each in box]


def _cuts(column: Column) -> Floats:
    """Round numbers near the quantiles, which print as they are, so that a rule gives back its own counts."""
    if column.is_factor or not column.has_spread:
        return np.empty(0)
    cuts = values = np.unique(column.observed)
    if len(values) > _BINS:
        ranks = np.arange(1, _BINS) * subjects_in(~column.missing, column.counts) // _BINS
        cuts = values_at_ranks(column.observed, column.observed_counts, ranks)
    cuts = np.unique(cuts[cuts > values[0]])
    gaps = 2 * np.clip(np.diff(np.r_[values[0], cuts] / 2), 1e-300, 1e300)
    digits = [0 if column.kind == "date" else -math.floor(math.log10(gap)) for gap in gaps]
    cuts = np.unique(
        [cut if column.is_whole and d >= 0 else round(float(cut), d) for cut, d in zip(cuts, digits, strict=True)]
    )
    return np.asarray(cuts[(cuts > values[0]) & (cuts <= values[-1])])


def _levels(column: Column) -> list[str]:
    return list(column.levels) if column.is_factor else [_number(value, column) for value in np.unique(column.observed)]


def _binned(column: Column, cuts: Floats) -> Binned:
    if column.has_spread:
        codes, count = np.searchsorted(cuts, column.values, side="right"), len(cuts) + 1
    else:
        distinct = np.unique(column.observed)
        codes, count = np.searchsorted(distinct, column.values), len(distinct)
    return Binned(np.where(column.missing, count, codes).astype(np.int16), count if column.has_spread else 0)


def _condition(condition: Condition, column: Column, cuts: Floats, verb: str) -> str:
    _, low, high = condition
    name = column.label
    if low == (len(cuts) + 1 if column.has_spread else len(_levels(column))):
        return f"{name} {verb}missing"
    if not column.has_spread:
        return f"{name} = {_levels(column)[low]}"
    if high == len(cuts):
        return f"{name} >= {_number(cuts[low - 1], column)}" if low else f"{name} {verb}not missing"
    return (f"{_number(cuts[low - 1], column)} <= " if low else "") + f"{name} < {_number(cuts[high], column)}"


def _number(value: float, column: Column) -> str:
    return format_value(value, "date") if column.kind == "date" else f"{value + 0.0:.15g}"
