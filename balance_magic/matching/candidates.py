"""A cohort as `match` reads it: the sample, its exact strata and limits, and the user's own score."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._errors import BalanceError, counted, listing, shown
from .._notes import Kind, Note
from .._types import Bools, Floats, Ints
from ..frames.parse.columns import Column
from ..frames.parse.missing_codes import read_values
from ..frames.reader import read_sample
from ..frames.roles import NameList, Roles
from ..frames.sample import Sample
from ..frames.table import Table
from ..propensity.terms import with_terms
from .closest.pool import Pool
from .earlier import same_imputation, treated_of
from .request import Request
from .score import OwnScore, own_score
from .within import limit_on


@dataclass(frozen=True, eq=False)
class Candidates:
    """`score` is None unless the user gave one. `eligible` is false for the treated whom an earlier design left out."""

    table: Table
    roles: Roles
    sample: Sample
    pool: Pool
    exact: tuple[Column, ...]
    score: OwnScore | None
    eligible: Bools
    notes: tuple[Note, ...]

    def named(self, subjects: Ints) -> str:
        return f"index {listing(self.table.frame.index[self.sample.rows[subjects]], 5)}"

    def stratum_name(self, stratum: int) -> str:
        row = int((self.pool.strata == stratum).argmax())
        labels = ("missing" if c.missing[row] else shown(c.levels[int(c.values[row])]) for c in self.exact)
        return " and ".join(f"{shown(c.name)} is {label}" for c, label in zip(self.exact, labels, strict=True))

    def unread_covariates(self) -> Floats | None:
        """Encoded, for a match on a score alone, which has not read them. None if there are none that can be read."""
        with suppress(BalanceError):
            return read_sample(self.table, self.roles, "indicator", matched=False).encoded()[0]
        return None


def read_candidates(table: Table, roles: Roles, request: Request) -> Candidates:
    score, ratio = request.score, request.ratio
    for role, names in (("exact", request.exact), ("score", [score]), ("within", list(request.within))):
        if roles.treatment is not None and roles.treatment in names:
            raise BalanceError(f"{shown(roles.treatment)} is the treatment. Take it out of {role}=.")
    if score is not None and not roles.covariates:
        roles = replace(roles, exclude=NameList([*table.resolve_all(roles.exclude, "exclude"), score]))
    alone = replace(roles, covariates=NameList([score]), exclude=(), categorical=())
    sample = read_sample(table, alone if request.is_on_score_alone else roles, "indicator", matched=False)

    exact = [read_values(table, name, sample.rows, as_factor=True) for name in sorted(request.exact, key=str)]
    limited = [read_values(table, name, sample.rows) for name in sorted(request.within, key=str)]
    limits = tuple(limit_on(column, request.within[column.name]) for column in limited)
    notes = [*sample.notes, *_column_notes(exact, "exact"), *_column_notes(limited, "within")]
    pool = Pool(sample.treated, _strata(exact, limited, len(sample.rows)), ratio, limits)
    if exact and not pool.most_sets().any():
        raise BalanceError(
            f"No set can agree on {listing(request.exact)}: no treated subject has {counted(ratio, 'such control')}. "
            "Name fewer or coarser columns in exact=."
        )
    if sample.sizes[1] < ratio:
        raise BalanceError(f"Too few controls: {sample.sizes[1]:,} cannot fill one set. Use a smaller ratio.")

    own = None if score is None else own_score(read_values(table, score, sample.rows))
    if own is not None:
        notes += own.notes
    eligible = np.ones(len(sample.rows), bool)
    if isinstance(request.keep, Table):
        design = same_imputation(request.keep, table, roles.imputation)
        eligible = treated_of(design, table, sample) | ~sample.treated
    sample = with_terms(sample, request.terms)
    return Candidates(table, roles, sample, pool, tuple(exact), own, eligible, tuple(dict.fromkeys(notes)))


def _column_notes(columns: list[Column], option: Hashable) -> list[Note]:
    notes: list[Note] = []
    for column in columns:
        notes += column.notes
        if gaps := int(column.missing.sum()):
            text = f"{shown(column.name)} is missing for {counted(gaps, 'subject')}; {option}= keeps them together."
            notes.append(Note(Kind.VALUES, text))
    return notes


def _strata(exact: list[Column], limited: list[Column], n: int) -> Ints:
    """Nobody is known to lie within a limit of a gap, so gaps there make strata too."""
    codes = [np.nan_to_num(column.values, nan=len(column.levels)).astype(np.intp) for column in exact]
    codes += [column.missing.astype(np.intp) for column in limited if column.has_gaps]
    strata: Ints = np.zeros(n, np.intp)
    for each in codes:
        strata = np.unique(strata * (each.max() + 1) + each, return_inverse=True)[1]
    return strata
