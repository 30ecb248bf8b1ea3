"""The validated sample, and its encoding as numbers."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import BalanceError, shown
from .._limits import MAX_CELLS, MAX_COLUMNS, MAX_LEVELS
from .._notes import Kind, Note
from .._runtime.chunks import by_columns
from .._types import Bools, Floats, Ints
from ..geometry.space import binary_scale, inverse_permutation
from ..stats.counts import group_sizes, of_rows, subjects_in, times_counts
from ..stats.summary import Difference, Group, compare_groups, moments
from ..stats.terms.resampling import effective_size, signed_weights
from .parse.columns import Column, level_key

_MOST_REPEATED = 1_000_000


@dataclass(frozen=True)
class GroupNames:
    """What sentences call the two groups of a contrast.

    Each name reads well after "of" and after "among". `first` is that of the subjects whom a sample calls treated.
    Where the groups are the two ends of a dose, `trend` is what goes with a covariate, as in "higher doses".
    `titles` head columns and legends.
    """

    first: str = "the treated"
    second: str = "controls"
    trend: str = ""
    titles: tuple[str, str] = ("Treated", "Control")


@dataclass(frozen=True, eq=False)
class Sample:
    """One entry per distinct subject; or in a table of counts, per row that stands for `counts` subjects.

    `rows` are positions in the user's frame. `weights` is None unless they vary within a group. `sets` is
    None unless the user named them. `caveat` says why the permutation null does not describe the sample.
    `set_aside` are the columns that are sets, ids, weights or a tool's own. With `holds_cohort` the frame has
    the unmatched rows as well. `optimised` is the caveat for a design that was made to be balanced, and `estimand` is
    that which its weights state or show; among arms, they may be for a `focal_arm`. `leftovers` are the columns that
    were left out as computed from the treatment, each with what it holds.

    A whole study may have three or more `arms` or a `dose`, and `subgroups`. Its `treated` are then one arm (that
    of `treated=`, if any) or the higher doses, and only the contrasts made from it are tested. In a contrast of
    a dose, `weights` also grow with the distance from the middle dose, and `unscored` is the sample without that.
    `contrast` is its title, if it is one of several, and `whole` the study that it was made from.
    """

    treatment: str
    labels: tuple[str, str]
    treated: Bools
    covariates: tuple[Column, ...]
    rows: Ints
    notes: tuple[Note, ...]
    weights: Floats | None = None
    sets: Ints | None = None
    caveat: str | None = None
    set_aside: tuple[Hashable, ...] = ()
    sampling_weights: Hashable = None
    holds_cohort: bool = False
    optimised: Note | None = None
    estimand: str | None = None
    focal_arm: str | None = None
    leftovers: tuple[tuple[str, str], ...] = ()
    names: GroupNames = GroupNames()
    arms: Column | None = None
    dose: Column | None = None
    subgroups: Column | None = None
    unscored: Sample | None = None
    contrast: str = ""
    whole: Sample | None = None

    @property
    def described(self) -> Sample:
        """The sample whose figures a reader is shown: with the user's weights alone."""
        return self.unscored or self

    @property
    def study_covariates(self) -> list[Hashable]:
        """The names of those of the whole study, some of which one contrast may lack."""
        return [column.name for column in (self.whole or self).covariates]

    @property
    def has_own_names(self) -> bool:
        """Whether it has arms or a dose, and so neither treated subjects nor controls."""
        return self.arms is not None or self.dose is not None or self.names != GroupNames()

    @property
    def is_two_groups(self) -> bool:
        """Whether it is one contrast as it stands."""
        return self.arms is None and self.dose is None and self.subgroups is None

    @property
    def widths(self) -> tuple[int, ...]:
        """Each covariate's columns in a linear model, where a factor's first level is implied by the others."""
        return tuple(width(column) - column.is_factor for column in self.covariates)

    @property
    def counts(self) -> Ints | None:
        """None if each entry is one subject. `weights` are always those of one subject."""
        return self.covariates[0].counts if self.covariates else None

    @property
    def size(self) -> int:
        return len(self.treated) if self.counts is None else int(self.counts.sum())

    @property
    def sizes(self) -> tuple[int, int]:
        return group_sizes(self.treated, self.counts)

    @property
    def total_weights(self) -> Floats:
        """What each entry weighs in a mean or a share: its weight, if any, times its count, if any."""
        return times_counts(np.ones(len(self.treated)) if self.weights is None else self.weights, self.counts)

    @property
    def signed(self) -> Floats:
        """The `signed_weights` of one subject of each entry."""
        return signed_weights(self.treated, self.weights, self.counts)

    @property
    def effective_sizes(self) -> tuple[float, float]:
        if self.weights is None:
            return self.sizes
        groups = (self.treated, ~self.treated)
        treated, controls = (effective_size(self.weights[group], of_rows(self.counts, group)) for group in groups)
        return treated, controls

    def compare(self, values: Floats, is_flag: bool) -> Difference:
        """The groups on one value per entry, with any weights and counts."""
        return compare_groups(values, self.treated, self.weights, is_flag, self.counts)

    def describe(self, values: Floats, members: Bools | None = None) -> Group:
        """The observed values of all its entries, or of these `members`, with any weights and counts."""
        seen = ~np.isnan(values) if members is None else members & ~np.isnan(values)
        return moments(values[seen], of_rows(self.weights, seen), of_rows(self.counts, seen))

    def take(self, rows: Ints) -> Sample:
        """These subjects, with every covariate, whether or not it still varies."""
        return replace(
            self,
            treated=self.treated[rows],
            covariates=tuple(column.take(rows) for column in self.covariates),
            rows=self.rows[rows],
            weights=of_rows(self.weights, rows),
            sets=of_rows(self.sets, rows),
            arms=self.arms and self.arms.take(rows),
            dose=self.dose and self.dose.take(rows),
            subgroups=self.subgroups and self.subgroups.take(rows),
        )

    def encoded(self, rows: Ints | None = None) -> tuple[Floats, Bools]:
        """The covariates of these rows as columns, and which of those are levels of a factor.

        They are in order of name, so that not even a perfectly symmetric sample feels the frame's order.
        """
        columns = sorted(self.covariates, key=lambda column: column.label)
        widths = [width(column) for column in columns]
        chosen = slice(None) if rows is None else rows
        x = np.zeros((len(self.treated[chosen]), sum(widths)), order="F")
        ends = np.cumsum(widths)

        def fill(j: int) -> None:
            levels = columns[j].levels
            by_name = np.array(sorted(range(len(levels)), key=lambda i: level_key(levels[i])), np.intp)
            _fill(x[:, ends[j] - widths[j] : ends[j]], columns[j], chosen, inverse_permutation(by_name))

        by_columns(fill, len(columns), len(x), "Encoding covariates")
        return x, np.repeat([column.is_factor for column in columns], widths)

    def missing_notes(self) -> list[Note]:
        return [
            Note(
                Kind.VALUES,
                f"{shown(column.name)} is missing for {count:,} of {self.size:,} subjects; "
                + (
                    "missing counts as a level."
                    if column.is_factor
                    else "distances use the pooled mean and an indicator."
                ),
            )
            for column in self.covariates
            if (count := subjects_in(column.missing, self.counts))
        ]


def width(column: Column) -> int:
    return (len(column.levels) if column.is_factor else 1) + column.has_gaps


def encoded_labels(column: Column) -> list[str]:
    labels = [f"{column.label}={level}" for level in column.levels] if column.is_factor else [column.label]
    return [*labels, f"{column.label} missing"] if column.has_gaps else labels


def table_rows(column: Column) -> Iterator[tuple[str, Floats, bool]]:
    """A covariate's rows in a table: each label, the subjects' values, and whether those are flags."""
    labels = encoded_labels(column)
    if column.is_factor:
        yield from ((labels[code], (column.values == code).astype(float), True) for code in range(len(column.levels)))
    else:
        yield labels[0], column.values, column.is_flag
    if column.has_gaps:
        yield labels[-1], column.missing.astype(float), True


def encode(column: Column, rows: Ints | slice = slice(None)) -> Floats:
    """An indicator for every level, or the numbers with gaps filled; then, if any is missing, its indicator."""
    block = np.zeros((len(column.values[rows]), width(column)), order="F")
    _fill(block, column, rows, np.arange(len(column.levels)))
    return block


def _fill(block: Floats, column: Column, rows: Ints | slice, place_of_level: Ints) -> None:
    values = column.values[rows]
    missing = np.isnan(values)
    if column.is_factor:
        seen = np.flatnonzero(~missing)
        block[seen, place_of_level[values[seen].astype(np.intp)]] = 1
    else:
        block[:, 0] = (
            np.where(missing, _mean(column.observed, column.observed_counts), values) if column.has_gaps else values
        )
    if column.has_gaps:
        block[:, -1] = missing


def _mean(values: Floats, counts: Ints | None) -> float:
    """The same to the last bit in any row order, free of overflow, and exact if it is one of the values."""
    if counts is not None and counts.sum() <= _MOST_REPEATED:
        # Rows are ordered by their bits, so the last one decides which relabellings they get.
        values, counts = np.repeat(values, counts), None
    if counts is None:
        ordered = np.sort(values)
    else:
        ordered, kind = np.unique(values, return_inverse=True)
        counts = np.bincount(kind, counts)
    exponent = int(np.frexp(np.abs(ordered).max())[1])
    scaled = binary_scale(ordered)
    mean = scaled[0] + np.average(scaled - scaled[0], weights=counts)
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
    advice = f"List fewer covariates, or group levels: the widest is {shown(max(columns, key=width).name)}."
    check_width(sum(map(width, columns)), len(columns[0].values), "The covariates", advice)


def check_width(n_columns: int, n_rows: int, what: str, advice: str) -> None:
    most = min(MAX_COLUMNS, MAX_CELLS // n_rows)
    if n_columns > most:
        raise BalanceError(
            f"{what} encode to {n_columns:,} columns; the limit for {n_rows:,} rows is {most:,}. {advice}"
        )
