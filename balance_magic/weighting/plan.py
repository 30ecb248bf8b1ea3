"""From subjects to their weights: the method that was asked for, in each subgroup."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np

from .._checks import check_choice
from .._errors import BalanceError, listing, shown
from .._notes import Kind, Note, doubt
from .._runtime.progress import expect, part_of
from .._types import Floats
from ..frames.design.own_weights import ESTIMANDS
from ..frames.sample import Sample
from ..frames.subgroups import subgroup_rows
from .balance import balancing_weights
from .calibration import STAGE
from .entropy import entropy_weights
from .inverse import dose_weights, propensity_weights
from .notes import shortfalls
from .subjects import Encoded, Subjects

METHODS = ("balance", "entropy", "propensity")

_POPULATIONS = {"ate": "everyone", "att": "the treated", "atc": "the controls", "ato": "the subjects who overlap"}
_MOST_PLACES = 5  # subgroups whose shortfalls are given in full


@dataclass(frozen=True)
class Plan:
    method: str
    estimand: str
    terms: tuple[str, ...]
    trim: float | None

    def check(self, has_score: bool) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("estimand", self.estimand, ESTIMANDS)
        if self.trim is not None and (not isinstance(self.trim, numbers.Real) or not 0.5 <= self.trim < 1):
            raise BalanceError(
                f"trim must be a quantile of at least 0.5 and below 1, such as 0.99, or None; got {shown(self.trim)}."
            )
        if self.trim is not None and self.method != "propensity":
            raise BalanceError(
                f"trim= caps propensity weights, and would undo the balance of method={self.method!r}. Leave it out, "
                "or pass method='propensity'."
            )
        if has_score and not self.needs_scores:
            raise BalanceError(
                f"method={self.method!r} uses a score only to define the overlap population of estimand='ato'. Pass "
                "method='propensity', or leave out score=."
            )
        if has_score and self.terms and self.method == "propensity":
            raise BalanceError("terms= adds to a fitted propensity model, which score= replaces. Pass one of them.")

    def check_treatment(self, subjects: Subjects, names_treated: bool) -> None:
        name = shown(subjects.sample.treatment)
        if subjects.sample.dose is not None and self.estimand != "ate":
            raise BalanceError(
                f"The treatment {name} is a dose, which has no treated and controls. Use estimand='ate', or pass "
                "treatment_kind='groups'."
            )
        lacks_focal_arm = self.estimand == "atc" or (self.estimand == "att" and not names_treated)
        if subjects.sample.arms is not None and lacks_focal_arm:
            raise BalanceError(
                f"The treatment {name} has {len(subjects.labels)} arms. For the effect on one of them, pass "
                f"estimand='att' and name it in treated=: {listing(subjects.labels, 12)}."
            )

    def summary(self, subjects: Subjects) -> str:
        sample = subjects.sample
        names = [*(column.name for column in sample.covariates if column.name not in subjects.terms), *self.terms]
        within = "" if sample.subgroups is None else f", within each {shown(sample.subgroups.name)}"
        return (
            f"Weighted by method={self.method!r} for the effect on {_POPULATIONS[self.estimand]} "
            f"({self.estimand.upper()}), on {', '.join(map(shown, names))}{within}."
        )

    @property
    def needs_scores(self) -> bool:
        return self.method == "propensity" or self.estimand == "ato"


def weigh(subjects: Subjects, plan: Plan) -> tuple[Floats, list[Note]]:
    """In each group the weights add up to the sampling weights, or to the number of subjects.

    Each subgroup has the same share of every group, so that the subgroups are balanced too.
    """
    weights, notes_by_place, skipped = np.zeros(len(subjects.group)), {}, []
    by, done = subjects.sample.subgroups, 0
    for label, members in subgroup_rows(subjects.sample):
        rows = members[subjects.sampling[members] > 0]
        part = subjects.take(rows)
        if not _can_compare(part):
            skipped.append(label)
        elif by is None:
            weights[rows], notes_by_place[""] = _weigh_part(part, plan)
        else:
            place = f"{by.label} {shown(label)}"
            try:
                with part_of(STAGE, done / len(weights), (done + len(members)) / len(weights)):
                    weights[rows], notes_by_place[place] = _weigh_part(part, plan)
            except BalanceError as error:
                raise BalanceError(f"In {place}: {error}") from None
        done += len(members)
    lack = "a second dose" if subjects.sample.dose is not None else "one of the groups"
    if not notes_by_place:
        whole = "The subjects with a sampling weight above zero lack" if by is None else "Every subgroup of by= lacks"
        raise BalanceError(f"{whole} {lack}, so there is nothing to compare.")
    notes = [*_briefly(notes_by_place), *_empty_notes(subjects.sample)]
    if by is not None and skipped:
        text = (
            f"The subjects where {shown(by.name)} is {listing(skipped)} got the weight 0, because they lack {lack}. "
            "The estimand has changed: it is the effect in the other subgroups."
        )
        notes.append(Note(Kind.ESTIMAND, text))
    scale = np.bincount(subjects.group, subjects.sampling) / np.bincount(subjects.group, weights)
    weights *= scale[subjects.group]
    if (focal := subjects.focal(plan.estimand)) is not None and not skipped:
        weights = np.where(subjects.group == focal, subjects.sampling, weights)  # free of rounding
    return weights, notes


def _can_compare(subjects: Subjects) -> bool:
    if len(subjects.group) == 0:
        return False
    if subjects.sample.dose is not None:
        return bool(np.ptp(subjects.sample.dose.values) > 0)
    return bool(np.bincount(subjects.group, minlength=len(subjects.labels)).all())


def _weigh_part(subjects: Subjects, plan: Plan) -> tuple[Floats, list[Note]]:
    """In each group the weights add up to the size of the estimand's population."""
    encoded, is_dose = Encoded(subjects), subjects.sample.dose is not None
    log_scores = encoded.log_scores() if plan.needs_scores and not is_dose else None
    mass = encoded.target_mass(plan.estimand, log_scores)
    problem = encoded.problem(plan.estimand, mass)
    if plan.method == "balance":
        expect(len(mass) * 4e-5 + problem.z.size * 3e-7)
        solution = balancing_weights(problem)
    elif plan.method == "entropy":
        expect(problem.z.size * 1e-7)
        solution = entropy_weights(problem)
    elif log_scores is None:
        solution = dose_weights(problem, plan.trim)
    else:
        solution = propensity_weights(problem, log_scores, plan.estimand, plan.trim)
    notes = shortfalls(problem, solution, encoded.labels, subjects.labels, plan.method, plan.estimand)
    return problem.shares(solution.weights) * mass.sum(), notes


def _empty_notes(sample: Sample) -> list[Note]:
    """A covariate that a whole subgroup lacks, as a lagged one does at the first visit, is left out there."""
    if (by := sample.subgroups) is None:
        return []
    notes = []
    for column in (column for column in sample.covariates if column.has_gaps):
        n_observed = np.bincount(by.values.astype(np.intp), ~column.missing)
        if places := [label for label, count in zip(by.levels, n_observed, strict=True) if count == 0]:
            text = f"Left out {shown(column.name)} where {shown(by.name)} is {listing(places)}: it is empty there."
            notes.append(Note(Kind.LEFT_OUT_COLUMN, text))
    return notes


def _briefly(notes_by_place: dict[str, list[Note]]) -> list[Note]:
    """A hundred small sites must not make a warning of a hundred paragraphs."""
    troubled = [place for place, notes in notes_by_place.items() if notes]
    notes = [note.within(place) for place in troubled[:_MOST_PLACES] for note in notes_by_place[place]]
    if others := troubled[_MOST_PLACES:]:
        text = f"The weights also fall short in {', '.join(others)}. A check with by= shows each."
        notes.append(doubt(Kind.BALANCE, text))
    return notes
