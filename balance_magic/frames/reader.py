"""From a frame and the roles of its columns to a `Sample`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BalanceError, counted, listing, shown
from .._progress import expect, tick
from .._types import Bools, Floats, Ints
from ..stats.tally import check_group_sizes
from . import design, repeats, selection
from .columns import Column, read_column
from .roles import Roles
from .sample import Sample, check_size
from .table import Table
from .tools import recognise
from .treatment import read_groups


def read_sample(table: Table, roles: Roles, missing: str, *, matched: bool = True) -> Sample:
    """With `matched` false the frame is a pool to match from, and no weights or sets are looked for."""
    expect(table.frame.size * 3e-7)
    return _Reader(table, roles, matched).read(missing)


class _Reader:
    """The steps of reading, which share the rows that remain and the notes so far."""

    def __init__(self, table: Table, roles: Roles, matched: bool) -> None:
        self.table, self.roles, self.matched = table, roles, matched
        if roles.treatment is None:
            table.refuse_misread()
            raise BalanceError("No treatment given. Name the column that tells the two groups apart.")
        self.treatment = table.resolve(roles.treatment, "treatment")
        self.listed = None if roles.covariates is None else table.resolve_all(roles.covariates, "covariates")
        self.excluded = table.resolve_all(roles.exclude, "exclude")
        self.factors = table.resolve_all(roles.categorical, "categorical")
        self.sets, self.weights, self.subject = (
            None if getattr(roles, role) is None else table.resolve(getattr(roles, role), role)
            for role in ("pairs", "weights", "subject")
        )
        if self.treatment in (self.listed or ()):
            raise BalanceError(f"{shown(self.treatment)} is the treatment. Take it out of covariates.")
        # Columns that the user called covariates are never left out on a guess.
        self.protected = [name for name in (*(self.listed or ()), *self.factors) if name not in self.excluded]
        self.groups = read_groups(table, self.treatment, roles.treated)
        self.rows: Ints = np.flatnonzero(self.groups.known)
        self.notes = list(self.groups.notes)
        self.added: list[Hashable] = []

    @property
    def treated(self) -> Bools:
        return self.groups.treated[self.rows]

    def series(self, name: Hashable) -> pd.Series[Any]:
        series = self.table[name]
        return series if len(self.rows) == len(series) else series.iloc[self.rows]

    def codes(self, name: Hashable) -> Ints:
        return design.read_codes(self.series(name), name)

    def codes_if_flat(self, name: Hashable) -> Ints | None:
        """For guessing at a column, which the user may have excluded: collections in it are then no error."""
        try:
            return self.codes(name)
        except BalanceError:
            return None

    def read(self, missing: str) -> Sample:
        self.recognise_tool()
        self.drop_unmatched()
        self.check_sizes()
        self.find_sets()
        columns = self.read_columns()
        first = self.find_repeats(columns)
        columns = self.without_identifiers(columns, first)
        columns, first = self.apply_missing_rule(self.varying(columns), first, missing)
        if self.sets is not None:
            self.note_sets(self.sets)

        weights = np.ones(len(self.rows)) if self.weights is None else self.read_weights(self.weights)
        distinct = np.flatnonzero(first == np.arange(len(first)))
        weights = np.bincount(first, weights / weights.max())[distinct].astype(float)
        n_repeats = len(first) - len(distinct)
        if n_repeats:
            self.rows, columns = self.rows[distinct], [column.take(distinct) for column in columns]
            self.check_sizes()
            if self.roles.pairs is not None:
                self.notes.append("A repeated subject has no single matched set, so no test uses pairs=.")
        check_size(columns)
        self.note_doubts(columns)
        weighted = design.weights_vary(weights, self.treated)
        caveat = None
        if n_repeats:
            caveat = f"subjects repeat ({len(first):,} rows hold {len(distinct):,} subjects)"
        elif weighted:
            caveat = f"the weights in {shown(self.weights)} vary within a group"
        elif self.matched and self.subject is None:
            self.notes += repeats.hidden_repeats_note(columns, self.treated)
        return Sample(
            treatment=str(self.treatment),
            labels=self.groups.labels,
            treated=self.treated,
            covariates=tuple(columns),
            rows=self.rows,
            notes=tuple(self.notes),
            weights=weights if weighted else None,
            sets=None if self.roles.pairs is None or n_repeats else self.codes(self.sets),
            caveat=caveat,
        )

    def check_sizes(self) -> None:
        check_group_sizes(int(self.treated.sum()), int((~self.treated).sum()))

    def recognise_tool(self) -> None:
        tool = recognise(self.table)
        if tool is None:
            return
        self.added = [
            name for name in tool.adds if name in self.table and name not in (*self.protected, self.treatment)
        ]
        # pysmatch's weight is at most 1; a body weight of that name is a covariate.
        if "weight" in self.added and not (read_column(self.series("weight"), "weight").observed <= 1).all():
            self.added.remove("weight")
        if self.added:
            self.notes.append(f"Took {listing(self.added)} as added by {tool.name}, and not as covariates.")
        if self.matched and self.weights is None and tool.weights in self.added:
            self.weights = tool.weights
        if self.matched and self.sets is None and tool.sets in self.added:
            self.sets = tool.sets

    def read_weights(self, name: Hashable) -> Floats:
        return design.read_weights(self.series(name), name)

    def drop_unmatched(self) -> None:
        if self.weights is not None and not (kept := self.read_weights(self.weights) > 0).all():
            self.notes.append(f"Dropped {counted(int((~kept).sum()), 'row')} of weight zero, as unmatched.")
            self.rows = self.rows[kept]

    def find_sets(self) -> None:
        taken = (*self.protected, self.treatment, self.weights, self.subject)
        for name in self.table.names if self.matched and self.sets is None else ():
            codes = self.codes_if_flat(name) if design.is_named_like_sets(name) and name not in taken else None
            if codes is not None and design.looks_like_sets(name, codes, self.treated):
                self.sets = name
                self.notes.append(f"Took {shown(name)} as the matched sets, and not as a covariate.")
                return

    def note_sets(self, name: Hashable) -> None:
        codes = self.codes(name)
        if self.weights is not None and self.roles.pairs is None:
            # With replacement a control serves several sets but is listed under one.
            if design.weights_vary(self.read_weights(self.weights), self.treated):
                return
        elif self.weights is None and design.uneven_sets(codes, self.treated):
            self.notes.append(
                f"The sets in {shown(name)} differ in controls per treated subject. Such a design needs "
                "weights; without weights= the groups are compared as they stand."
            )
        self.notes += design.set_notes(codes, self.treated, name)

    def read_columns(self) -> list[Column]:
        names = self.listed
        if names is None:
            taken = (self.treatment, self.sets, self.weights, self.subject, *self.added)
            names = [name for name in self.table.names if name not in taken]
        elif both := [name for name in names if name in self.excluded]:
            self.notes.append(f"Left out {listing(both)}: named in covariates, but also in exclude.")
        names = [name for name in names if name not in self.excluded]
        if not names:
            raise BalanceError("No covariates are chosen. Name at least one column besides the treatment.")
        if unused := [name for name in self.factors if name not in names]:
            self.notes.append(f"categorical= names {listing(unused)}, which is not among the covariates.")
        columns = []
        for done, name in enumerate(names):
            tick("Reading columns", done / len(names))
            guessed = name not in self.protected
            if guessed and selection.is_saved_index(name) and selection.could_identify(self.codes(name)):
                self.notes.append(f"Left out {shown(name)}: a saved index.")
                continue
            # Ids are read as labels: long ones would lose digits as floats, and "A17" beside "18" is no error.
            as_id = guessed and selection.is_named_like_id(name) and self.is_mostly_distinct_id(name)
            columns.append(read_column(self.series(name), name, as_id or name in self.factors))
        return columns

    def is_mostly_distinct_id(self, name: Hashable) -> bool:
        series = self.series(name)
        if series.dtype.kind in "iu":
            return bool((series.dropna().abs() > 2**53).any())
        return series.dtype.kind in "OSU" and self.codes(name).max() > len(series) / 2

    def find_repeats(self, columns: list[Column]) -> Ints:
        """For each row, the first row of the same subject."""
        sources = self.id_sources(columns) if self.matched and self.subject is None else {}
        if self.subject is None and not sources:
            return np.arange(len(self.rows))
        compared = [c for c in columns if c.name in self.protected or not selection.identifier_reason(c)]
        if self.subject is not None:
            treatment = Column(self.treatment, self.treated.astype(float))
            return repeats.named_repeats(self.series(self.subject), self.subject, [treatment, *compared])
        first, notes = repeats.guessed_repeats(sources, self.treated, compared)
        self.notes += notes
        return first

    def id_sources(self, columns: list[Column]) -> dict[str, Ints]:
        """Codes of whatever might identify subjects: also excluded columns, and the index."""
        sources = {}
        many_levels = [column.name for column in columns if len(column.levels) > len(self.rows) / 2]
        for name in self.table.names:
            likely = selection.is_named_like_id(name) or name in many_levels
            if likely and name not in (self.treatment, self.sets, *self.protected):
                codes = self.codes_if_flat(name)
                if codes is not None and selection.could_identify(codes):
                    sources[shown(name)] = codes
        if not self.table.frame.index.is_unique:
            sources["the index"] = pd.factorize(self.table.frame.index.to_flat_index())[0][self.rows]
        return sources

    def without_identifiers(self, columns: list[Column], first: Ints) -> list[Column]:
        distinct = first == np.arange(len(first))
        kept = []
        for column in columns:
            reason = None
            if column.name not in self.protected:
                reason = selection.identifier_reason(column if distinct.all() else column.take(distinct))
            if reason:
                self.notes.append(f"Left out {shown(column.name)}: {reason}. To keep it, list it in covariates.")
            else:
                kept.append(column)
                self.notes += column.notes
        return kept

    def varying(self, columns: list[Column]) -> list[Column]:
        kept = []
        for column in columns:
            values = column.observed
            if len(values) == 0:
                self.notes.append(f"Left out {shown(column.name)}: it is empty.")
            elif len(values) == len(column.values) and values.min() == values.max():
                self.notes.append(f"Left out {shown(column.name)}: it is constant.")
            else:
                kept.append(column)
        if not kept:
            left_out = " ".join(note for note in self.notes if note.startswith("Left out"))
            raise BalanceError(
                f"No covariate varies. Pass covariates that differ between subjects. {left_out[:300]}".strip()
            )
        return kept

    def apply_missing_rule(self, columns: list[Column], first: Ints, rule: str) -> tuple[list[Column], Ints]:
        gappy = [column for column in columns if column.missing.any()]
        if not gappy or rule == "indicator":
            return columns, first
        names = listing(column.name for column in gappy)
        complete = ~np.any([column.missing for column in gappy], axis=0)
        rows = counted(int((~complete).sum()), "row")
        if rule == "raise":
            raise BalanceError(
                f"Values are missing in {names} ({rows}). Fill them, or use missing='indicator' or 'drop'."
            )
        self.notes.append(f"Dropped {rows} with missing values in {names}.")
        self.rows = self.rows[complete]
        if min(self.treated.sum(), (~self.treated).sum()) < 2:
            raise BalanceError(
                f"Too few subjects remain without the {rows} that lack {names}. Use missing='indicator'."
            )
        return self.varying([column.take(complete) for column in columns]), repeats.first_rows(first[complete])

    def note_doubts(self, columns: list[Column]) -> None:
        for name in self.table.names if self.matched and self.weights is None else ():
            if str(name).lower() in design.WEIGHT_NAMES and name not in self.protected:
                self.notes.append(
                    f"{shown(name)} was not used as weights. If it holds those of the match, pass weights=."
                )
        for column in columns:
            if self.matched and column.name not in self.protected and _forms_sets(column, self.treated):
                self.notes.append(
                    f"Kept {shown(column.name)} as a covariate, though its values form matched sets. If it numbers "
                    "them, name it in pairs=."
                )
            self.notes += selection.doubts(column, guessed=column.name not in self.protected)
            if selection.separates(column, self.treated):
                self.notes.append(
                    f"{shown(column.name)} separates the groups completely: they do not overlap on it. "
                    "If it restates the treatment, exclude it."
                )


def _forms_sets(column: Column, treated: Bools) -> bool:
    return column.is_whole and design.forms_small_sets(pd.factorize(column.values)[0], treated)
