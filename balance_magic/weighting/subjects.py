"""A cohort as `weight` reads it, and as the arrays that the solvers take."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit

from .._errors import BalanceError, counted, shown
from .._limits import MAX_COLUMNS
from .._types import Floats, Ints
from ..frames.design.sets import read_sampling_weights
from ..frames.parse.columns import Column, level_key
from ..frames.parse.missing_codes import read_values, without_own_codes
from ..frames.roles import NameList, Roles
from ..frames.sample import Sample, encoded_labels, width
from ..frames.subgroups import varying
from ..frames.table import Table
from ..frames.whole import read_whole
from ..geometry.linear import z_scores
from ..propensity.score import fitted_logit
from ..propensity.terms import with_terms
from ..stats.regression import multinomial_log_scores
from .inverse import log_overlap
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Subjects:
    """A sample, with each subject's group, sampling weight and, if the user gave one, propensity score.

    `labels` name the groups, of which `treated` is one. With a dose there is one group. `terms` name those of the
    sample's covariates that were derived from the others.
    """

    sample: Sample
    terms: frozenset[Hashable]
    group: Ints
    labels: tuple[str, ...]
    treated: int
    sampling: Floats
    score: Floats | None

    def take(self, rows: Ints) -> Subjects:
        """These subjects, without the covariates that are empty or constant among them."""
        if len(rows) == len(self.group):
            return self
        sample, score = varying(self.sample.take(rows)), None if self.score is None else self.score[rows]
        if all(column.name in self.terms for column in sample.covariates):  # the solvers need a column
            sample = replace(sample, covariates=(Column("a constant", np.zeros(len(rows))),))
        return replace(self, sample=sample, group=self.group[rows], sampling=self.sampling[rows], score=score)

    def focal(self, estimand: str) -> int | None:
        """The group whose effect is wanted, if it is one."""
        return {"att": self.treated, "atc": 1 - self.treated}.get(estimand)


def read_subjects(
    table: Table, roles: Roles, kind: str, score: Hashable, terms: Sequence[str], set_aside: Sequence[Hashable]
) -> Subjects:
    """Columns that are `set_aside` are no covariates, and nor is the `score` unless it is listed."""
    listed = table.resolve_all(roles.covariates, "covariates")
    if roles.sampling_weights in listed:
        roles = replace(roles, covariates=NameList(name for name in listed if name != roles.sampling_weights))
    if score is not None and score not in listed:
        set_aside = (*set_aside, score)
    for role, name in (("score", score), ("sampling_weights", roles.sampling_weights)):
        if name is not None and name == roles.treatment:
            raise BalanceError(f"{shown(name)} is the treatment. Take it out of {role}=.")
    plain = read_whole(table, roles, kind, "indicator", matched=False, set_aside=set_aside)
    sample = with_terms(plain, terms)
    derived = frozenset(column.name for column in sample.covariates[len(plain.covariates) :])

    sampling: Floats = np.ones(len(sample.rows))
    if (name := roles.sampling_weights) is not None:
        sampling = read_sampling_weights(without_own_codes(table, name)[0].iloc[sample.rows], name)
    scores = None if score is None else _own_scores(table, sample, score)
    if sample.dose is not None:
        return Subjects(sample, derived, np.zeros(len(sampling), np.intp), ("",), 0, sampling, scores)
    if sample.arms is not None:
        group, labels = sample.arms.values.astype(np.intp), sample.arms.levels
        return Subjects(sample, derived, group, labels, labels.index(sample.labels[0]), sampling, scores)
    return Subjects(sample, derived, (~sample.treated).astype(np.intp), sample.labels, 0, sampling, scores)


def _own_scores(table: Table, sample: Sample, name: Hashable) -> Floats:
    if sample.arms is not None or sample.dose is not None:
        raise BalanceError("score= holds one probability of treatment, so it needs two groups. Leave it out.")
    column = read_values(table, name, sample.rows)
    if gaps := int(column.missing.sum()):
        raise BalanceError(
            f"The score in {shown(name)} is missing for {counted(gaps, 'subject')}. Fill it, or drop them."
        )
    wrong = (column.values <= 0) | (column.values >= 1) | (column.kind != "number")
    if wrong.any():
        raise BalanceError(
            f"The score in {shown(name)} must be a probability of treatment, above 0 and below 1; got "
            f"{shown(table[name].iloc[sample.rows[wrong.argmax()]])}. Turn a logit into a probability, and drop "
            "subjects whose treatment was certain."
        )
    return column.values


class Encoded:
    """The subjects' covariates and further terms as z-scores, in the order of `Sample.encoded`."""

    def __init__(self, subjects: Subjects) -> None:
        self._subjects, self._sample = subjects, subjects.sample
        self._z = z_scores(self._sample.encoded()[0])
        self._columns = sorted(self._sample.covariates, key=lambda column: column.label)

    @property
    def labels(self) -> list[str]:
        in_order = (replace(column, levels=tuple(sorted(column.levels, key=level_key))) for column in self._columns)
        return [label for column in in_order for label in encoded_labels(column)]

    def log_scores(self) -> Floats:
        """Each subject's log probability of each group."""
        subjects = self._subjects
        if subjects.score is not None:
            return np.column_stack([np.log(subjects.score), np.log1p(-subjects.score)])
        if self._sample.arms is not None:
            if (coefficients := self._z.shape[1] * (len(subjects.labels) - 1)) > MAX_COLUMNS:
                raise BalanceError(
                    f"A propensity model of {len(subjects.labels)} arms would have {coefficients:,} coefficients; the "
                    f"limit is {MAX_COLUMNS:,}. Use fewer covariates, or method='balance' with estimand='ate'."
                )
            return multinomial_log_scores(self._z, subjects.group, subjects.sampling)
        logit = fitted_logit(self._sample, self._z, mass=subjects.sampling)
        return np.column_stack([log_expit(logit), log_expit(-logit)])

    def target_mass(self, estimand: str, log_scores: Floats | None) -> Floats:
        """How much of the estimand's population each subject stands for."""
        subjects = self._subjects
        if estimand == "ato":
            assert log_scores is not None
            return subjects.sampling * np.maximum(np.exp(log_overlap(log_scores)), 1e-100)
        focal = subjects.focal(estimand)
        return subjects.sampling if focal is None else subjects.sampling * (subjects.group == focal)

    def problem(self, estimand: str, target_mass: Floats) -> Problem:
        subjects, dose = self._subjects, self._sample.dose
        is_term, observed = [], []
        for column in self._columns:
            is_term += [column.name in subjects.terms] * width(column)
            if column.has_gaps and not column.is_factor:
                observed += [1 - column.missing.mean(), 1]
            else:
                observed += [1] * width(column)
        return Problem(
            z=self._z,
            is_term=np.array(is_term),
            observed=np.array(observed, float),
            group=subjects.group,
            dose=None if dose is None else z_scores(dose.values[:, None])[:, 0],
            base=subjects.sampling / subjects.sampling.max(),
            target=target_mass / target_mass.sum(),
            focal=subjects.focal(estimand),
        )
