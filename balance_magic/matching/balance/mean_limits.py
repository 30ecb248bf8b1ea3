"""A limit on every standardized difference, as the covariate table computes them: over observed values alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...geometry.space import binary_scale
from ...stats.summary import compare_groups

_MARGIN = 1e-9  # so that no rounding in the table carries a difference over the limit
# On this grid, values are the same to the last bit in any units. It is within the margin.
_GRID = 2.0**-30


def in_pooled_sds(values: Floats, treated: Bools) -> Floats:
    """Columns with gaps as NaN, from the treated mean and over their pooled SD. Those without a spread become 0."""
    scaled = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        seen = ~np.isnan(column)
        column = column.copy()
        column[seen] = binary_scale(column[seen])
        compared = compare_groups(column, treated, None, is_flag=True)
        spread = compared.spread("pooled")
        if spread == 0 and compared.treated.mean != compared.control.mean:
            spread = abs(compared.treated.mean - compared.control.mean) * 1e-3  # beyond any limit
        if spread > 0:
            scaled[:, j] = (column - compared.treated.mean) / spread
    return np.round(scaled / _GRID) * _GRID


@dataclass(frozen=True, eq=False)
class MeanLimits:
    """A row per pattern. `values` are in SDs, and 0 where not `seen`."""

    values: Floats
    seen: Floats
    treated: Bools
    limit: float

    @classmethod
    def on(cls, values: Floats, treated: Bools, limit: float) -> MeanLimits:
        return cls(np.nan_to_num(values), 1.0 - np.isnan(values), treated, limit - _MARGIN)

    def at(self, counts: Ints) -> Means:
        groups = np.array([np.where(self.treated, 0, counts), np.where(self.treated, counts, 0)], float)
        return Means(self, np.einsum("gi,ij->gj", groups, self.values), np.einsum("gi,ij->gj", groups, self.seen))


@dataclass(frozen=True, eq=False)
class Means:
    """The running sums of one choice. Row 0 is the controls', and row 1 the treated's."""

    limits: MeanLimits
    sums: Floats
    counts: Floats

    def among(self, some: Ints) -> Means:
        """The same sums, with patterns counted within `some`."""
        old = self.limits
        return replace(self, limits=MeanLimits(old.values[some], old.seen[some], old.treated[some], old.limit))

    @property
    def differences(self) -> Floats:
        """0 where a group has no value to compare."""
        return self._differences(1, self.sums[1], self.counts[1])

    @property
    def excess(self) -> float:
        """The sum of squares beyond the limit."""
        return float(self._excess(self.differences))

    def excess_after(self, out: int, into: Ints) -> Floats:
        limits, group = self.limits, int(self.limits.treated[out])
        sums = limits.values[into] + (self.sums[group] - limits.values[out])
        counts = limits.seen[into] + (self.counts[group] - limits.seen[out])
        return self._excess(self._differences(group, sums, counts))

    def swap(self, out: int, into: int) -> None:
        group = int(self.limits.treated[out])
        self.sums[group] += self.limits.values[into] - self.limits.values[out]
        self.counts[group] += self.limits.seen[into] - self.limits.seen[out]

    def slope(self) -> Floats:
        """Roughly what one more of each pattern adds to the excess."""
        limits, differences = self.limits, self.differences
        beyond = differences - np.clip(differences, -limits.limit, limits.limit)
        counts = np.maximum(self.counts, 1)
        control, treated = (
            np.einsum("ij,j->i", limits.values, weights) - np.einsum("ij,j->i", limits.seen, weights * means)
            for weights, means in zip(beyond / counts, self.sums / counts, strict=True)
        )
        slope: Floats = np.where(limits.treated, treated, -control)
        return slope

    def _differences(self, group: int, sums: Floats, counts: Floats) -> Floats:
        others = self.counts[1 - group]
        differences = sums / np.maximum(counts, 1) - self.sums[1 - group] / np.maximum(others, 1)
        return np.where((counts > 0) & (others > 0), differences, 0)

    def _excess(self, differences: Floats) -> Floats:
        beyond = np.maximum(np.abs(differences) - self.limits.limit, 0)
        excess: Floats = np.einsum("...j,...j->...", beyond, beyond)
        return excess
