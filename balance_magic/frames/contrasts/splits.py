"""A study with arms, a dose or subgroups, as contrasts that are made one at a time and not kept."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..._errors import BalanceError, shown
from ..._limits import MAX_CONTRASTS
from ..._types import Ints
from ...stats.counts import of_rows, subjects_in
from ..design.sets import weights_vary
from ..parse.columns import factorize, level_key
from ..roles import Roles
from ..sample import Sample
from ..subgroups import subgroup_rows, varying
from ..table import Table
from .arms import SharedSpread, arm_pair, in_arm
from .doses import dose_contrasts, split_alike
from .study import Contrast, Study

SMALLEST_GROUP = 5  # within a subgroup; with fewer, a contrast could seldom reject, and would cost the others power


class Untestable(BalanceError):
    """One contrast cannot be tested, though others may be. The message is a clause that says why."""


@dataclass(frozen=True)
class Split:
    """One contrast. `key` is its name in `report.contrasts`; `place` is the subgroup's condition, if there is one."""

    key: Hashable
    subgroup: str = ""
    arms: tuple[str, str] | None = None
    place: str = ""

    @property
    def title(self) -> str:
        """As a sentence names it."""
        pair = "{} vs {}".format(*self.arms) if self.arms else ""
        if pair and self.place:
            return f"{pair} where {self.place}"
        return pair or self.place


class Splits:
    """`study` holds the whole sample, or one for each imputation."""

    def __init__(self, study: Study, table: Table, roles: Roles) -> None:
        self.study, self.roles = study, roles
        self.whole = study.contrasts[0].sample
        self._focal = None if roles.treated is None else self.whole.labels[0]
        self._rows = {
            sample: {level_key(label): rows for label, rows in subgroup_rows(sample)}
            for contrast in study.contrasts
            for sample in (contrast.sample, contrast.cohort)
            if sample is not None
        }
        self._latest: tuple[str, list[tuple[Contrast, SharedSpread | None]]] | None = None
        self.all = self._splits(table)
        if len(self.all) > MAX_CONTRASTS:
            raise BalanceError(
                f"The arms and subgroups make {len(self.all):,} contrasts; the limit is {MAX_CONTRASTS:,}. Merge "
                "subgroups, or name in treated= one arm to compare with each of the others."
            )

    def studies(self, split: Split) -> list[Study]:
        """The two-group study of one contrast. A dose has two: its trend, and then its spread."""
        copies = [self._contrasts(whole, spread, split) for whole, spread in self._within(split.subgroup)]
        return [Study(list(each), self.study.rule) for each in zip(*copies, strict=False)]

    def size(self, split: Split) -> int:
        rows = self._rows[self.whole].get(level_key(split.subgroup), np.empty(0, np.intp))
        arms = [in_arm(self.whole, label)[rows] for label in split.arms or ()]
        members = np.any(arms, axis=0) if arms else np.ones(len(rows), bool)
        return subjects_in(members, of_rows(self.whole.counts, rows))

    def _splits(self, table: Table) -> list[Split]:
        pairs = self._pairs()
        by = self.whole.subgroups
        if by is None:
            return [Split("{} vs {}".format(*pair) if pair else self.whole.treatment, arms=pair) for pair in pairs]
        values = {level_key(value): value for value in reversed(factorize(table[by.name], by.name)[1])}
        return [
            Split(
                "{}: {} vs {}".format(label, *pair) if pair else values.get(level_key(label), label),
                label,
                pair,
                f"{by.label} = {label}",
            )
            for label in by.levels
            for pair in pairs
        ]

    def _pairs(self) -> Sequence[tuple[str, str] | None]:
        if self.whole.arms is None:
            return [None]
        if self._focal is None:
            return list(combinations(self.whole.arms.levels, 2))
        return [(self._focal, label) for label in self.whole.arms.levels if label != self._focal]

    def _within(self, subgroup: str) -> list[tuple[Contrast, SharedSpread | None]]:
        """Each imputation's subjects in the subgroup. The latest are kept, since all pairs of its arms need them."""
        latest = self._latest
        if latest is None or latest[0] != subgroup:
            latest = self._latest = subgroup, [self._part(whole, subgroup) for whole in self.study.contrasts]
        return latest[1]

    def _part(self, whole: Contrast, subgroup: str) -> tuple[Contrast, SharedSpread | None]:
        def part(sample: Sample) -> Sample:
            if sample.subgroups is None:
                return sample
            rows: Ints = self._rows[sample].get(level_key(subgroup), np.empty(0, np.intp))
            return replace(sample.take(rows), subgroups=None)

        sample, cohort = part(whole.sample), whole.cohort and part(whole.cohort)
        spread = None
        if sample.arms is not None:
            spread = SharedSpread(cohort or replace(sample, weights=None), self._focal)
        return Contrast(whole.label, sample, cohort), spread

    def _contrasts(self, whole: Contrast, spread: SharedSpread | None, split: Split) -> Iterator[Contrast]:
        sample, cohort = whole.sample, whole.cohort
        if split.arms:
            sample, cohort = arm_pair(sample, split.arms), cohort and arm_pair(cohort, split.arms)
        smallest = SMALLEST_GROUP if split.place else 2
        if sample.dose is None:
            _check_sizes(sample, smallest)
        elif sample.size < 2 * smallest:
            raise Untestable(f"it has fewer than {2 * smallest} subjects")
        sample = replace(varying(sample), contrast=split.title, whole=self.whole)
        if not sample.covariates:
            raise Untestable("no covariate varies")
        if cohort is not None:
            used = {column.label for column in sample.covariates}
            cohort = replace(cohort, covariates=tuple(each for each in cohort.covariates if each.label in used))
        groups = sample.treated if sample.dose is None else np.ones(len(sample.rows), bool)
        if sample.weights is not None and not weights_vary(sample.weights, groups):
            sample = replace(sample, weights=None, caveat=None)
        if sample.dose is None:
            yield Contrast(whole.label, sample, cohort, spread)
            return
        sides = dose_contrasts(sample)
        if not sides or min(sides[0].sizes) < smallest:
            raise Untestable(f"fewer than {smallest} subjects differ from the rest in {shown(sample.dose.name)}")
        for side in sides:
            if min(side.sizes) >= smallest:
                yield Contrast(whole.label, side, cohort and split_alike(cohort, side))


def _check_sizes(sample: Sample, smallest: int) -> None:
    if min(sample.sizes) == 0:
        raise Untestable("one group has no subjects")
    if min(sample.sizes) < smallest:
        raise Untestable(f"a group has fewer than {smallest} subjects")
