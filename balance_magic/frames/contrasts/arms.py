"""Three or more arms as pairs, and the spread that all their SMDs share."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._errors import shown
from ..._types import Bools, Floats
from ..parse.columns import Column, level_key
from ..sample import GroupNames, Sample, table_rows


def in_arm(sample: Sample, label: str) -> Bools:
    """Nobody, if this part of the study lacks the arm."""
    assert sample.arms is not None
    keys = [level_key(level) for level in sample.arms.levels]
    code = keys.index(level_key(label)) if level_key(label) in keys else -1
    members: Bools = sample.arms.values == code
    return members


def arm_pair(sample: Sample, labels: tuple[str, str]) -> Sample:
    """The subjects of two arms, of which the first counts as treated."""
    first, second = (in_arm(sample, label) for label in labels)
    rows = np.flatnonzero(first | second)
    names = GroupNames(f"the {shown(labels[0])} arm", f"the {shown(labels[1])} arm", titles=labels)
    return replace(sample.take(rows), treated=first[rows], labels=labels, arms=None, names=names)


def groups_of(sample: Sample) -> list[tuple[str, Bools]]:
    """The title and the members of each arm; or of both groups; or with a dose, of everyone."""
    if sample.dose is not None:
        return [("All subjects", np.ones(len(sample.treated), bool))]
    if sample.arms is not None:
        return [(label, in_arm(sample, label)) for label in sample.arms.levels]
    return list(zip(sample.names.titles, (sample.treated, ~sample.treated), strict=True))


def effective_sizes(sample: Sample) -> list[float]:
    return [sample.describe(np.zeros(len(members)), members).size for _, members in groups_of(sample)]


class SharedSpread:
    """The denominator of the SMDs between any two arms of a `sample`, as cobalt has it."""

    def __init__(self, sample: Sample, focal: str | None) -> None:
        self._sample, self._focal = sample, focal
        self._known: dict[tuple[str, str], dict[str, float]] = {}

    def of(self, covariate: str, denominator: str) -> dict[str, float]:
        """For each of a covariate's rows in the table, under the `level_key` of its label."""
        if (covariate, denominator) not in self._known:
            column = next(each for each in self._sample.covariates if each.label == covariate)
            arms = self._arms if denominator == "pooled" else [in_arm(self._sample, str(self._focal))]
            self._known[covariate, denominator] = self._spreads(column, arms)
        return self._known[covariate, denominator]

    @cached_property
    def _arms(self) -> list[Bools]:
        assert self._sample.arms is not None
        return [in_arm(self._sample, label) for label in self._sample.arms.levels]

    def _spreads(self, column: Column, arms: list[Bools]) -> dict[str, float]:
        return {level_key(label): self._spread(values, arms, is_flag) for label, values, is_flag in table_rows(column)}

    def _spread(self, values: Floats, arms: list[Bools], is_flag: bool) -> float:
        """The root of the mean of the arms' variances. That of a flag is p(1 - p)."""
        groups = [group for members in arms if (group := self._sample.describe(values, members)).size]
        sds = [math.sqrt(group.mean * (1 - group.mean)) if is_flag else group.sd for group in groups]
        return math.hypot(*(sd / math.sqrt(len(sds)) for sd in sds))
