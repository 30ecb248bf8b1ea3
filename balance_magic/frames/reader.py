"""From a frame and the roles of its columns to a `Sample`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, listing, shown
from .._notes import Kind, Note
from .._runtime.chunks import by_columns
from .._runtime.progress import expect, part_of, tick
from .._types import Bools, Ints
from ..stats.counts import group_sizes
from ..stats.graph_tests.tally import check_group_sizes
from . import selection
from .counts import described_rows
from .design import repeats, sets
from .design.arrangement import Arrangement
from .design.focal import settled_by_weights
from .design.leftovers import Leftovers, find_leftovers
from .design.origin import is_own_design, optimised_note
from .design.tools import COHORT_ROW
from .doubts import covariate_notes, row_doubts
from .imputations import stack_doubts
from .parse.columns import Column, read_column
from .parse.missing_codes import check_codes, read_values, unmatched_code_notes
from .parse.thousands import thousands_doubts
from .roles import Roles
from .sample import Sample, check_size
from .table import Table
from .treatment import Groups, read_groups

_R_ROW_NAMES = ("X", "V1")  # what R and data.table call a saved index
_STAGE = "Reading columns"


def read_sample(
    table: Table,
    roles: Roles,
    missing: str,
    *,
    matched: bool = True,
    before: Table | None = None,
    set_aside: Sequence[Hashable] = (),
    groups: Groups | None = None,
) -> Sample:
    """With `matched` false the frame is a pool to match from, and no weights or sets are looked for.

    `groups` are the treatment, if it was read already. A missing code may be in the cohort `before` alone. Columns
    that are `set_aside` are no covariates.
    """
    expect(table.frame.size * 3e-7)
    return _Reader(table, roles, matched, before, set_aside, groups).read(missing)


class _Reader:
    """The steps of reading covariates and subjects. The arrangement holds the rows that remain, and the notes."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        matched: bool,
        before: Table | None,
        set_aside: Sequence[Hashable],
        groups: Groups | None,
    ) -> None:
        if roles.treatment is None:
            table.refuse_misread()
            raise BalanceError("No treatment given. Name the column that tells the two groups apart.")
        check_codes(table)
        self.table, self.roles, self.matched = table, table.resolved(roles), matched
        self.treatment, self.subject = self.roles.treatment, self.roles.subject
        self.listed = None if roles.covariates is None else table.resolve_all(self.roles.covariates, "covariates")
        self.excluded = table.resolve_all(self.roles.exclude, "exclude")
        self.factors = table.resolve_all(self.roles.categorical, "categorical")
        if self.treatment in (self.listed or ()):
            raise BalanceError(f"{shown(self.treatment)} is the treatment. Take it out of covariates.")
        # Columns that the user called covariates are never left out on a guess.
        self.protected = [name for name in (*(self.listed or ()), *self.factors) if name not in self.excluded]
        self.groups = groups or read_groups(table, self.treatment, roles.treated)
        if matched:
            self.groups = settled_by_weights(table, self.roles, self.groups)
        self.design = Arrangement(table, self.roles, self.groups, self.protected, [*self.excluded, *set_aside])
        self.notes = self.design.notes
        self.notes += unmatched_code_notes(table, before)
        self.set_aside = list(set_aside)
        self.ids: dict[Hashable, pd.Series[Any]] = {}

    @property
    def rows(self) -> Ints:
        return self.design.rows

    @property
    def treated(self) -> Bools:
        return self.design.treated

    def read(self, missing: str) -> Sample:
        self.design.leave_out_tool_columns()
        if self.matched:
            self.check_sizes()
            self.design.find_match()
        self.check_sizes()
        columns = self.read_columns()
        first = self.find_repeats(columns)
        columns = self.without_identifiers(columns, first)
        leftovers = find_leftovers(self.table, self.treatment, columns, self.groups)
        columns = self.without_leftovers(columns, leftovers)
        columns, first = self.apply_missing_rule(self.varying(columns), first, missing)
        n_listed = len(first)
        columns, first = self.once_per_set(columns, first)

        rows = self.rows
        weights, source = self.design.final_weights()
        columns, first = self.following(rows, columns, first)
        n_listed -= len(rows) - len(first)
        distinct = np.flatnonzero(first == np.arange(len(first)))
        weights = np.bincount(first, weights)[distinct].astype(float)
        has_repeats = len(distinct) < len(first)
        if has_repeats:
            self.design.rows, columns = self.rows[distinct], [column.take(distinct) for column in columns]
            if self.roles.pairs is not None:
                self.notes.append(
                    Note(Kind.DESIGN, "A repeated subject has no single matched set, so no test uses the sets.")
                )
        self.check_sizes()
        check_size(columns)
        self.note_doubts(columns)
        caveat = None
        if sets.weights_vary(weights, self.treated):
            repeated = f"subjects repeat ({n_listed:,} rows hold {len(distinct):,} subjects)"
            caveat = repeated if has_repeats else f"{source} vary within a group"
        elif len(distinct) < n_listed:
            self.notes.append(
                Note(Kind.DESIGN, f"{n_listed:,} rows hold {len(distinct):,} subjects, who were counted once each.")
            )
        elif self.matched and self.subject is None and not self.keeps_cohort_rows():
            doubts = repeats.hidden_repeats_note(columns, self.treated)
            if doubts and not any(map(repeats.tells_people_apart, self.ids.values())):
                self.notes += doubts
        if self.may_hide_copies():
            self.notes += repeats.copies_note(columns, self.treated)
        return Sample(
            treatment=str(self.treatment),
            labels=self.groups.labels,
            treated=self.treated,
            covariates=tuple(columns),
            rows=self.rows,
            notes=tuple(self.notes),
            weights=weights if caveat else None,
            sets=None if self.roles.pairs is None or has_repeats else self.design.codes(self.roles.pairs),
            caveat=caveat,
            set_aside=(*self.design.set_aside, *self.set_aside),
            sampling_weights=self.design.sampling_name,
            holds_cohort=self.design.holds_cohort and not has_repeats,
            optimised=optimised_note(self.table, self.design.weights_name),
            estimand=self.design.estimand,
            focal_arm=self.design.focal_arm,
            leftovers=leftovers.record(self.protected),
        )

    def check_sizes(self) -> None:
        try:
            check_group_sizes(*group_sizes(self.treated, self.design.counts))
        except BalanceError as error:
            raise BalanceError(f"{error} {self.said_of(Kind.DROPPED_ROWS)}".strip()) from None

    def keeps_cohort_rows(self) -> bool:
        """Whether the frame is a design of our own, whose copies are then different subjects of its cohort."""
        return is_own_design(self.table, self.treatment) and self.table.frame.index.is_unique

    def may_hide_copies(self) -> bool:
        """Unless the rows are known to be subjects, or another doubt may explain their copies."""
        if not self.matched or self.subject is not None or self.table.counts is not None:
            return False
        has_doubt = any(note.is_doubt for note in self.notes)
        return not has_doubt and not any(map(repeats.tells_people_apart, self.ids.values()))

    def leave_out(self, name: Hashable, reason: str) -> None:
        self.set_aside.append(name)
        self.notes.append(selection.left_out_note([name], reason))

    def said_of(self, kind: Kind) -> str:
        return " ".join(str(note) for note in self.notes if note.kind == kind)

    def following(self, earlier: Ints, columns: list[Column], first: Ints) -> tuple[list[Column], Ints]:
        """What was read on the `earlier` rows, on those that remain."""
        if len(earlier) == len(self.rows):
            return columns, first
        self.check_sizes()
        kept = np.isin(earlier, self.rows)
        return self.varying([column.take(kept) for column in columns]), repeats.first_rows(first[kept])

    def once_per_set(self, columns: list[Column], first: Ints) -> tuple[list[Column], Ints]:
        """Some tools list a treated subject once for each of their controls."""
        rows = self.rows
        if self.design.sets is not None and not self.design.has_weights and (first != np.arange(len(first))).any():
            again = pd.DataFrame({"subject": first, "set": self.design.codes(self.design.sets)}).duplicated().to_numpy()
            self.design.rows = rows[~(again & self.treated)]
        return self.following(rows, columns, first)

    def read_columns(self) -> list[Column]:
        names = self.listed
        if names is None:
            taken = (*self.design.set_aside, *self.set_aside)
            names = [name for name in self.table.names if name not in taken]
        elif both := [name for name in names if name in self.excluded]:
            self.notes.append(selection.left_out_note(both, "named in covariates, but also in exclude"))
        names = [name for name in names if name not in self.excluded]
        if not names:
            raise BalanceError("No covariates are chosen. Name at least one column besides the treatment.")
        if unused := [name for name in self.factors if name not in names]:
            self.notes.append(
                Note(Kind.LEFT_OUT_COLUMN, f"categorical= names {listing(unused)}, which is not among the covariates.")
            )
        # Plain numbers are copied on all cores. The rest is parsed, which holds the GIL.
        plain = [name for name in names if _is_plain(self.table[name]) and not selection.is_named_like_id(name)]
        with part_of(_STAGE, 0, len(plain) / len(names)):
            copied = by_columns(lambda j: self.read_covariate(plain[j]), len(plain), len(self.rows), _STAGE)
        columns = dict(zip(plain, copied, strict=True))
        for done, name in enumerate([name for name in names if name not in columns], len(plain)):
            tick(_STAGE, done / len(names))
            guessed = name not in self.protected
            if guessed and selection.is_saved_index(name) and selection.could_identify(self.design.codes(name)):
                self.leave_out(name, "a saved index")
            # In an id, 999 is no code and "A17" beside "18" no error; and long ones would lose digits as floats.
            elif guessed and selection.is_named_like_id(name) and self.is_mostly_distinct(name):
                column = read_column(self.design.series(name), name, self.needs_labels(name))
                columns[name] = replace(column, counts=self.design.counts)
            else:
                columns[name] = self.read_covariate(name)
        return [columns[name] for name in names if name in columns]

    def read_covariate(self, name: Hashable) -> Column:
        return read_values(self.table, name, self.rows, name in self.factors)

    def is_mostly_distinct(self, name: Hashable) -> bool:
        return bool(self.design.codes(name).max() > len(self.rows) / 2)

    def needs_labels(self, name: Hashable) -> bool:
        series = self.design.series(name)
        if series.dtype.kind in "iu":
            return bool((series.dropna().abs() > 2**53).any())
        return series.dtype.kind in "OSU"

    def find_repeats(self, columns: list[Column]) -> Ints:
        """For each row, the first row of the same subject."""
        if self.subject is not None:
            ids = {self.subject: self.design.series(self.subject)}
        elif self.matched and self.table.counts is None:  # in a table of counts, no row is one subject
            ids = self.possible_ids(columns)
        else:
            ids = {}
        if not ids:
            return np.arange(len(self.rows))
        self.ids = ids
        compared = [c for c in columns if c.name in self.protected or not selection.identifier_reason(c)]
        for name, series in ids.items():
            stems = repeats.without_r_suffixes(series, name)
            others = [column for column in compared if column.name != name]
            if stems is not None and (first := repeats.agreeing_rows(stems, self.treated, others)) is not None:
                self.notes.append(
                    Note(Kind.DESIGN, f"Took R's row names in {_source(name)}, such as 17 and 17.1, as one subject.")
                )
                if name is not None:
                    self.set_aside.append(name)
                return first
        if self.subject is not None:
            treatment = Column(self.treatment, self.treated.astype(float))
            return repeats.named_repeats(ids[self.subject], self.subject, [treatment, *compared])
        sources = {
            _source(name): self.design.codes(name) for name in ids if name is not None and name not in _R_ROW_NAMES
        }
        if not self.table.frame.index.is_unique:
            sources[_source(None)] = pd.factorize(ids[None])[0]
        first, notes = repeats.guessed_repeats(sources, self.treated, compared)
        self.notes += notes
        return first

    def possible_ids(self, columns: list[Column]) -> dict[Hashable, pd.Series[Any]]:
        """Whatever might identify subjects: also excluded columns, and under None the index."""
        ids: dict[Hashable, pd.Series[Any]] = {}
        many_levels = [column.name for column in columns if len(column.levels) > len(self.rows) / 2]
        for name in self.table.names:
            likely = selection.is_named_like_id(name) or name in many_levels or name in _R_ROW_NAMES
            if likely and name not in (self.treatment, self.design.sets, *self.protected):
                codes = self.design.codes_if_flat(name)
                if codes is not None and (name == COHORT_ROW or selection.could_identify(codes)):
                    ids[name] = self.design.series(name)
        index = self.table.frame.index
        if not index.is_unique or (index.nlevels == 1 and index.dtype.kind not in "iu"):
            ids[None] = pd.Series(index.to_flat_index()[self.rows])
        return ids

    def without_identifiers(self, columns: list[Column], first: Ints) -> list[Column]:
        distinct = first == np.arange(len(first))
        kept = []
        for column in columns:
            guessed = column.name not in self.protected
            if guessed and column.name in self.set_aside:
                continue
            if guessed and (reason := selection.identifier_reason(column if distinct.all() else column.take(distinct))):
                self.leave_out(column.name, f"{reason}. To keep it, list it in covariates")
            else:
                kept.append(column)
                self.notes += column.notes
        return kept

    def without_leftovers(self, columns: list[Column], leftovers: Leftovers) -> list[Column]:
        is_open = self.design.weights_are_guessed or not (self.design.has_weights or self.design.sets is not None)
        self.notes += leftovers.notes(self.protected, self.matched and is_open, self.design.questioned)
        left_out = leftovers.left_out(self.protected)
        self.set_aside += left_out
        return [column for column in columns if column.name not in left_out]

    def varying(self, columns: list[Column]) -> list[Column]:
        kept, notes = selection.varying_columns(columns)
        self.notes += notes
        if not kept:
            left_out = self.said_of(Kind.LEFT_OUT_COLUMN)
            raise BalanceError(
                f"No covariate varies. Pass covariates that differ between subjects. {left_out[:300]}".strip()
            )
        return kept

    def apply_missing_rule(self, columns: list[Column], first: Ints, rule: str) -> tuple[list[Column], Ints]:
        gappy = [column for column in columns if column.has_gaps]
        if not gappy or rule == "indicator":
            return columns, first
        names = listing(column.name for column in gappy)
        complete = ~np.any([column.missing for column in gappy], axis=0)
        rows = described_rows(~complete, self.design.counts)
        if rule == "raise":
            raise BalanceError(
                f"Values are missing in {names} ({rows}). Fill them, or use missing='indicator' or 'drop'."
            )
        self.notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {rows} with missing values in {names}."))
        self.design.rows = self.rows[complete]
        if min(group_sizes(self.treated, self.design.counts)) < 2:
            raise BalanceError(
                f"Too few subjects remain without the {rows} that lack {names}. Use missing='indicator'."
            )
        return self.varying([column.take(complete) for column in columns]), repeats.first_rows(first[complete])

    def note_doubts(self, columns: list[Column]) -> None:
        table, design = self.table, self.design
        self.notes += thousands_doubts(table, [*(column.name for column in columns), *design.weight_names])
        self.notes += covariate_notes(table, columns, self.treated, self.protected, self.matched)
        self.notes += design.code_notes()
        if copies := stack_doubts(table, [self.treatment, *self.protected, *self.set_aside]):
            self.notes += copies
        else:
            self.notes += row_doubts(table, self.rows, self.groups, columns, design.weight_names, design.set_aside)


def _is_plain(series: pd.Series[Any]) -> bool:
    return isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"


def _source(name: Hashable) -> str:
    return "the index" if name is None else shown(name)
