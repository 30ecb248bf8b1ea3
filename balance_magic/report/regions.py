"""Who lacks counterparts, as rules in the covariates' own units."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .._formats import format_value
from .._progress import expect
from .._types import Floats
from ..frames.columns import Column
from ..stats.links import local_excess
from ..stats.regions import Binned, Box, Condition, find_regions, inside
from ..stats.resampling import signed_weights
from .analysis import DETECTED, Analysis
from .overall import Overall, check_overall
from .parts import dense_graph
from .stages import Stages
from .subjects import drawn_rows, rows_in_order

_BINS = 20
_MOST_CELLS = 1_000_000
_FEW_SUBJECTS = 10_000


def regions_of(stages: Stages, analysis: Analysis, overall: Overall | None) -> pd.DataFrame:
    sample = analysis.sample
    verdict = analysis.verdict
    if analysis.options.headline == "overall":
        verdict = (overall or check_overall(stages, analysis)).verdict
    found = []
    if verdict == DETECTED:
        columns = sorted(sample.covariates, key=lambda column: column.label)
        order = stages.cache.get("order", None, lambda: rows_in_order(sample))
        most = max(_FEW_SUBJECTS, _MOST_CELLS // len(columns))
        rows = drawn_rows(sample, order, most, np.random.default_rng([analysis.options.seed, 7]))
        expect(len(columns) * (0.03 + len(rows) * 2e-6))
        signed = signed_weights(sample.treated, sample.weights)
        excess = local_excess(dense_graph(stages, analysis.options), analysis.space.node_of, signed)
        cuts = [_cuts(column) for column in columns]
        binned = [_binned(column, each) for column, each in zip(columns, cuts, strict=True)]
        searched = [Binned(each.codes[rows], each.ordered) for each in binned]
        drawn = signed_weights(sample.treated[rows], np.abs(signed[rows]))
        for box in find_regions(searched, drawn, excess[rows]):
            treated = sample.treated[inside(box, binned)]
            found.append((_rule(box, columns, cuts), int(treated.sum()), int((~treated).sum())))
    return pd.DataFrame(found, columns=["rule", "n_treated", "n_control"]).astype({"n_treated": int, "n_control": int})


def _cuts(column: Column) -> Floats:
    """Round numbers near the quantiles, which print as they are, so that a rule gives back its own counts."""
    if column.is_factor or not column.has_spread:
        return np.empty(0)
    values = np.sort(column.observed)
    cuts = np.unique(values) if len(np.unique(values)) <= _BINS else values[np.arange(1, _BINS) * len(values) // _BINS]
    cuts = np.unique(cuts[cuts > values[0]])
    gaps = np.diff(np.r_[values[0], cuts] / 2) * 2
    digits = [0 if column.kind == "date" else -math.floor(math.log10(min(gap, 1e300))) for gap in gaps]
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
        kinds = np.unique(column.observed)
        codes, count = np.searchsorted(kinds, column.values), len(kinds)
    return Binned(np.where(column.missing, count, codes).astype(np.int16), count if column.has_spread else 0)


def _rule(box: Box, columns: list[Column], cuts: list[Floats]) -> str:
    return " and ".join(_condition(each, columns[each.variable], cuts[each.variable]) for each in box)


def _condition(condition: Condition, column: Column, cuts: Floats) -> str:
    _, low, high = condition
    name = column.label
    if low == (len(cuts) + 1 if column.has_spread else len(_levels(column))):
        return f"{name} is missing"
    if not column.has_spread:
        return f"{name} = {_levels(column)[low]}"
    if high == len(cuts):
        return f"{name} >= {_number(cuts[low - 1], column)}" if low else f"{name} is not missing"
    return (f"{_number(cuts[low - 1], column)} <= " if low else "") + f"{name} < {_number(cuts[high], column)}"


def _number(value: float, column: Column) -> str:
    return format_value(value, "date") if column.kind == "date" else f"{value + 0.0:.15g}"
