"""The headline: one p-value over a fixed set of parts, by a weighted Bonferroni bound."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import pandas as pd

from ..._errors import BalanceError, counted
from ..._notes import Kind, Note, doubt, texts
from ...frames.contrasts.combining import Rule
from ..analysis import Analyses, Analysis, verdict_at
from ..display import Displayed
from ..stages import Stages
from .effects import EffectKind
from .parts import PARTS, NothingToTest, Outcome, left_out, size_notes
from .power import detectable_smd

_MOST_FINDINGS = 3
_OWN_KINDS = {"spreads": "spread", "shapes": "shape", "interactions": "interaction", "pockets": "subgroup"}


@dataclass(frozen=True, eq=False)
class Check:
    """`outcomes` are those of the parts that ran. `idle` has a note for each part that had nothing to test."""

    outcomes: Mapping[str, Outcome]
    alpha: float
    is_weighted: bool
    notes: tuple[str, ...]
    idle: tuple[str, ...]
    detectable_smd: float = math.inf

    @property
    def adjusted(self) -> dict[str, float]:
        """The share of a part that did not run goes to the others."""
        shares = self._shares
        return {name: min(1.0, self.outcomes[name].pvalue * sum(shares.values()) / shares[name]) for name in shares}

    @property
    def levels(self) -> dict[str, float]:
        """The p-value at or below which each part rejects."""
        return {name: self.alpha * share / sum(self._shares.values()) for name, share in self._shares.items()}

    @property
    def _shares(self) -> dict[str, float]:
        return {part.name: part.share for part in PARTS if part.name in self.outcomes}

    @property
    def pvalue(self) -> float:
        return min(self.adjusted.values())

    @property
    def verdict(self) -> str:
        return verdict_at(self.pvalue, self.alpha)

    @property
    def rejecting(self) -> list[str]:
        return [name for name, pvalue in self.adjusted.items() if pvalue <= self.alpha]

    @property
    def doubts(self) -> list[Note]:
        """A calm headline must not rest on subjects who are not there."""
        excused = next((each.excused for each in self.outcomes.values() if each.excused), None)
        if excused is None or self.rejecting:
            return []
        text = (
            f"As weighted, {excused}. The check passes this only because the sample might, by chance, lack a few "
            "subjects of very large weight. If the weights were trimmed, it is an imbalance; if not, the overlap is "
            "poor there."
        )
        return [doubt(Kind.BALANCE, text)]

    @property
    def findings(self) -> list[Outcome]:
        """The main differences that were found, each once: large before small, and then the simplest first.

        One that only elaborates an earlier one is left out, and so are the graphs if anything more definite is known.
        If too many remain, that behind the p-value stays, and each kind of difference gets a place before any gets a
        second.
        """
        rejecting = [self.outcomes[name] for name in self.rejecting]
        found = [replace(each, effect=effect) for each in rejecting for effect in (each.effect, *each.further)]
        deciding = self.outcomes[min(self.adjusted, key=self.adjusted.__getitem__)].effect
        kept: list[Outcome] = []
        for outcome in sorted(found, key=_plainness):
            is_minor = outcome.effect.is_small and any(not each.effect.is_small for each in kept)
            is_needless = is_minor and outcome.effect is not deciding
            if not (is_needless or any(_elaborates(outcome, earlier) for earlier in kept)):
                kept.append(outcome)
        kinds = [outcome.effect.kind for outcome in kept]

        def turn(position: int) -> tuple[bool, int]:
            return kept[position].effect is not deciding, kinds[:position].count(kinds[position])

        chosen = sorted(range(len(kept)), key=turn)[:_MOST_FINDINGS]
        return [kept[position] for position in sorted(chosen)]

    def title(self, name: str) -> str:
        """What every display calls this part."""
        if k := self.outcomes[name].k:
            return counted(k, "nearest neighbour")
        return "Subgroups" if name == "pockets" else name.capitalize()

    def finding(self, name: str) -> str:
        """What one part has to say, in whole sentences."""
        outcome = self.outcomes[name]
        if name in self.rejecting:
            is_simpler = outcome.effect.kind != _OWN_KINDS.get(name, outcome.effect.kind)
            return f"A simpler difference lies behind this. {outcome}" if is_simpler else str(outcome)
        is_unclear = outcome.pvalue <= self.alpha or outcome.excused
        largest = replace(outcome, effect=replace(outcome.effect, claim=""))
        return f"{'Unclear' if is_unclear else 'Within chance'}. {largest}"


def _plainness(outcome: Outcome) -> tuple[bool, int, float]:
    effect = outcome.effect
    return effect.is_small, get_args(EffectKind).index(effect.kind), -effect.z


def _elaborates(outcome: Outcome, earlier: Outcome) -> bool:
    effect, known = outcome.effect, earlier.effect
    if effect.kind == "neighbours":
        return True
    columns, known_columns = ({column.label for column in each.columns} for each in (effect, known))
    if effect.kind == known.kind:
        return columns == known_columns and outcome.place == earlier.place
    # A subgroup shifts the means of its covariates, so a mean is no reason to leave it out.
    return effect.kind == "subgroup" and known.kind != "mean" and bool(known_columns) and known_columns <= columns


class Overall(Displayed[Check]):
    """One check of graphs, means, spreads, shapes, interactions and pockets, with any weights: a report's `overall`.

    Attributes
    ----------
    verdict : str
        "imbalance detected" or "no imbalance detected".
    pvalue : float
        Adjusted for all the parts.
    detectable_smd : float
        The standardized mean difference in one covariate that this check finds four times in five: over several
        contrasts in the weakest, and for a dose the correlation.
    parts : pandas.DataFrame
        A row per part that ran, with columns pvalue, adjusted_pvalue and finding. Displays call "pockets"
        subgroups, and "graph tests" and "dense graph" by their numbers of nearest neighbours.
    notes : list of str
        What was left out or sampled, or is doubtful.

    See Also
    --------
    BalanceReport.explain : Every term, and who lacks counterparts.

    Examples
    --------
    >>> import balance_magic as bm
    >>> matched = bm.match(bm.datasets.simulated("ii"), "treated")
    >>> overall = bm.balance_check(matched, "treated").overall
    >>> overall.verdict
    'imbalance detected'
    >>> list(overall.parts.index)
    ['graph tests', 'dense graph', 'means', 'spreads', 'shapes', 'interactions', 'pockets']
    """

    def __init__(self, facts: Check) -> None:
        super().__init__(facts)
        self.notes: list[str] = [*texts(facts.doubts), *facts.notes, *facts.idle]
        self.parts: pd.DataFrame = pd.DataFrame(
            [(facts.outcomes[name].pvalue, adjusted, facts.finding(name)) for name, adjusted in facts.adjusted.items()],
            index=pd.Index(list(facts.adjusted), name="part"),
            columns=["pvalue", "adjusted_pvalue", "finding"],
        )

    @property
    def pvalue(self) -> float:
        """Adjusted for all the parts."""
        return self._facts.pvalue

    @property
    def verdict(self) -> str:
        """Whether `pvalue` is at most `alpha`."""
        return self._facts.verdict

    @property
    def detectable_smd(self) -> float:
        """The SMD in one covariate that this check finds four times in five; infinite if it can find none."""
        return self._facts.detectable_smd


def check_overall(analyses: Analyses, at_hand: Sequence[Stages]) -> Check:
    """Each part has the p-value that the rule makes of all the contrasts', and the finding of the one it shows.

    A contrast whose stages are not `at_hand` is taken up again from its analysis.
    """
    rule, stages_of = analyses.rule, {stages.sample: stages for stages in at_hand}
    checks = [_check(stages_of.get(each.sample) or Stages.resuming(each), each) for each in analyses.each]
    outcomes = {}
    for name in (name for name in checks[0].outcomes if all(name in check.outcomes for check in checks)):
        pvalues = [check.outcomes[name].pvalue for check in checks]
        shown = rule.shown(pvalues)
        pvalue, place = rule.pvalue(pvalues), rule.place(analyses.each[shown].label)
        outcomes[name] = replace(checks[shown].outcomes[name], pvalue=pvalue, place=place)
    notes = dict.fromkeys(note for check in checks for note in check.notes)
    combined = replace(checks[0], outcomes=outcomes, notes=tuple(notes))
    return replace(combined, detectable_smd=_detectable(checks, combined, rule))


def _detectable(checks: Sequence[Check], combined: Check, rule: Rule) -> float:
    """In the weakest contrast, at the level that the rule leaves for one of them."""
    if "means" not in combined.outcomes:
        return math.inf
    small = 1e-9
    level = combined.levels["means"] * small / rule.pvalue([small] * len(checks))
    precisions = (check.outcomes["means"].precision for check in checks if "means" in check.outcomes)
    return max(detectable_smd(each, level) for each in precisions if each)


def _check(stages: Stages, analysis: Analysis) -> Check:
    outcomes, idle, notes = {}, [], size_notes(analysis.sample)
    for part in PARTS:
        try:
            key = (part.name, analysis.options.key(*part.needs))
            outcomes[part.name] = stages.cache.get("part", key, partial(part.run, stages, analysis))
            notes += outcomes[part.name].notes
        except NothingToTest as error:
            idle.append(left_out(part.name, str(error)))
        except BalanceError as error:
            notes.append(left_out(part.name, str(error)))
    is_weighted = analysis.sample.weights is not None
    return Check(outcomes, analysis.options.alpha, is_weighted, tuple(notes), tuple(idle))
