"""The design behind a frame: which rows were matched, with what weights and in which sets."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import BalanceError, listing, shown
from ..._notes import Kind, Note, doubt
from ..._types import Bools, Floats, Ints
from ...stats.counts import of_rows
from .. import selection
from ..counts import described_rows
from ..parse.columns import read_column
from ..parse.missing_codes import without_own_codes
from ..roles import Roles
from ..table import Table
from ..treatment import Groups
from . import own_weights, sets, tools, weight_evidence
from .partners import PARTNER_NAME, find_partners


class Arrangement:
    """`roles` must hold the frame's own labels. The `protected` are covariates, whatever they look like."""

    def __init__(
        self, table: Table, roles: Roles, groups: Groups, protected: Sequence[Hashable], excluded: Sequence[Hashable]
    ) -> None:
        self._table, self._roles, self._groups = table, roles, groups
        self._protected, self._excluded = protected, excluded
        self.rows: Ints = np.flatnonzero(groups.known)
        self.notes = list(groups.notes)
        self.sets, self.sampling_name = roles.pairs, roles.sampling_weights
        self.weights_name = roles.weights
        self.holds_cohort = False  # whether the frame is clearly the cohort, with its match marked in it
        self.weights_are_guessed = False  # from their values alone
        self.questioned: list[Hashable] = []  # the columns that a doubt already asks about as weights
        self._added: list[Hashable] = []
        self._weights = np.ones(len(table.frame))  # for every row of the frame
        self._weights_source = ""  # empty until weights are found
        self._tool = own_weights.tool_behind(table, groups)
        self._sets_are_stated = roles.pairs is not None
        self._own: own_weights.OwnWeights | None = None
        self.estimand: str | None = None  # that which the weights state or show
        self.focal_arm: str | None = None  # of several, the one whose effect the weights are for

    @property
    def treated(self) -> Bools:
        return self._groups.treated[self.rows]

    @property
    def counts(self) -> Ints | None:
        return of_rows(self._table.counts, self.rows)

    @property
    def set_aside(self) -> list[Hashable]:
        """The columns that have a part in the design, and so are no covariates."""
        roles = (self._roles.treatment, self._roles.subject, self.sets, self.weights_name, self.sampling_name)
        counts_name = None if self._table.counts is None else self._roles.frequency_weights  # it may be the cohort's
        return [*(name for name in (*roles, counts_name) if name is not None), *self._added]

    @property
    def weight_names(self) -> list[Hashable]:
        return [name for name in (self.weights_name, self.sampling_name) if name is not None]

    @property
    def has_weights(self) -> bool:
        return bool(self._weights_source)

    def series(self, name: Hashable) -> pd.Series[Any]:
        series = without_own_codes(self._table, name)[0]
        return series if len(self.rows) == len(series) else series.iloc[self.rows]

    def code_notes(self) -> list[Note]:
        names = (name for name in self.set_aside if name != self._roles.treatment)
        return [note for name in names for note in without_own_codes(self._table, name)[1]]

    def codes(self, name: Hashable) -> Ints:
        return sets.read_codes(self.series(name), name)

    def codes_if_flat(self, name: Hashable) -> Ints | None:
        """For guessing at a column, which the user may have excluded: collections in it are then no error."""
        try:
            return self.codes(name)
        except BalanceError:
            return None

    def leave_out_tool_columns(self) -> None:
        if self._tool is None:
            return
        added = [name for name in tools.named(self._table, self._tool.adds) if self._is_free(name, also=self.set_aside)]
        # pysmatch's weight is at most 1; a body weight of that name is a covariate.
        if "weight" in added and not (read_column(self.series("weight"), "weight").observed <= 1).all():
            added.remove("weight")
        if self._tool is tools.PSMATCH2:
            outcomes = [name for name in self._table.names if f"_{name}" in self._table and f"_{name}" not in added]
            outcomes = [name for name in outcomes if f"_{name}" != self._roles.treatment]
            added += [f"_{name}" for name in outcomes if self._is_free(f"_{name}")]
            if kept := [name for name in outcomes if self._is_free(name) and name not in self._excluded]:
                self._leave_out(kept, selection.left_out_note(kept, "psmatch2 had it as an outcome"))
        self._leave_out(
            added,
            Note(Kind.LEFT_OUT_COLUMN, f"Took {listing(added)} as added by {self._tool.name}, and not as covariates."),
        )

    def find_match(self) -> None:
        """Find the weights, sets or partners, and drop the rows that they leave unmatched."""
        self._take_own_weights()
        self._take_roles_from_tool()
        self._find_sets()
        self._find_weights()
        if self.weights_name is not None:
            self._use_weights(
                sets.read_weights(self.series(self.weights_name), self.weights_name), f"in {shown(self.weights_name)}"
            )
            self._drop_weightless()
        if self.counts is None and self.sets is None:
            self._follow_partners()
        if self.sets is not None and not self._weights_vary():
            self._drop_setless(self.sets)
        if self.sampling_name is not None:
            self._drop(self._sampling_weights() == 0, "of sampling weight zero")

    def final_weights(self) -> tuple[Floats, str]:
        """For the rows that remain, and where they come from. It may drop rows that a stratum leaves alone."""
        if self.sets is not None:
            self._weigh_sets(self.sets)
        weights = self._groups.scaled(self._weights[self.rows], self.rows)
        source = f"the weights {self._weights_source}" if self._weights_vary() else "the sampling weights"
        sampling = self._sampling_weights()
        is_included = self.has_weights and (
            (self._own is not None and self.sampling_name is not None and self._own.sampling == self.sampling_name)
            or sets.includes(weights, sampling, self.treated, self.counts)
        )
        self._read_estimand(weights / sampling if is_included else weights)
        if is_included:
            self._note(f"The weights {self._weights_source} include the sampling weights, which were not used twice.")
            return weights, source
        return weights * self._groups.scaled(sampling, self.rows), source

    def _read_estimand(self, weights: Floats) -> None:
        """From `weights` without any sampling weights."""
        focal = self.treated
        if (arms := self._groups.arms) is not None:
            codes = arms.values[self.rows]
            even = [code for code in np.unique(codes) if own_weights.are_even(weights[codes == code])]
            if len(even) == 1:
                focal, self.focal_arm = codes == even[0], arms.levels[int(even[0])]
        self.estimand = own_weights.estimand_shown(weights, focal, self._own)
        if self.estimand is None and self.sets is not None and not self._weights_vary():
            self.estimand = "att"  # whatever repeats and sampling weights then make of the weights

    def _is_free(self, name: Hashable, also: Sequence[Hashable] = ()) -> bool:
        """Whether a guess may give it a part. `also` may be given one a second time."""
        return (
            name not in self._protected
            and name != self._roles.treatment
            and (name in also or name not in self.set_aside)
        )

    def _note(self, text: str, is_doubt: bool = False) -> None:
        self.notes.append(Note(Kind.DESIGN, text, is_doubt))

    def _leave_out(self, names: Sequence[Hashable], note: Note) -> None:
        if names:
            self._added += names
            self.notes.append(note)

    def _drop(self, unwanted: Bools, why: str) -> None:
        if unwanted.any():
            self.notes.append(Note(Kind.DROPPED_ROWS, f"Dropped {described_rows(unwanted, self.counts)} {why}."))
            self.rows = self.rows[~unwanted]

    def _use_weights(self, weights: Floats, source: str) -> None:
        self._weights[self.rows] = weights
        self._weights_source = source

    def _weights_vary(self) -> bool:
        return self.has_weights and sets.weights_vary(self._weights[self.rows], self.treated)

    def _sampling_weights(self) -> Floats:
        name = self.sampling_name
        return np.ones(len(self.rows)) if name is None else sets.read_sampling_weights(self.series(name), name)

    def _take_as_weights(self, name: Hashable) -> None:
        if self.weights_name is None:
            self.weights_name = name
            # A tool's columns are often excluded just to keep them from the covariates, so that does not stop this.
            way_out = "exclude the column" if self._tool is None else "drop the column from the data"
            self._note(f"Used {shown(name)} as the weights. For others, pass weights=. For none, {way_out}.")

    def _take_as_sampling_weights(self, name: Hashable) -> None:
        self.sampling_name = name
        self._note(f"Used {shown(name)} as the sampling weights.")

    def _take_own_weights(self) -> None:
        """Those of `bm.weight` win over any that its cohort had, and say which sampling weights they include."""
        name = own_weights.COLUMN
        is_named = self.weights_name == name
        is_open = self.weights_name is None and name not in (*self._protected, *self._excluded, self._roles.treatment)
        own = own_weights.recognise(self._table, self._groups) if is_named or is_open else None
        if own is None or (self.sampling_name == name and own.sampling is None):
            return
        self._own = own
        self._take_as_weights(name)
        if own.sampling is not None and self.sampling_name in (None, name):
            self._take_as_sampling_weights(own.sampling)
        earlier = [each for each in own_weights.earlier_columns(self._table) if self._is_free(each)]
        self._leave_out(earlier, selection.left_out_note(earlier, "other weights"))

    def _take_roles_from_tool(self) -> None:
        if (tool := self._tool) is None:
            return

        def first(*patterns: str) -> Hashable:
            names = (name for pattern in patterns for name in tools.named(self._table, pattern))
            return next((name for name in names if name in self._added), None)

        if self.weights_name is None and (name := first(*tool.weights)) is not None:
            if self._predates_match(name):
                self._doubt_older_weights([name], "pair")
            else:
                self._take_as_weights(name)
        if self.sampling_name is None and (name := first(tool.sampling_weights)) is not None:
            self._take_as_sampling_weights(name)
        if (
            self.sets is None
            and (name := first(tool.sets)) is not None
            and sets.has_complete_set(self.codes(name), self.treated)
        ):
            self.sets, self._sets_are_stated = name, True

    def _predates_match(self, name: Hashable) -> bool:
        """`match` keeps the columns of its cohort, and so any weights that a tool gave that cohort."""
        if "pair" not in self._table or self._table["pair"].dtype.kind not in "iu":
            return False
        weights = sets.read_weights(self.series(name), name)
        return self._is_later_match("pair", [name]) and sets.weights_vary(weights, self.treated)

    def _is_later_match(self, name: Hashable, weights: Sequence[Hashable]) -> bool:
        """Whether it numbers sets that need no weights, and came after these. New columns are added on the right."""
        place = self._table.names.index
        if name is None or place(name) < max(map(place, weights)):
            return False
        return sets.is_whole_match(self.codes(name), self.treated, self.counts)

    def _doubt_older_weights(self, names: Sequence[Hashable], match: Hashable) -> None:
        text = (
            f"Left out {listing(names)}: weights that seem older than the match in {shown(match)}, which needs none. "
            "To use them as well, pass weights=."
        )
        self._leave_out(names, doubt(Kind.DESIGN, text))

    def _find_sets(self) -> None:
        if self.sets is not None:
            return
        for name in filter(sets.is_named_like_sets, self._table.names):
            if not self._is_free(name, also=self._added) or self.codes_if_flat(name) is None:
                continue
            codes = sets.set_codes(self.series(name), name)
            if sets.looks_like_sets(name, codes, self.treated, self.counts):
                self.sets = name
                self._note(f"Took {shown(name)} as the matched sets, and not as a covariate.")
                return

    def _find_weights(self) -> None:
        numeric = [name for name in self._table.names if self._table.is_numeric(name) and name != self._roles.treatment]
        numbers = {name: self.series(name).to_numpy(float, na_value=np.nan) for name in numeric}
        evidence = weight_evidence.Evidence(numbers, self.treated)
        candidates = [name for name in numeric if self._is_free(name) and evidence.could_weigh(name)]
        proofs = {name: proof for name in candidates if (proof := evidence.proof(name))}
        wanted = [name for name in proofs if name not in self._excluded]
        if self.weights_name is not None:
            self._leave_out(wanted, selection.left_out_note(wanted, "other weights"))
            is_found = self._own is not None and self._roles.weights is None and self._tool is None
            if is_found and (proof := evidence.proof(self.weights_name)) and proof.score is not None:
                self._leave_out_sources([proof.score])
        elif wanted and self._is_later_match(self.sets, wanted):
            self._doubt_older_weights(wanted, self.sets)
        elif wanted and all(
            weight_evidence.are_alike(numbers[wanted[0]], numbers[name], self.treated) for name in wanted
        ):
            self.weights_name, proof = wanted[0], proofs[wanted[0]]
            self.weights_are_guessed = True
            text = f"Used {shown(wanted[0])} as the weights: {proof.reason}. To ignore them, exclude them."
            if not proof.is_firm:
                text += " They do not add up as weights do; if the column is a covariate, list it in covariates."
            self._note(text, is_doubt=not proof.is_firm)
            self._leave_out_sources([proof.score, *wanted[1:]])
        elif wanted:
            self._leave_out(
                wanted,
                doubt(Kind.DESIGN, f"{listing(wanted)} are different weights, so none was used. Choose with weights=."),
            )
        else:
            for name in candidates:
                if name in proofs or evidence.is_suspect(name):
                    text = f"{shown(name)} was not used as weights. If it holds those of the study, pass weights=."
                    self._note(text, is_doubt=name not in self._excluded)
                    self.questioned.append(name)

    def _leave_out_sources(self, names: Sequence[Hashable]) -> None:
        free = [name for name in names if name is not None and self._is_free(name)]
        text = f"Left out {listing(free)}, which the weights come from or restate."
        self._leave_out(free, Note(Kind.LEFT_OUT_COLUMN, text))

    def _drop_weightless(self) -> None:
        gaps = np.isnan(self._weights[self.rows])
        is_marked = (
            gaps.any()
            or bool(self._tool and self._tool.keeps_cohort)
            or (self._roles.weights is None and self._tool is None)
        )
        before = len(self.rows)
        self._drop(gaps, f"without a weight {self._weights_source}, as unmatched")
        self._drop(self._weights[self.rows] == 0, "of weight zero, as unmatched")
        self.holds_cohort = is_marked and len(self.rows) < before
        if (
            self._tool is tools.PSMATCH2
            and self.weights_name == "_weight"
            and len(np.unique(self._weights[self.rows][self.treated])) > 1
        ):
            self._note(
                "'_weight' varies among the treated. After psmatch2's ate option it only counts uses as a match: "
                "take its gaps as 0, add 1, and pass that as weights=.",
                is_doubt=True,
            )

    def _follow_partners(self) -> None:
        names = [name for name in self._table.names if PARTNER_NAME.fullmatch(str(name))]
        names = [name for name in names if self._is_free(name, also=self._added)]
        if not (names := [name for name in names if self.codes_if_flat(name) is not None]):
            return
        id_names = [
            n
            for n in self._table.names
            if (selection.is_named_like_id(n) or n == self._roles.subject) and n not in names
        ]
        if self._tool is tools.PSMATCH2:
            id_names = tools.named(self._table, "_id")
        ids = {shown(name): self.series(name) for name in id_names if self.codes_if_flat(name) is not None}
        if not id_names and self._tool is not tools.PSMATCH2:
            ids["the index"] = pd.Series(self._table.frame.index.to_flat_index()[self.rows])
        partners = find_partners({name: self.series(name) for name in names}, ids, self.treated)
        if partners is None:
            return
        if partners.n_incomplete:
            self._note(
                f"{partners.n_incomplete:,} of the {partners.n_sets:,} matched sets are incomplete: "
                f"{listing(partners.names, 3)} names nobody in {partners.id_source}. Their rows were kept."
            )
        if self.has_weights or self._tool is tools.PSMPY:  # which repeats the rows of reused controls
            return
        one_sided = [name for name in self._table.names if self._is_free(name) and self._is_one_sided(name)]
        new = [name for name in dict.fromkeys([*partners.names, *one_sided]) if name not in self._added]
        self._added += new
        self._note(f"Took {listing(partners.names)} as naming each subject's match in {partners.id_source}.")
        if others := [name for name in new if name not in partners.names]:
            self.notes.append(Note(Kind.LEFT_OUT_COLUMN, f"Left out {listing(others)}, which only one group has."))
        weights = partners.weights()
        if not ids[partners.id_source][~self.treated].dropna().duplicated().any():
            self._use_weights(weights, f"that follow from {listing(partners.names, 3)}")
            self.holds_cohort = bool((weights == 0).any())
            self._drop(weights == 0, "without a match")

    def _is_one_sided(self, name: Hashable) -> bool:
        gaps = self.series(name).isna().to_numpy()
        return bool(gaps[self.treated].all() != gaps[~self.treated].all())

    def _drop_setless(self, name: Hashable) -> None:
        codes = sets.set_codes(self.series(name), name)
        if (codes < 0).any() and sets.has_complete_set(codes, self.treated):
            self._drop(codes < 0, f"without a matched set in {shown(name)}, as unmatched")
            self.holds_cohort = True

    def _weigh_sets(self, name: Hashable) -> None:
        codes = self.codes(name)
        if self._weights_vary():
            # With replacement a control serves several sets but is listed under one.
            if self._roles.pairs is not None:
                self.notes += sets.set_notes(codes, self.treated, self.counts, name)
            return
        masses = sets.masses_in_sets(codes, self.treated, self.counts, self._sampling_weights())
        weights = sets.set_weights(codes, self.treated, masses)
        if sets.weights_vary(weights[weights > 0], self.treated[weights > 0]):
            uneven = f"The sets in {shown(name)} differ in controls per treated subject"
            if self.has_weights:
                text = f"{uneven}, but the weights are constant. Such a design needs weights that vary."
                self._note(text, is_doubt=True)
            elif not self._sets_are_stated:
                text = f"{uneven}. Such a design needs weights: name the column in pairs=, or pass weights=."
                self._note(text, is_doubt=True)
            else:
                self._use_weights(weights, f"that follow from {shown(name)}")
                self.notes.append(
                    Note(
                        Kind.ESTIMAND,
                        f"{uneven}, so each set's controls were weighted to match its treated, as for the ATT.",
                    )
                )
                self._drop(weights == 0, "in incomplete sets, which lack a treated subject or a control")
                return
        self.notes += sets.set_notes(codes, self.treated, self.counts, name)
