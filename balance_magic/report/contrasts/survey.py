"""One pass through the contrasts of a study. At most two are in memory at a time: the latest, and the worst so far."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._errors import BalanceError
from ..._notes import Note, texts
from ..._runtime.progress import part_of
from ...frames.contrasts.combining import size_column
from ...frames.contrasts.splits import Split, Splits, Untestable
from ...stats.options import Options
from ..analysis import NOT_APPLICABLE, verdict_at
from ..frame_names import FrameNames
from ..overall.overall import Check
from .least import Least
from .notes import Notes
from .one import Tested, run_tests
from .tables import worst_table


@dataclass(frozen=True, eq=False)
class Line:
    """What is kept of each contrast.

    `pvalue` is its overall check's. Without that it is its graph tests', or None if those ignore its weights.
    `sizes` are those of its two groups, or with a dose that of the whole. `largest` is its SMD or correlation that is
    largest in size, in the table's row `label`.
    """

    split: Split
    sizes: tuple[int, ...]
    effective_sizes: tuple[float, ...]
    label: str
    largest: float
    pvalue: float | None
    graph_pvalue: float
    is_weighted: bool

    @property
    def rank(self) -> tuple[float, float]:
        """The worst contrast has the lowest. Resampled p-values tie at their floor, and then the size decides."""
        return self.pvalue or 1.0, 0.0 if math.isnan(self.largest) else -abs(self.largest)


@dataclass(frozen=True, eq=False)
class Survey:
    """`lines` are those of the contrasts that could be tested, and `left_out` says why each other could not."""

    splits: Splits
    options: Options
    lines: tuple[Line, ...]
    left_out: tuple[tuple[Split, str], ...]
    worst: Tested
    check: Check | None
    table: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    def pvalue(self) -> float:
        """Of CrossNN and CrossMST."""
        return self.adjusted(min(line.graph_pvalue for line in self.lines))

    @property
    def verdict(self) -> str:
        is_weighted = any(line.is_weighted for line in self.lines)
        return NOT_APPLICABLE if is_weighted else verdict_at(self.pvalue, self.options.alpha)

    def adjusted(self, pvalue: float) -> float:
        return min(1.0, pvalue * len(self.lines))

    def of(self, split: Split) -> Survey:
        """Of one of its contrasts alone, with the p-value that it has here."""
        if split == self.worst.split:
            gathered = _Gathered(self.splits, self.options, is_several=False)
            gathered.add(self.worst)
            return gathered.survey()
        return survey(self.splits, self.options, self.check is not None, split).named(self.worst.analyses.names)

    def named(self, names: FrameNames) -> Survey:
        return replace(self, worst=replace(self.worst, analyses=replace(self.worst.analyses, names=names)))


def survey(splits: Splits, options: Options, with_overall: bool, only: Split | None = None) -> Survey:
    """Of all the contrasts, or of `only` one."""
    if splits.whole.arms is not None:
        _check_denominator(options.smd_denominator, splits)
    chosen = splits.all if only is None else [only]
    gathered = _Gathered(splits, options, is_several=only is None and bool(chosen[0].title))
    level = options.alpha / len(splits.all)
    for done, split in enumerate(chosen):
        try:
            with part_of("Checking the contrasts", done / len(chosen), (done + 1) / len(chosen)):
                gathered.add(run_tests(splits, split, options, level, with_overall))
        except Untestable as error:
            gathered.left_out[split] = str(error)
    return gathered.survey()


def _check_denominator(denominator: str, splits: Splits) -> None:
    if denominator == "control" or (denominator == "treated" and splits.roles.treated is None):
        raise BalanceError(
            f"smd_denominator={denominator!r} does not say which of the arms gives the SD. Use 'pooled', or 'treated' "
            "with that arm in treated=."
        )


class _Gathered:
    def __init__(self, splits: Splits, options: Options, is_several: bool) -> None:
        self._is_several = is_several
        self._splits, self._options = splits, options
        self._lines, self._tables, self.left_out = list[Line](), list[pd.DataFrame](), dict[Split, str]()
        self._least, self._notes = Least(options.alpha, splits.whole.dose is not None), Notes(splits)
        self._worst: tuple[Line, Tested] | None = None

    def add(self, tested: Tested) -> None:
        line = _line(tested)
        self._lines.append(line)
        self._tables.append(tested.table)
        self._notes.add(tested)
        if tested.check is not None:
            is_placed = self._is_several and tested.split.place
            self._least.add(tested.check, place=f"where {tested.split.place}" if is_placed else "")
        if self._worst is None or line.rank < self._worst[0].rank:
            self._worst = line, tested

    def survey(self) -> Survey:
        if self._worst is None:
            if len(self._splits.all) == 1:
                raise BalanceError(f"The study cannot be tested, because {self.left_out[self._splits.all[0]]}.")
            raise BalanceError(f"No contrast can be tested. {' '.join(texts(self._notes.left_out(self.left_out)))}")
        worst = self._worst[1]
        check, table = worst.check, worst.table
        if check is not None and (self._is_several or self._splits.whole.dose is not None):
            check = replace(self._least.check(), notes=(*check.notes, *self._notes.on_parts(worst)))
        if self._is_several:
            table = worst_table(self._tables, [line.split.key for line in self._lines], self._splits.whole)
        lines, left_out = tuple(self._lines), tuple(self.left_out.items())
        notes = tuple(self._notes.all(worst, self.left_out))
        return Survey(self._splits, self._options, lines, left_out, worst, check, table, notes)


def _line(tested: Tested) -> Line:
    sample = tested.analyses.shown.sample.described
    sizes: tuple[int, ...] = sample.sizes
    effective: tuple[float, ...] = sample.effective_sizes
    if sample.dose is not None:
        sizes, effective = (sample.size,), (sample.describe(sample.dose.values).size,)
    column = tested.table[size_column(tested.table)].to_numpy()
    magnitudes = np.nan_to_num(np.abs(column), nan=-1)
    row = np.flatnonzero(magnitudes >= magnitudes.max() - 1e-12)[-1]  # of a factor's two levels, views show the later
    label = str(tested.table.index[row])
    is_weighted = sample.caveat is not None
    pvalue = None if is_weighted else tested.pvalue
    if tested.check is not None:
        pvalue = tested.check.pvalue
    return Line(tested.split, sizes, effective, label, float(column[row]), pvalue, tested.pvalue, is_weighted)
