"""A cohort as `match` reads it: the sample, its exact strata and the user's own score."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from .._errors import BalanceError, counted, listing, shown
from .._notes import Kind, Note
from .._types import Floats, Ints
from ..frames.parse.columns import Column
from ..frames.parse.missing_codes import read_values
from ..frames.reader import read_sample
from ..frames.roles import NameList, Names, Roles
from ..frames.sample import Sample
from ..frames.table import Table
from ..geometry.space import binary_scale
from .closest.assignment import Pool


@dataclass(frozen=True, eq=False)
class Candidates:
    """`score` is None unless the user gave one. `score_is_logit` is false for one on a scale of their own."""

    sample: Sample
    pool: Pool
    exact: tuple[Column, ...]
    score: Floats | None
    score_is_logit: bool
    notes: tuple[Note, ...]

    def refuse_shortage(self) -> None:
        ratio, (n_treated, n_control) = self.pool.ratio, self.sample.sizes
        if n_control < ratio * n_treated:
            fix = (
                f"Use ratio={n_control // n_treated} or less"
                if n_control >= n_treated
                else "Match the smaller group to the larger by naming it in treated="
            )
            raise BalanceError(
                f"Too few controls: 1:{ratio} matching of {n_treated:,} treated needs {ratio * n_treated:,}, but "
                f"there are {n_control:,}. {fix}, or leave some treated out with drop_treated=True."
            )
        treated, controls = self.pool.sizes()
        if (lacking := ratio * treated - controls).max() > 0:
            worst, others = int(lacking.argmax()), int((lacking > 0).sum()) - 1
            raise BalanceError(
                f"Too few controls where {self._stratum(worst)}: 1:{ratio} matching of {treated[worst]:,} treated "
                f"needs {ratio * treated[worst]:,}, but there are {controls[worst]:,}"
                + (f"; {others:,} more of the strata fall short" if others else "")
                + ". Name fewer or coarser columns in exact=, or leave some treated out with drop_treated=True."
            )

    def _stratum(self, stratum: int) -> str:
        row = int((self.pool.strata == stratum).argmax())
        return " and ".join(
            f"{shown(column.name)} is "
            + ("missing" if column.missing[row] else shown(column.levels[int(column.values[row])]))
            for column in self.exact
        )


def read_candidates(
    table: Table, roles: Roles, exact: Names, score: Hashable, ratio: int, score_alone: bool
) -> Candidates:
    """With `score_alone`, a given score is all that the match looks at, and no covariate is read."""
    agreeing = table.resolve_all(exact, "exact")
    if score is not None:
        score = table.resolve(score, "score")
        roles = _roles_beside_score(table, roles, score, score_alone)
    for role, names in (("exact", agreeing), ("score", [] if score is None else [score])):
        if roles.treatment is not None and str(roles.treatment) in map(str, names):
            raise BalanceError(f"{shown(roles.treatment)} is the treatment. Take it out of {role}=.")
    sample = read_sample(table, roles, "indicator", matched=False)
    notes = list(sample.notes)

    columns = [read_values(table, name, sample.rows, as_factor=True) for name in sorted(agreeing, key=str)]
    for column in columns:
        notes += [note for note in column.notes if note not in notes]
        if gaps := int(column.missing.sum()):
            notes.append(
                Note(
                    Kind.VALUES,
                    f"{shown(column.name)} is missing for {counted(gaps, 'subject')}; exact= keeps them together.",
                )
            )
    pool = Pool(sample.treated, _strata(columns, len(sample.rows)), ratio)
    if columns and not pool.most_sets().any():
        raise BalanceError(
            f"No set can agree on {listing(agreeing)}: no treated subject has {counted(ratio, 'such control')}. "
            "Name fewer or coarser columns in exact=."
        )
    if sample.sizes[1] < ratio:
        raise BalanceError(f"Too few controls: {sample.sizes[1]:,} cannot fill one set. Use a smaller ratio.")

    values, is_logit = None, True
    if score is not None:
        values, is_logit, score_notes = _own_score(read_values(table, score, sample.rows))
        notes += [note for note in score_notes if note not in notes]
    return Candidates(sample, pool, tuple(columns), values, is_logit, tuple(notes))


def _roles_beside_score(table: Table, roles: Roles, score: Hashable, alone: bool) -> Roles:
    listed, excluded, _ = (
        table.resolve_all(getattr(roles, role), role) for role in ("covariates", "exclude", "categorical")
    )
    if alone:
        return replace(roles, covariates=NameList([score]), exclude=(), categorical=())
    return roles if listed else replace(roles, exclude=NameList([*excluded, score]))


def _strata(columns: list[Column], n: int) -> Ints:
    strata: Ints = np.zeros(n, np.intp)
    for column in columns:
        codes = np.nan_to_num(column.values, nan=len(column.levels)).astype(np.intp)
        strata = np.unique(strata * (len(column.levels) + 1) + codes, return_inverse=True)[1]
    return strata


def _own_score(column: Column) -> tuple[Floats, bool, list[Note]]:
    name, values, notes = shown(column.name), column.values, list(column.notes)
    if column.kind != "number":
        raise BalanceError(f"The score in {name} must be numbers, but it holds a {column.kind}. Convert it first.")
    if gaps := int(column.missing.sum()):
        raise BalanceError(f"The score in {name} is missing for {counted(gaps, 'subject')}. Fill it, or drop them.")
    inside = (values > 0) & (values < 1)
    if values.min() < 0 or values.max() > 1 or not inside.any():
        return binary_scale(values), False, notes
    logits = logit(values[inside])
    if certain := int((~inside).sum()):
        notes.append(
            Note(
                Kind.VALUES,
                f"The score in {name} is 0 or 1 for {counted(certain, 'subject')}, whose logit was put 1 beyond all "
                "others.",
            )
        )
    placed = np.where(values == 0, logits.min() - 1, logits.max() + 1)
    placed[inside] = logits
    return placed, True, notes
