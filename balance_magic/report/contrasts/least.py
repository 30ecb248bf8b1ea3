"""Bonferroni's bound over the overall checks of several contrasts, which it takes one at a time."""

from __future__ import annotations

import math
from dataclasses import replace

from scipy.special import ndtr

from ...frames.contrasts.doses import DOSE_SHARES
from ..overall.effects import Effect
from ..overall.overall import Check
from ..overall.parts import PARTS, Outcome
from ..overall.power import Precision, detectable_smd

_SHARES = {part.name: part.share for part in PARTS}


class Least:
    """Keeps, part by part, the outcome with the smallest p-value for its contrast's weight.

    If the checks are each `of_dose`, what they can detect is given as a correlation.
    """

    def __init__(self, alpha: float, of_dose: bool = False) -> None:
        self._of_dose = of_dose
        self._alpha, self._total_weight, self._is_weighted = alpha, 0.0, False
        self._outcomes: dict[str, Outcome] = {}
        self._excused: dict[str, Effect] = {}
        self._precisions: list[Precision] = []
        self._notes: dict[str, None] = {}
        self._idle: dict[str, None] | None = None

    def add(self, check: Check, weight: float = 1, place: str = "") -> None:
        """A contrast's share of the level is its `weight` over all that are added."""
        self._total_weight += weight
        self._is_weighted |= check.is_weighted
        # Where a part did not run, the others had its share.
        factor = sum(_SHARES[name] for name in check.outcomes) / weight
        for name, outcome in check.outcomes.items():
            placed = replace(
                outcome, pvalue=outcome.pvalue * factor, place=", ".join(filter(None, (place, outcome.place)))
            )
            if name not in self._outcomes or _rank(placed) < _rank(self._outcomes[name]):
                self._outcomes[name] = placed
            if (excused := outcome.excused) and (name not in self._excused or excused.z > self._excused[name].z):
                placed_figures = replace(excused, figures=f"{excused.figures} ({place})", brief="")
                self._excused[name] = placed_figures if place else excused
        if (means := check.outcomes.get("means")) and means.precision:
            self._precisions.append(means.precision)
        self._notes |= dict.fromkeys(check.notes)
        self._idle = {note: None for note in check.idle if self._idle is None or note in self._idle}

    def check(self) -> Check:
        """Its p-value is the smallest of the contrasts', each over its share."""
        factor = self._total_weight / sum(_SHARES[name] for name in self._outcomes)
        outcomes = {
            name: replace(outcome, pvalue=min(1.0, outcome.pvalue * factor), excused=self._beyond_chance(name))
            for name in _SHARES
            if (outcome := self._outcomes.get(name))
        }
        check = Check(outcomes, self._alpha, self._is_weighted, tuple(self._notes), tuple(self._idle or ()))
        return replace(check, detectable_smd=self._detectable(check))

    def _beyond_chance(self, name: str) -> Effect | None:
        """Among many contrasts, some difference would reject at face value by chance alone."""
        excused = self._excused.get(name)
        if excused is None or self._total_weight <= 1:
            return excused
        looks = sum(precision.n_covariates for precision in self._precisions)
        return excused if 2 * ndtr(-excused.z) * looks <= _SHARES[name] * self._alpha else None

    def _detectable(self, check: Check) -> float:
        """In the weakest contrast."""
        if not self._precisions:
            return math.inf
        level = check.levels["means"] / self._total_weight * (DOSE_SHARES[0] if self._of_dose else 1)
        smd = max(detectable_smd(precision, level) for precision in self._precisions)
        # Between two equal groups, an SMD of d is a correlation of d / sqrt(4 + d²).
        return smd / math.hypot(2, smd) if self._of_dose and math.isfinite(smd) else smd


def _rank(outcome: Outcome) -> tuple[float, float]:
    """Resampled p-values tie at their floor, and then the clearer difference is named."""
    return outcome.pvalue, -outcome.effect.z
