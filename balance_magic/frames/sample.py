"""The validated sample, and its encoding as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import BalanceError, shown
from .._limits import MAX_CELLS, MAX_COLUMNS, MAX_LEVELS
from .._types import Bools, Floats, Ints
from ..stats.space import binary_scale
from .columns import Column, level_key


@dataclass(frozen=True, eq=False)
class Sample:
    """One entry per distinct subject.

    `rows` are positions in the user's frame. `weights` is None unless they vary within a group. `sets` is
    None unless the user named them. `caveat` says why the permutation null does not describe the sample.
    """

    treatment: str
    labels: tuple[str, str]
    treated: Bools
    covariates: tuple[Column, ...]
    rows: Ints
    notes: tuple[str, ...]
    weights: Floats | None = None
    sets: Ints | None = None
    caveat: str | None = None

    @property
    def sizes(self) -> tuple[int, int]:
        return int(self.treated.sum()), int((~self.treated).sum())

    def encoded(self) -> tuple[Floats, Bools]:
        """The covariates as columns, and which of those are levels of a factor.

        They are in order of name, so that not even a perfectly symmetric sample feels the frame's order.
        """
        columns = sorted(self.covariates, key=lambda column: column.label)
        widths = [width(column) for column in columns]
        x = np.empty((len(self.treated), sum(widths)), order="F")
        for column, end, size in zip(columns, np.cumsum(widths), widths, strict=True):
            block = encode(column)
            if column.is_factor:
                order = sorted(range(len(column.levels)), key=lambda i: level_key(column.levels[i]))
                block = block[:, [*order, *range(len(order), size)]]
            x[:, end - size : end] = block
        return x, np.repeat([column.is_factor for column in columns], widths)

    def missing_notes(self) -> list[str]:
        return [
            f"{shown(column.name)} is missing for {count:,} of {len(self.treated):,} subjects; "
            + ("missing counts as a level." if column.is_factor else "distances use the pooled mean and an indicator.")
            for column in self.covariates
            if (count := int(column.missing.sum()))
        ]


def width(column: Column) -> int:
    return (len(column.levels) if column.is_factor else 1) + bool(column.missing.any())


def encoded_labels(column: Column) -> list[str]:
    labels = [f"{column.label}={level}" for level in column.levels] if column.is_factor else [column.label]
    return [*labels, f"{column.label} missing"] if column.missing.any() else labels


def encode(column: Column) -> Floats:
    """An indicator for every level, or the numbers with gaps filled; then, if any is missing, its indicator."""
    missing = column.missing
    block = np.empty((len(missing), width(column)), order="F")
    if column.is_factor:
        for code in range(len(column.levels)):
            block[:, code] = column.values == code
    else:
        block[:, 0] = np.where(missing, _mean(column.observed), column.values) if missing.any() else column.values
    if missing.any():
        block[:, -1] = missing
    return block


def _mean(values: Floats) -> float:
    """The same to the last bit in any row order, free of overflow, and exact if it is one of the values."""
    ordered = np.sort(values)
    exponent = int(np.frexp(np.abs(ordered).max())[1])
    scaled = binary_scale(ordered)
    mean = scaled[0] + (scaled - scaled[0]).mean()
    nearest = scaled[np.abs(scaled - mean).argmin()]
    # Whether the fill ties with an observed value changes ranks, and must not hang on rounding.
    return float(np.ldexp(nearest if abs(nearest - mean) <= 1e-12 * np.ptp(scaled) else mean, exponent))


def check_size(columns: Sequence[Column]) -> None:
    for column in columns:
        if len(column.levels) > MAX_LEVELS:
            raise BalanceError(
                f"Column {shown(column.name)} has {len(column.levels):,} levels, such as "
                f"{shown(column.levels[0])}; the limit is {MAX_LEVELS:,}. Group its levels, or exclude it."
            )
    total, n = sum(map(width, columns)), len(columns[0].values)
    most = min(MAX_COLUMNS, MAX_CELLS // n)
    if total > most:
        raise BalanceError(
            f"The covariates encode to {total:,} columns; the limit for {n:,} rows is {most:,}. List fewer "
            f"covariates, or group levels: the widest is {shown(max(columns, key=width).name)}."
        )
